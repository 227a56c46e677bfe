"""Plain dense calculations, written from the manual. Nothing here imports the library."""


class NoAnswer(Exception):
    """The model has no answer. The text is a pattern that the library's message must match."""


class Undecidable(Exception):
    """The case lies so near a threshold, such as that of rank, that either side of it would be right."""
