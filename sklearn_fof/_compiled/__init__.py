"""The build writes the compiled kernels here, in one folder for each instruction set."""
