"""Space, tree, linking, labels and threads, on clean NumPy arrays and without scikit-learn."""
