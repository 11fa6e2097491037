"""Steps 3 and 4, link and number: spaces, the tree, forests and threads, without scikit-learn."""
