"""Guesses that a file was read with the wrong options, each with the option that would mend it.

A guess can be wrong, so it never refuses a call and never changes a result. It has two uses only:
`explaining` adds it to the error of a call that has failed, and `doubts_about` makes it a warning.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import CollinError, OutOfMemoryError, SourceChangedError, listing
from .._frames.base import Frame
from .._frames.kinds import Role
from .._sources.base import Source
from .._types import Name
from .messages import Reason, is_number, is_placeholder

# What readers call a column whose cell in the header is empty. The last is Polars' read_excel.
_EXCEL_FILLER = re.compile(r"__UNNAMED__\d+")
_FILLER = re.compile(rf"|Unnamed: \d+(\.\d+)?|_duplicated_\d+|{_EXCEL_FILLER.pattern}")
# What becomes of a frame's index when it is saved to Parquet or Arrow, or is reset.
_FORMER_INDEX = re.compile(r"__index_level_\d+__|index|level_0")
_MOST_NAMES = 40  # a misread header shows in the first columns, so a wide frame is not searched
_TOP_ROWS = 20  # a title is not taken to be longer than this
_MESSAGE_LENGTH = 440  # about four lines: an explained error is cut to this, by whole sentences


class Guess(NamedTuple):
    """What seems to have gone wrong and how to read the file again, and the columns that it spoiled."""

    text: str
    columns: Sequence[Name]


def is_filler(name: Name) -> bool:
    """Tell whether a reader made this name up."""
    return isinstance(name, str) and bool(_FILLER.fullmatch(name.strip()))


@contextmanager
def explaining(source: Source) -> Iterator[None]:
    """Add a guess about the source's file, if there is one, to a `CollinError` that the body raises."""
    try:
        yield
    except CollinError as error:
        if not isinstance(error, OutOfMemoryError | SourceChangedError):
            with suppress(Exception):  # if the rows cannot even be looked at, the first error is the news
                error.args = (_explained(source, error.args[0]), *error.args[1:])
        raise


def _explained(source: Source, message: str) -> str:
    """Return an error's message, with the guess that may be its cause."""
    frame = source.frame
    guess = _misread_header(source)
    if guess is None and _mentions(message, _text_columns(frame, frame.names)):
        guess = _row_of_units(source)
    if guess is None or guess.text in message:
        return message
    if not _mentions(message, guess.columns):
        return f"{message} {guess.text}"
    # Sentences on single columns say how to convert them, which is not the way out if the guess is right.
    kept, *later = re.split(r"(?<=[.?]) (?=[A-Z'\"])", message)
    for sentence in later:
        too_long = len(kept) + len(sentence) + len(guess.text) > _MESSAGE_LENGTH
        if too_long or sentence.startswith(("'", '"', "They")):
            break
        kept += f" {sentence}"
    return f"{kept} {guess.text}"


def _mentions(message: str, names: Sequence[Name]) -> bool:
    return any(repr(name) in message for name in names)


def doubts_about(source: Source, left_out: Mapping[Name, Reason], unnamed: Sequence[Name]) -> list[str]:
    """Return warnings for a call that can be answered, on a frame that may have been misread.

    `left_out` are the columns that could not be used, and `unnamed` the predictors that are used without
    having been asked for by name. A call that names all its columns is taken at its word.
    """
    if not left_out and not unnamed:
        return []
    guess = _misread_header(source)
    if guess is None and sum(reason.kind == "numbers" for reason in left_out.values()) >= 2:
        guess = _row_of_units(source)
    if guess is not None:
        return [guess.text]
    frame = source.frame
    found = [_shifted_names(frame, left_out), _no_header(frame), _saved_index(source, unnamed)]
    return [text for text in found if text is not None]


def _text_columns(frame: Frame, names: Sequence[Name]) -> list[Name]:
    kinds = frame.kinds(names)
    return [name for name, kind in zip(names, kinds, strict=True) if kind.role in (Role.TEXT, Role.EMPTY)]


