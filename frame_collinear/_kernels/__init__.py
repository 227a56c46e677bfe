"""Row-sized work, written once for NumPy and CuPy arrays."""
