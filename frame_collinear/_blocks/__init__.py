"""Reading: how the rows of a partition become blocks, on NumPy or CuPy, and the threads that do it."""
