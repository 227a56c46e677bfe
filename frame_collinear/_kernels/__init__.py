"""Arithmetic on blocks, written once for NumPy and CuPy."""
