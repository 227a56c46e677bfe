"""Numeric columns that only name or count the rows.

The values decide what could be an identifier. They cannot tell a row number from the time of a series, or a
customer's number from a count, so there the name decides.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Floats, Name
from .._wording import names, verb
from .finding import Evidence, Finding
from .labels import cannot_be_a_term, is_numbered_label
from .naming import (
    SUBJECT_WORDS,
    ends_like_a_number,
    hides_a_key,
    is_named_like_a_code,
    is_named_like_a_key,
    is_named_like_a_quantity,
    is_named_like_a_unit,
    is_named_like_time,
    may_name_a_unit,
    words_of,
)
from .sample import Sample
from .sample_fits import unexplained

LEAST_ROWS = 20  # in fewer rows, ordinary measurements are often all different
LEAST_KEYS = 10  # a column with fewer values is rather the code of a category
SIGNIFICANT = 4.0  # a correlation with the target, in standard errors, that is no chance
MOST_OTHERS, LEAST_DF = 50, 10  # the columns that a counter is tried beside, and the rows to spare for that
STRONG = 0.7  # the correlation with the target from which a doubtful name is taken for a measurement

# These name the number of a row, if all its values differ. The doubtful ones can be measurements too.
_DOUBTFUL_WORDS = {"no", "obs", "observation", "idx", "case", "order", "seq", "key", "code"}
_ROW_WORDS = {
    *("row", "rows", "rowname", "rowid", "index", "unnamed", "record", "serial", "seqno"),
    *SUBJECT_WORDS,
    *_DOUBTFUL_WORDS,
}
_KIN = {"child", "kid", "mom", "mother", "family", "household"}  # counts of these have only a few values
ROW_LABELS = {"rownames", "row.names"}  # what R calls them, whatever their values


def counts_rows(values: Floats, rows: int) -> bool:
    """Whether these are different whole numbers that run evenly over about as many as the frame has rows."""
    span = np.ptp(values) + 1
    is_even = abs(values.std() * np.sqrt(12) / span - 1) < 0.1
    return bool(span <= 1.1 * rows and is_even and len(np.unique(values)) == len(values))


def _numbers_the_rows(values: Floats) -> bool:
    """Whether many values rise through the rows, by small steps, as a count does when some rows are gone."""
    steps = np.diff(values)
    return bool(len(values) >= 5 * LEAST_ROWS and steps.min() >= 0 and 1 <= np.median(steps) <= 3)


def find_identifiers(sample: Sample, columns: Sequence[Name], target: Floats | None) -> list[Name]:
    """The identifiers among some numeric columns. `target` is on the rows of the sample, NaN for a gap."""
    everything = [*columns, *sample.codes]
    found = [
        name
        for name in columns
        if _is_identifier(name, sample, target)
        or (is_numbered_label(name, sample, target) and cannot_be_a_term(name, sample, everything, target))
    ]
    return [] if len(found) == len(columns) and not sample.codes else found  # a model needs a predictor


def _is_identifier(name: Name, sample: Sample, target: Floats | None) -> bool:
    present = np.isfinite(sample.numbers[name])
    values = sample.numbers[name][present]
    if str(name).strip().lower() in ROW_LABELS:
        return True
    if len(values) < 3 or (values[:16] % 1).any() or (values % 1).any() or is_named_like_time(name):
        return False
    words, distinct = words_of(name), len(np.unique(values))
    is_key = is_named_like_a_key(name)
    is_row_number = bool(words & _ROW_WORDS) or not str(name).strip()
    if len(words) == 1 and words <= _KIN and distinct >= max(len(values) / 3, 5 * LEAST_KEYS):
        return True
    if distinct >= max(len(values) / 3, LEAST_ROWS) and _has_the_name_of_a_number(name, values, distinct):
        return True
    is_serial = _numbers_the_rows(values)
    if distinct < len(values) and (is_key or not is_serial):  # the key of a subject that has several rows
        return distinct >= LEAST_KEYS and is_key
    is_counter = is_serial or counts_rows(values, sample.frame_rows)
    if (is_counter or len(values) >= LEAST_ROWS) and is_named_like_a_unit(name):
        return True
    correlation, rows = _correlation(values, None if target is None else target[present])
    if is_row_number and not is_key and not is_counter and words & _ROW_WORDS <= _DOUBTFUL_WORDS:
        return words <= _ROW_WORDS and (np.diff(values).min() > 0 or not abs(correlation) > STRONG)
    if is_named_like_a_code(name) and not is_row_number:
        return True
    if is_key or is_row_number:
        return is_counter or is_key or words <= _ROW_WORDS
    if not is_counter or len(values) < LEAST_ROWS or 1500 <= values.min() <= values.max() <= 2200:
        return False
    if is_named_like_a_quantity(name) or (not is_serial and _is_one_of_many_ranks(name, sample)):
        return False
    # A counter under any other name, such as a dose or a rank, is a predictor if it predicts.
    if target is None:
        return bool(values.min() in (0, 1))
    predicts_alone = abs(correlation) * np.sqrt(rows) > min(SIGNIFICANT, np.sqrt(rows) / 2)
    return not predicts_alone and not _t_beside_the_others(name, sample, target) > SIGNIFICANT


def _has_the_name_of_a_number(name: Name, values: Floats, distinct: int) -> bool:
    """Whether the values bear out a name that could also be an amount's: they are in order, or all differ."""
    is_listed = np.diff(values).min() >= 0
    if distinct == len(values) and (hides_a_key(name) or (is_listed and may_name_a_unit(name))):
        return True
    return bool(is_listed and ends_like_a_number(name) and len(values) >= 5 * LEAST_ROWS)


