"""Words, tables and plots, made from finished results."""
