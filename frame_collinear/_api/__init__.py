"""The public methods and their documentation."""