def _is_one_of_many_ranks(name: Name, sample: Sample) -> bool:
    """Whether this column and two more each hold the numbers of the rows, in orders of their own."""
    shuffled = [
        other
        for other, values in sample.numbers.items()
        if sample.last_place(other) == 1
        and np.diff(values).min() < 0
        and counts_rows(values, sample.frame_rows)
    ]
    return name in shuffled and len(shuffled) >= 3


def _t_beside_the_others(name: Name, sample: Sample, target: Floats) -> float:
    """The size of a column's t value in a fit on the numeric columns. A trend often shows only there."""
    own = sample.numbers[name]
    # The counter itself is left out, and so is a copy of it, such as the number of the row.
    others = [values for values in sample.numbers.values() if np.ptp(values - own) != 0][:MOST_OTHERS]
    columns = np.array([own, target, *others])
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    if (df := columns.shape[1] - len(columns)) < LEAST_DF:
        return 0.0
    left = unexplained(columns[:2], columns[2:])
    if (left.std(axis=1) <= 1e-6 * columns[:2].std(axis=1)).any():  # one of the two repeats the other columns
        return 0.0
    correlation = np.corrcoef(left[0], left[1])[0, 1]
    return float(abs(correlation) * np.sqrt(df / max(1 - correlation**2, 1e-16)))


def _correlation(values: Floats, target: Floats | None) -> tuple[float, int]:
    """A column's correlation with the target, and the number of rows that it rests on."""
    if target is None or (known := np.isfinite(target)).sum() <= 2:
        return 0.0, 0
    return float(np.corrcoef(values[known], target[known])[0, 1]), int(known.sum())


def identifiers_in_model(evidence: Evidence) -> list[Name]:
    """The identifiers that `columns=` or a formula has made predictors."""
    return find_identifiers(evidence.sample, evidence.numeric, evidence.sampled_target)


def identifier(evidence: Evidence) -> Iterator[Finding]:
    """Note the identifiers among the predictors."""
    if found := evidence.once(identifiers_in_model):
        headline = f"{names(found)} {verb(found, 'looks like an identifier', 'look like identifiers')}."
        detail = "A slope on a number that only names the rows means nothing for new rows."
        yield Finding("identifier", False, found, headline, detail, brief=headline[:-1])
