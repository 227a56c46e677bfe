"""Why a frame or a column cannot be used as it is, and how to convert it."""

import re
from collections.abc import Sequence

from .._errors import CollinError, listing
from .._frames.kinds import Role
from .._types import Name

MOSTLY = 0.5
_NUMBER = re.compile(
    r"[(\-+−]?\s?[$€£¥]?\s?[-+−]?(\d[\d\s.,'’_]*|[.,]\d+)([eE][-+]?\d+)?\s?[%$€£¥]?[)\-]?",
)
_DATE = re.compile(
    r"(\d{4}([-/.])\d{1,2}\2\d{1,2}|\d{1,2}([-/.])\d{1,2}\3(\d{2}|\d{4})"
    r"|\d{1,2}[- ][A-Za-z]{3}[- ]\d{2,4})([ T].*)?"
)
_DURATION = re.compile(r"(\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?|\d+ days?")
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+([eE][-+]?\d+)?[-+][\d.]+([eE][-+]?\d+)?[ij]\)?")
_PLACEHOLDER = re.compile(r"|[-–—?.]+|n/?a|nan|null|none|missing|#.+", re.IGNORECASE)

_CONVERSIONS = {
    Role.DATE: ("(df[{0}] - df[{0}].min()).dt.days", "pl.col({0}).dt.epoch('d')"),
    Role.DURATION: ("df[{0}].dt.total_seconds()", "pl.col({0}).dt.total_seconds()"),
    Role.COMPLEX: ("df[{0}].to_numpy().real", "its real part"),
    Role.NUMBER: ("{1}.to_numeric(df[{0}], errors='coerce')", "pl.col({0}).cast(pl.Float64, strict=False)"),
}


def _conversion(role: Role, name: Name, library: str) -> str:
    return _CONVERSIONS[role][library == "polars"].format(repr(name), "cudf" if library == "cudf" else "pd")


def unusable(name: Name, role: Role, library: str) -> str:
    """A sentence on a column whose type is no number and no category."""
    if role is Role.EMPTY:
        return f"{name!r} is empty; drop it."
    if role in _CONVERSIONS:
        return (
            f"{name!r} holds {role.value}; convert it to numbers, as with {_conversion(role, name, library)}."
        )
    return f"{name!r} holds {role.value}; convert it to numbers or to a categorical."


def disguised(name: Name, values: Sequence[str], library: str) -> str | None:
    """A sentence on a text column that seems to hold something else, or None if it is plain text."""
    real = [value for value in values if not _PLACEHOLDER.fullmatch(value.strip())]
    patterns = {Role.DATE: _DATE, Role.DURATION: _DURATION, Role.COMPLEX: _COMPLEX, Role.NUMBER: _NUMBER}
    for role, pattern in patterns.items():
        like = [value for value in real if pattern.fullmatch(value.strip())]
        if len(like) <= MOSTLY * len(real):
            continue
        codes = "If these are codes, make it a categorical."
        if role is not Role.NUMBER:
            return (
                f"{name!r} is text that looks like {role.value}, such as {like[0]!r}; parse it, and then "
                f"convert it to numbers, as with {_conversion(role, name, library)}. {codes}"
            )
        dressed = [value for value in like if not _is_float(value)]
        stray = next((value for value in values if not pattern.fullmatch(value.strip())), None)
        return (
            f"{name!r} is text that looks numeric, such as {(dressed or like)[0]!r}"
            + ("" if stray is None else f", and also holds {stray!r}")
            + ("; remove its separators and signs and use '.' for decimals, then" if dressed else ";")
            + f" convert it with {_conversion(role, name, library)}. {codes}"
        )
    return None


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return text == text.strip()


def wrong_separator(names: Sequence[Name]) -> str | None:
    """A sentence on a frame whose only column is a whole line of a file."""
    found = re.search(r"[;\t]|\|.*\|", names[0]) if len(names) == 1 and isinstance(names[0], str) else None
    if found is None:
        return None
    return (
        f"The frame's only column is called {names[0]!r}, so its file seems to have been read with the wrong "
        f"separator. Read it again with the separator {found[0][0]!r}, and with a decimal comma "
        "if it has one."
    )


def no_rows() -> CollinError:
    """The error for a frame without rows."""
    return CollinError("There are no usable rows: the frame is empty. Check the filter that made it.")


def empty_columns(names: list[Name]) -> CollinError:
    """The error for columns that would take every row with them."""
    return CollinError(
        f"There are no usable rows, because every value of {listing(names)} is missing. "
        "Drop what is empty, or leave it out with columns=."
    )
