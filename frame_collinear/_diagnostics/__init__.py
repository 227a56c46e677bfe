"""Diagnostics and pruning: small-matrix mathematics on the host."""
