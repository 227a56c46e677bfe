"""The columns that a report leaves out of its model, if the user has not named the predictors."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._blocks.rows import add_each
from .._design import messages
from .._design.messages import Reason
from .._engine.reading import Reading
from .._findings.finding import Marked
from .._findings.identifiers import LEAST_KEYS, ROW_LABELS, find_identifiers
from .._findings.labels import ROWS_A_LEVEL, cannot_be_a_term
from .._findings.naming import is_named_like_a_subject
from .._findings.nesting import MANY_LEVELS
from .._findings.sample import Sample, take_sample
from .._sources.base import Partition, Source
from .._types import Floats, Ints, Name
from .candidate import Candidate

# Text columns may bring this many terms for each row. Beyond 500 terms a report takes over a second, so a
# table needs ten rows a term for more, and 2,000 is the most.
TERMS_A_ROW, USUAL_TERMS, ROWS_FOR_MORE, MOST_TERMS = 0.5, 500, 10, 2_000
LEAST_REMARKS = 8  # a column with fewer levels is taken for a categorical, however rare they are
NAMESAKES = 0.7  # two columns name the same things if each tells the other in this share of the rows
_IDENTIFIER = Reason("identifier", "It looks like an identifier.")


class Unwanted(NamedTuple):
    reasons: dict[Name, Reason]
    namesakes: list[list[Name]]  # see `LeftOut`


def find_unwanted(widest: Candidate, spared: Sequence[Name]) -> Unwanted:
    """Find the identifiers, and the text columns that have too many levels."""
    design, sample = widest.reading.design, widest.sample
    levels = design.terms.levels
    numbers = [name for name in design.selection.predictors if name not in levels and name not in spared]
    y = sampled_target(widest) if widest.target else None
    keys = find_identifiers(sample, numbers, y)
    left_out = design.selection.left_out
    keys += [
        name for name in widest.brief.bystanders if name in sample.codes and left_out[name].kind != "dates"
    ]
    keys += [name for name in levels if name not in spared and _names_subjects(name, widest, y)]
    reasons = dict.fromkeys(keys, _IDENTIFIER)

    widths = {name: len(own) - 1 for name, own in levels.items() if name not in spared}
    fine = sorted((name for name in widths if widths[name] + 1 >= MANY_LEVELS), key=widths.__getitem__)
    room = min(
        TERMS_A_ROW * sample.frame_rows, np.clip(sample.frame_rows / ROWS_FOR_MORE, USUAL_TERMS, MOST_TERMS)
    )
    thin = [name for name in fine if ROWS_A_LEVEL * widths[name] > sample.frame_rows]
    thin += [name for name in widths if name in sample.codes and _is_free_text(sample.codes[name])]
    namesakes = []
    if sum(width for name, width in widths.items() if name not in thin) > room:
        namesakes = _namesakes(sample, [name for name in fine if name not in thin])
    for first, *others in namesakes:
        reasons |= dict.fromkeys(others, Reason("namesake", f"It nearly repeats {first!r}."))
    for name in sorted(widths, key=lambda name: -widths[name]):
        excess = sum(width for other, width in widths.items() if other not in reasons) > room
        if name not in reasons and (excess or name in thin):
            reasons[name] = Reason(
                "levels", f"{name!r} has too many levels ({widths[name] + 1:,}) for these rows."
            )
    return Unwanted(reasons, [columns for columns in namesakes if columns[0] not in reasons])


def sampled_target(widest: Candidate) -> Floats:
    """The target on the rows of the sample, with NaN for a row that the model does not use."""
    reading, sample = widest.reading, widest.sample
    gappy = [name for name in widest.predictors if np.isnan(sample.numbers.get(name, 0.0)).any()]
    # If gaps cost most rows, the recipe may bring them back, and so they count here.
    if sample.used.mean() < 0.5 and 0 < len(gappy) < len(widest.predictors):
        reading = Reading(widest.source, widest.spec, True, reading.design.selection.without(gappy))
        fuller = take_sample(reading)
        reading, sample = (
            (reading, fuller) if len(fuller.used) == len(sample.used) else (widest.reading, sample)
        )
    return np.where(sample.used, sample.terms[reading.design.target_slots[0]], np.nan)


def _names_subjects(name: Name, widest: Candidate, y: Floats | None) -> bool:
    """Whether a text column is called like "subject", and has many levels or swallows another column."""
    sample = widest.sample
    if str(name).strip().lower() in ROW_LABELS:
        return True
    if name not in sample.codes or not is_named_like_a_subject(name):
        return False
    return sample.codes[name].max() + 1 >= LEAST_KEYS or cannot_be_a_term(name, sample, widest.predictors, y)


def _is_free_text(codes: Ints) -> bool:
    """Whether nearly every level has one row, as with remarks that were made on a few of the rows."""
    rows = np.bincount(codes)
    return len(rows) >= LEAST_REMARKS and bool((rows == 1).mean() >= 0.75)


def _namesakes(sample: Sample, columns: list[Name]) -> list[list[Name]]:
    """Sort many-levelled columns into sets that name nearly the same things, the one to keep first."""
    sets: list[list[Name]] = []
    for name in columns:
        codes = sample.codes[name]
        for members in sets:
            others = (sample.codes[other] for other in members)
            if any(min(_told(codes, other), _told(other, codes)) >= NAMESAKES for other in others):
                members.append(name)
                break
        else:
            sets.append([name])
    # A column with many gaps has few levels too, so the one that tells most about the others comes first.
    for members in sets:
        told = {a: sum(_told(sample.codes[a], sample.codes[b]) for b in members) for a in members}
        members.sort(key=lambda name: told[name] < 0.9 * max(told.values()))
    return [members for members in sets if len(members) > 1]


def _told(given: Ints, wanted: Ints) -> float:
    """The share of the entropy of one column that knowing another removes."""

    def entropy(codes: Ints) -> float:
        shares = np.unique(codes, return_counts=True)[1] / len(codes)
        return float(-shares @ np.log(shares))

    both = entropy(given * (wanted.max() + 1) + wanted)
    return 1 - (both - entropy(given)) / entropy(wanted)


def count_marks(source: Source, reasons: dict[Name, Reason]) -> Marked | None:
    names = [name for name, reason in reasons.items() if reason.marker is not None]
    counts = source.reduce(names, partial(_marks_in, names), add_each) if names else None
    if not counts:
        return None
    marks, complete, rows = counts
    return Marked(int((marks > rows / 4).sum()), int(complete), int(rows))


def _marks_in(names: Sequence[Name], partition: Partition) -> tuple[Floats, int, int]:
    """Count the marks for gaps in each column, the rows without any, and all rows."""
    frame = partition.frame
    counts, lost = [], frame.xp.zeros(len(frame), dtype=bool)
    for name in names:
        table = np.array([*(messages.is_placeholder(str(value)) for value in frame.labels(name)), True])
        marks = frame.xp.asarray(table)[frame.coded(name).codes]
        counts.append(int(marks.sum()))
        lost |= marks
    return np.array(counts), len(frame) - int(lost.sum()), len(frame)
