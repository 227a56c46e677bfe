"""Why a frame or a column cannot be used as it is, and how to convert it."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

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


class Reason(NamedTuple):
    """Why a column is no predictor."""

    kind: str  # text, numbers, dates, empty, identifier, levels or other
    sentence: str
    marker: str | None = None  # what stands for a gap in a column of numbers


TEXT = Reason("text", "Text is used as a categorical only when it is asked for by name.")


def is_number(text: str) -> bool:
    """Whether text is a number, in any country's spelling."""
    return bool(_NUMBER.fullmatch(text.strip()))


def is_placeholder(text: str) -> bool:
    """Whether text is one of the usual marks for a gap."""
    return bool(_PLACEHOLDER.fullmatch(text.strip()))


def unusable(name: Name, role: Role, library: str) -> Reason:
    """The reason against a column whose type is no number and no category."""
    if role is Role.EMPTY:
        return Reason("empty", f"{name!r} is empty; drop it.")
    how = f", as with {_conversion(role, name, library)}" if role in _CONVERSIONS else " or to a categorical"
    return Reason(
        "dates" if role is Role.DATE else "other", f"{name!r} holds {role.value}; convert it to numbers{how}."
    )


def reader_option(markers: Sequence[str], library: str) -> str:
    """The option with which a CSV reader takes these marks for gaps."""
    quoted = ", ".join(json.dumps(marker, ensure_ascii=False) for marker in markers)
    option = "null_values" if library == "polars" else "na_values"
    return f"{option}={quoted}" if len(markers) == 1 else f"{option}=[{quoted}]"


def disguised(
    name: Name, values: Sequence[str], library: str, more: Iterable[str | None] = ()
) -> Reason | None:
    """The reason against text that seems to hold something else. `more` is searched for a stray value."""
    real = [value for value in values if not is_placeholder(value)]
    patterns = {Role.DATE: _DATE, Role.DURATION: _DURATION, Role.COMPLEX: _COMPLEX, Role.NUMBER: _NUMBER}
    for role, pattern in patterns.items():
        like = [value for value in real if pattern.fullmatch(value.strip())]
        if len(like) <= MOSTLY * len(real):
            continue
        codes = "If these are codes, make it a categorical."
        if role is not Role.NUMBER:
            return Reason(
                "dates" if role is Role.DATE else "other",
                f"{name!r} is text that looks like {role.value}, such as {like[0]!r}; parse it, and then "
                f"convert it to numbers, as with {_conversion(role, name, library)}. {codes}",
            )
        dressed = [value for value in like if not _is_float(value)]
        if dressed and all(_is_float(value.strip()) for value in dressed):
            how = (
                f"pl.col({name!r}).str.strip_chars().cast(pl.Float64)"
                if library == "polars"
                else _conversion(role, name, library)
            )
            return Reason(
                "numbers",
                f"{name!r} holds numbers with spaces, such as {dressed[0]!r}; convert it with {how}.",
            )
        stray = next(
            (v for v in chain(values, dict.fromkeys(more)) if v is not None and not is_number(v)), None
        )
        marker = stray if stray is not None and is_placeholder(stray) and not dressed else None
        option = "" if marker is None else f", or read the file with {reader_option([marker], library)}"
        if stray is None and not dressed and library == "polars":
            option = ", or read the file with infer_schema_length=None"
        sentence = (
            f"{name!r} is text that looks numeric, such as {(dressed or like)[0]!r}"
            + ("" if stray is None else f", and also holds {stray[:40]!r}")
            + ("; remove its separators and signs and use '.' for decimals, then" if dressed else ";")
            + f" convert it with {_conversion(role, name, library)}{option}. {codes}"
        )
        return Reason("numbers", sentence, marker)
    return None


def why_left_out(reasons: Mapping[Name, Reason], library: str) -> str:
    """One sentence for each kind of reason, however many columns share it."""
    alike: dict[tuple[str, bool], list[Name]] = {}
    for name, reason in reasons.items():
        alike.setdefault((reason.kind, reason.marker is not None), []).append(name)
    sentences = []
    for (kind, marked), names in alike.items():
        who = "They" if len(alike) == 1 else listing(names, 3)
        if marked and len(names) > 1:
            markers = list(dict.fromkeys(str(reasons[name].marker) for name in names))[:4]
            sentences.append(
                f"{who} hold numbers with {listing(markers)} for gaps: read the file with "
                f"{reader_option(markers, library)}."
            )
        else:
            others = f" Likewise {listing(names[1:], 3)}." if len(names) > 1 and kind != "text" else ""
            sentences.append(reasons[names[0]].sentence + others)
    return " ".join(sentences)


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return text == text.strip()


def no_rows() -> CollinError:
    """The error for a frame without rows."""
    return CollinError("There are no usable rows: the frame is empty. Check the filter that made it.")


def empty_columns(names: list[Name]) -> CollinError:
    """The error for columns that would take every row with them."""
    return CollinError(
        f"There are no usable rows, because every value of {listing(names)} is missing. "
        "Drop what is empty, or leave it out with columns=."
    )