def _misread_header(source: Source) -> Guess | None:
    """Guess whether the frame's column names are something other than the file's header."""
    frame = source.frame
    names, phrases = frame.names[:_MOST_NAMES], frame.phrases
    if not names or not isinstance(names[0], str):
        return None
    if hint := re.fullmatch(r"\"?sep=(.?)\"?", names[0]):  # Excel reads and writes such a line
        separator = hint[1] or ","
        text = (
            f"The file seems to start with the line 'sep={separator}', which was read as its header. Read "
            f"it again with {phrases.skip_lines.format(1)} and {phrases.separator.format(separator)}."
        )
    elif not source.streamed and not len(frame) and any("\r" in str(name) for name in names):
        text = f"The whole file seems to have been read as its header. Read it again with {phrases.line_end}."
    else:
        text = _wrong_separator(source, names[0]) or _title(source, names) or ""
    return Guess(text, names) if text else None


def _top_cells(source: Source, names: Sequence[Name]) -> list[list[str | None]]:
    return [look.head[:_TOP_ROWS] for look in source.look_at(names).values()]


def _wrong_separator(source: Source, first: str) -> str | None:
    """Guess from a first column whose name holds a separator, and whose cells do too.

    pandas splits the cells at any decimal commas, and moves all but the last piece into the index.
    """
    frame = source.frame
    found = re.search(r"[;\t]|\|(?=.*\|)", first)
    if found is None:
        return None
    (cells,) = _top_cells(source, [first])
    if frame.index_depth and not source.streamed:
        cells += map(str, frame.row_labels(np.arange(len(cells))))
    if not any(found[0] in (cell or "") for cell in cells):
        return None
    return (
        f"The frame's first column is called {first[:60]!r}, so its file seems to have been read with the "
        f"wrong separator. Read it again with {frame.phrases.separator.format(found[0])}, and with a decimal "
        "comma if it has one."
    )


def _title(source: Source, names: Sequence[Name]) -> str | None:
    """Guess that a title was read as the header: most names are made up, and most columns are text."""
    frame = source.frame
    if len(names) > 1 and 2 * sum(map(is_filler, names)) < len(names):
        return None
    texts = _text_columns(frame, names)
    if 2 * len(texts) < len(names):
        return None
    columns = _top_cells(source, texts)
    if len(names) == 1:
        # A title without separators leaves each line as one cell, or moves the other cells into the index.
        cell = next(filter(None, columns[0]), "")
        header_above_numbers = _is_word(cell) and _are_numbers(columns[0][2:])
        in_the_index = frame.index_depth > 1 or (frame.index_depth and header_above_numbers)
        if not in_the_index and not re.search(r"[,;\t].*[,;\t]", cell):
            return None
    # The real header is the first row that is full, but perhaps for the cell above the row labels.
    filled = [sum(map(bool, row)) for row in zip(*columns, strict=False)]
    above = next((i + 1 for i, count in enumerate(filled) if count >= max(len(columns) - 1, 1)), 1)
    phrases = frame.phrases
    if phrases.excel_header_row and any(_EXCEL_FILLER.fullmatch(str(name)) for name in names):
        # That reader drops empty rows from the frame, but counts them in this option.
        option = f"{phrases.excel_header_row.format(above)}, plus one for each empty row above them"
    else:
        option = phrases.header_row.format(above)
    return (
        f"The frame's first column is called {str(names[0])[:60]!r}, so its file seems to have a title or a "
        f"second header above the names of its columns. Read it again with {option}."
    )


