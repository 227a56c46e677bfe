"""Signs that a file was read with the wrong options, and the option that mends each."""

import re
from collections.abc import Mapping, Sequence

from .._errors import CollinError, listing
from .._frames.base import Frame, Look
from .._sources.base import Source
from .._types import Name
from .messages import is_number, is_placeholder

_FILLER = re.compile(
    r"Unnamed: \d+|_duplicated_\d+|"
)  # what readers call a column whose header cell is empty
_MOST_NAMES = 40  # that are looked at


def is_filler(name: Name) -> bool:
    """Whether a reader made this name up."""
    return isinstance(name, str) and bool(_FILLER.fullmatch(name.strip()))


def check_header(source: Source) -> None:
    """Refuse a frame whose column names are not the file's header."""
    frame, names = source.frame, source.frame.names[:_MOST_NAMES]
    if not names or not isinstance(names[0], str):
        return
    polars = frame.library == "polars"
    skip, sep = ("skip_rows", "separator") if polars else ("skiprows", "sep")
    if hint := re.fullmatch(r"\"?sep=(.?)\"?", names[0]):
        raise CollinError(
            f"The file starts with a line sep={hint[1] or ','}, which was read as its header. Read it again "
            f"with {skip}=1 and {sep}={hint[1] or ','!r}."
        )
    if not source.streamed and not len(frame) and any("\r" in str(name) for name in names):
        option = "eol_char" if polars else "lineterminator"
        raise CollinError(f"The whole file was read as its header. Read it again with {option}='\\r'.")
    if len(names) == 1 and (found := re.search(r"[;\t]|\|.*\|", names[0])):
        raise CollinError(
            f"The frame's only column is called {names[0]!r}, so its file seems to have been read with the "
            f"wrong separator. Read it again with {sep}={found[0][0]!r}, and with a decimal comma if it has "
            "one."
        )
    unnamed = sum(map(is_filler, names))
    if len(names) > 1 and (2 * unnamed < len(names) or len(names) - unnamed > 2 * unnamed):
        return
    texts = [name for name, kind in zip(names, frame.kinds(names), strict=True) if not kind.numeric]
    heads = [look.head[:20] for look in source.look_at(texts).values()]
    if len(names) == 1:  # the other cells went into the index, or each line is one cell
        cell = next((cell for head in heads for cell in head if cell), "")
        if not heads or (frame.index_depth == 0 and not re.search(r"[,;\t].*[,;\t]", cell)):
            return
    elif 2 * len(texts) < len(names):
        return
    full = [
        i for i, row in enumerate(zip(*heads, strict=False)) if sum(map(bool, row)) >= max(len(row) - 1, 1)
    ]
    lines = f"{skip if polars else 'header'}={full[0] + 1 if full else 1}"
    raise CollinError(
        f"The frame's first column is called {names[0][:60]!r}, so its file seems to have a title or a "
        f"second header above the names of its columns. Read it again with {lines}, or with {skip}= the "
        "number of lines above those names."
    )


def check_first_row(frame: Frame, looks: Mapping[Name, Look]) -> None:
    """Refuse a frame whose first row holds units or more of the header, and so made its numbers text."""
    words = [
        look.head[0]
        for look in looks.values()
        if len(look.head) > 2 and _is_word(look.head[0]) and _are_numbers(look.head[2:])
    ]
    if len(words) >= max(2, (len(frame.names) - len(looks) + 1) // 2):
        option = "skip_rows_after_header=1" if frame.library == "polars" else "skiprows=[1]"
        raise CollinError(
            f"The first row holds {listing(words, 3)} above numbers, which made those columns text. If it "
            f"is a row of units or a second header, read the file again with {option}; if a title stands "
            f"above the header, with {'skip_rows' if frame.library == 'polars' else 'skiprows'}=1."
        )


def _is_word(cell: str | None) -> bool:
    return cell is not None and not is_number(cell) and (cell.strip() == "-" or not is_placeholder(cell))


def _are_numbers(cells: Sequence[str | None]) -> bool:
    filled = [cell for cell in cells[:50] if cell is not None and not is_placeholder(cell)]
    return bool(filled) and sum(map(is_number, filled)) >= 0.9 * len(filled)


def doubts(frame: Frame, empty: Sequence[Name]) -> list[str]:
    """Sentences on a frame that may have been misread, and may also be what the user means."""
    names, found = frame.names, []
    if empty and empty[-1] == names[-1] and not is_filler(names[-1]) and frame.index_depth:
        found.append(
            "If each line of the file ends in a separator, its first column has become the index and every "
            "name stands over the wrong column: read it again with index_col=False."
        )
    numbers = [name for name in names[:_MOST_NAMES] if isinstance(name, str) and is_number(name)]
    if 2 * len(numbers) > len(names[:_MOST_NAMES]) > 2:
        values = [float(name) for name in numbers if re.fullmatch(r"-?\d+\.?\d*", name)]
        if any("." in name for name in numbers) and values not in (sorted(values), sorted(values)[::-1]):
            option = "has_header=False" if frame.library == "polars" else "header=None"
            found.append(
                f"The columns are called {listing(names, 3)}. If the file has no header, pass {option}."
            )
    return found
