"""Which columns and rows cause collinearity, and which columns to drop. Most of it needs only the factor."""