def _row_of_units(source: Source) -> Guess | None:
    """Guess that the first row holds units or more of the header, which made columns of numbers text."""
    frame = source.frame
    looks = source.look_at(_text_columns(frame, frame.names[:_MOST_NAMES]))
    words = {
        name: look.head[0]
        for name, look in looks.items()
        if len(look.head) > 2 and _is_word(look.head[0]) and _are_numbers(look.head[2:])
    }
    other_columns = min(len(frame.names), _MOST_NAMES) - len(looks)
    if len(words) < max(2, (other_columns + 1) // 2):
        return None
    phrases = frame.phrases
    skip_units, skip_title = phrases.skip_units, phrases.skip_lines.format(1)
    if phrases.excel_skip_units and phrases.excel_header_row:
        skip_units += f" (read_excel: {phrases.excel_skip_units})"
        skip_title += f" ({phrases.excel_header_row.format(1)})"
    text = (
        f"The first row holds {listing(words.values(), 3)} above numbers. If those are units or a second "
        f"header, read the file again with {skip_units}; if a title stands above the header, with "
        f"{skip_title}. If they are labels, make those columns categoricals."
    )
    return Guess(text, list(words))


def _is_word(cell: str | None) -> bool:
    """Tell whether a cell could be a unit. A dash is what people write for a column that has none."""
    return cell is not None and not is_number(cell) and (cell.strip() == "-" or not is_placeholder(cell))


def _are_numbers(cells: Sequence[str | None]) -> bool:
    """Tell whether the top of a column holds numbers, allowing for a stray value in ten."""
    filled = [cell for cell in cells[:50] if cell is not None and not is_placeholder(cell)]
    return bool(filled) and sum(map(is_number, filled)) >= 0.9 * len(filled)


def _shifted_names(frame: Frame, left_out: Mapping[Name, Reason]) -> str | None:
    """Guess from an empty last column, and an unnamed index, that the lines have one cell too many."""
    last = frame.names[-1]
    if last not in left_out or left_out[last].kind != "empty" or is_filler(last) or not frame.index_depth:
        return None
    return (
        "If each line of the file ends in a separator, its first column has become the index and every "
        f"name stands over the wrong column: read it again with {frame.phrases.no_index}."
    )


def _no_header(frame: Frame) -> str | None:
    """Guess from names that are decimal numbers in no order that the first row of data became the header.

    Names in order are more likely to be real ones, such as wavelengths.
    """
    names = frame.names[:_MOST_NAMES]
    numbers = [name for name in names if isinstance(name, str) and is_number(name)]
    if len(names) <= 2 or 2 * len(numbers) <= len(names) or not any("." in name for name in numbers):
        return None
    values = [float(name) for name in numbers if re.fullmatch(r"-?\d+\.?\d*", name)]
    if values in (sorted(values), sorted(values, reverse=True)):
        return None
    option = frame.phrases.no_header
    return f"The columns are called {listing(names, 3)}. If the file has no header, pass {option}."


def _saved_index(source: Source, predictors: Sequence[Name]) -> str | None:
    """Guess that a predictor is only the row numbers of a frame that was saved with its index."""
    frame = source.frame
    # An index is written before the columns of a CSV file, and after those of a Parquet file.
    at_the_ends = dict.fromkeys([*predictors[:3], *predictors[-1:]])
    suspects = [name for name in at_the_ends if is_filler(name) or _FORMER_INDEX.fullmatch(str(name))]
    suspects = [name for name in suspects if frame.kinds([name])[0].role is Role.NUMBER]
    looks = source.look_at(suspects)
    counters = [name for name in suspects if _numbers_the_rows(name, looks[name].head)]
    if not counters:
        return None
    return (
        f"A predictor seems only to number the rows, as a saved index does: {listing(counters)}. Drop it, or "
        "pass columns= to choose, and to silence this."
    )


def _numbers_the_rows(name: Name, cells: Sequence[str | None]) -> bool:
    """Tell whether cells are distinct whole numbers, as the row numbers of a filtered or shuffled frame are.

    A column that is called "index" may be a real one, so it has to rise by one in every row.
    """
    if len(cells) < 3 or not all(cell and re.fullmatch(r"\d+(\.0)?", cell) for cell in cells):
        return False
    numbers = [int(float(str(cell))) for cell in cells]
    if name == "index":
        return all(later == earlier + 1 for earlier, later in pairwise(numbers))
    return len(set(numbers)) == len(numbers) or numbers[1:3] == [numbers[0] + 1, numbers[0] + 2]
