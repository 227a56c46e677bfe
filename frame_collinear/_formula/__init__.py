"""Formulas: from text to terms. Nothing in a formula is ever run as Python."""
