"""Messages that say why a column cannot be a predictor as it is, and how to convert it."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from .._errors import CollinError, listing
from .._frames.kinds import Role
from .._frames.phrases import PANDAS, Phrases
from .._types import Name

# Bands have at most so many labels, so many values a label, and this share of values that are no numbers.
MOST_BANDS, ROWS_A_BAND, COMMON_BAND = 8, 10, 0.1
MOSTLY = 0.5  # text "looks like" numbers or dates when more than this share of its values do

# A number as people write it: with a sign or in parentheses, a currency, any separators, or a percent sign.
# A comma before a space parts the items of a list, such as "1, 5, 8", and is no separator of thousands.
_NUMBER = re.compile(
    r"[(\-+−]?\s?[$€£¥]?\s?[-+−]?(\d(?:[\d\s.'’_]|,(?! ))*|[.,]\d+)([eE][-+]?\d+)?\s?[%$€£¥]?[)\-]?",
)
# 2024-01-31, 31.01.2024 or 31-Jan-24, perhaps followed by a time.
_DATE = re.compile(
    r"(\d{4}([-/.])\d{1,2}\2\d{1,2}|\d{1,2}([-/.])\d{1,2}\3(\d{2}|\d{4})"
    r"|\d{1,2}[- ][A-Za-z]{3}[- ]\d{2,4})([ T].*)?"
)
_DURATION = re.compile(r"(\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?|\d+ days?")
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+([eE][-+]?\d+)?[-+][\d.]+([eE][-+]?\d+)?[ij]\)?")
_PLACEHOLDER = re.compile(r"|[-–—?.]+|n/?a|nan|null|none|missing|#.+", re.IGNORECASE)
# Numbers come last, because a date such as 31.01.2024 also matches their pattern.
_PATTERNS = {Role.DATE: _DATE, Role.DURATION: _DURATION, Role.COMPLEX: _COMPLEX, Role.NUMBER: _NUMBER}
_IF_CODES = "If these are codes, make it a categorical."


class Reason(NamedTuple):
    """Why a column is not used as a predictor."""

    kind: str  # "text", "numbers", "dates", "empty", "identifier", "levels" or "other"
    sentence: str
    marker: str | None = None  # the text that stands for a gap in what is otherwise a column of numbers
    phrases: Phrases = PANDAS  # the spellings of the frame's library, for a reason that has a marker


TEXT = Reason("text", "Text is used as a categorical only when it is asked for by name.")


def is_number(text: str) -> bool:
    """Tell whether text is a number, in any country's spelling."""
    return bool(_NUMBER.fullmatch(text.strip()))


def is_placeholder(text: str) -> bool:
    """Tell whether text is one of the usual marks for a gap, such as "n/a", "?" or "#DIV/0!"."""
    return bool(_PLACEHOLDER.fullmatch(text.strip()))


def unusable(name: Name, role: Role, phrases: Phrases) -> Reason:
    """Give the reason against a column whose type is neither a number nor a category."""
    if role is Role.EMPTY:
        return Reason("empty", f"{name!r} is empty; drop it.")
    conversion = phrases.conversion(role, name)
    how = f", as with {conversion}" if conversion else " or to a categorical"
    kind = "dates" if role is Role.DATE else "other"
    return Reason(kind, f"{name!r} holds {role.value}; convert it to numbers{how}.")


def disguised(
    name: Name, values: Sequence[str], phrases: Phrases, more: Iterable[str | None] = ()
) -> Reason | None:
    """Give the reason against a text column that seems to hold numbers or dates, or None for ordinary text.

    `values` is a sample of the column. `more` holds further values, among which the one that kept the reader
    from seeing numbers is looked for.
    """
    filled = {value: count for value, count in Counter(values).items() if not is_placeholder(value)}
    for role, pattern in _PATTERNS.items():
        matches = [value for value in filled if pattern.fullmatch(value.strip())]
        share = sum(filled[value] for value in matches) / max(sum(filled.values()), 1)
        # A few labels of which one common one is no number, such as 0, 1, 2 and "3+", are bands.
        are_bands = role is Role.NUMBER and len(filled) <= MOST_BANDS and share < 1 - COMMON_BAND
        if share <= MOSTLY or (are_bands and len(values) >= ROWS_A_BAND * len(filled)):
            continue
        if role is Role.NUMBER:
            return _numeric_text(name, matches, chain(values, dict.fromkeys(more)), phrases)
        return Reason(
            "dates" if role is Role.DATE else "other",
            f"{name!r} is text that looks like {role.value}, such as {matches[0]!r}; parse it, and then "
            f"convert it to numbers, as with {phrases.conversion(role, name)}. {_IF_CODES}",
        )
    return None


def _numeric_text(name: Name, numbers: list[str], values: Iterable[str | None], phrases: Phrases) -> Reason:
    """Say what made a column of numbers text: spaces, separators and signs, or a stray value."""
    formatted = [value for value in numbers if not _is_float(value)]
    if formatted and all(_is_float(value.strip()) for value in formatted):
        how = phrases.padded_text_to_number.format(repr(name))
        sentence = f"{name!r} holds numbers with spaces, such as {formatted[0]!r}; convert it with {how}."
        return Reason("numbers", sentence)

    sentence = f"{name!r} is text that looks numeric, such as {(formatted or numbers)[0]!r}"
    stray = next((value for value in values if value is not None and not is_number(value)), None)
    if stray is not None:
        sentence += f", and also holds {stray[:40]!r}"
    sentence += "; remove its separators and signs and use '.' for decimals, then" if formatted else ";"
    sentence += f" convert it with {phrases.conversion(Role.NUMBER, name)}"

    marker = None
    if not formatted and stray is not None and is_placeholder(stray):
        marker = stray
        sentence += f", or read the file with {phrases.gaps_option([marker])}"
    elif not formatted and stray is None and phrases.infer_from_all_rows:
        sentence += f", or read the file with {phrases.infer_from_all_rows}"
    return Reason("numbers", f"{sentence}. {_IF_CODES}", marker, phrases)


def why_left_out(reasons: Mapping[Name, Reason]) -> str:
    """Explain why columns were left out, in one sentence for each kind of reason, however many share it."""
    alike: dict[tuple[str, bool], list[Name]] = {}
    for name, reason in reasons.items():
        alike.setdefault((reason.kind, reason.marker is not None), []).append(name)
    sentences = []
    for names in alike.values():
        first = reasons[names[0]]
        if len(names) == 1 or first.kind == "text":
            sentences.append(first.sentence)
        elif first.marker is None:
            sentences.append(f"{first.sentence} Likewise {listing(names[1:], 3)}.")
        else:
            who = "They" if len(alike) == 1 else listing(names, 3)
            markers = list(dict.fromkeys(str(reasons[name].marker) for name in names))[:4]
            sentences.append(
                f"{who} hold numbers with {listing(markers)} for gaps: read the file with "
                f"{first.phrases.gaps_option(markers)}."
            )
    return " ".join(sentences)


def _is_float(text: str) -> bool:
    """Tell whether every library's cast would accept the text as it is."""
    try:
        float(text)
    except ValueError:
        return False
    return text == text.strip()


def no_rows() -> CollinError:
    """Make the error for a frame without rows."""
    return CollinError("There are no usable rows: the frame is empty. Check the filter that made it.")


def empty_columns(names: list[Name]) -> CollinError:
    """Make the error for columns that have no values, and so would make every row incomplete."""
    return CollinError(
        f"There are no usable rows, because every value of {listing(names)} is missing. "
        "Drop what is empty, or leave it out with columns=."
    )
