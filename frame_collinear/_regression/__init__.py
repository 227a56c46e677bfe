"""Fits and their validation: small-matrix mathematics on the host."""
