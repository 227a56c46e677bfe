"""Whether a column was computed from others, judged on rows of the sample.

A high R² is no such evidence, since honest relations can be very strong. What gives a computation away is
the remainder: it stays within the rounding of the printed decimals, or the coefficients are whole numbers
and the remainder is not noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.equations import Equation
from .._errors import counted
from .._types import Bools, Floats, Ints, Name
from .sample import Sample, relative_rounding

MOST_PARTS, SELECTING_ROWS = 30, 2_000
SPARE_ROWS = 10  # beyond the parts; with fewer, chance alone can leave a tiny remainder
PART_T = 5.0  # the t value from which a column is a part; a true one has far more
LOOK_AHEAD = 4  # columns
VITAL = 0.2  # the share by which the remainder of an identity grows, at least, without one of its parts
NEARLY_ALL = 0.98  # of the rows, since real tables have a few slips
# The largest remainder, as a share of the column's variance, that is still called rounding, and small.
ROUNDING_SHARE, SMALL_SHARE = 0.01, 0.05
# Five or more parts that all have the coefficient 1 are no chance, even if a further part is absent.
MANY_PARTS, ABSENT_PART_SHARE = 5, 0.2
# A few gross slips must not hide a sum. It is then sought in this share of the rows, whose remainder has
# to be this many times smaller in variance than that of all rows. For normal noise the factor is about 2.
WITHOUT_SLIPS, GROSS = 0.85, 100.0
NOT_NORMAL = 14.0  # Jarque and Bera's statistic, which normal noise passes once in a thousand times


@dataclass(frozen=True)
class Columns:
    """Some numeric columns on the same rows, each with the most by which rounding can have moved it."""

    names: list[Name]
    values: Floats  # columns by rows
    places: Floats  # the unit of each column's last decimal
    logged: Bools  # whether a relation has each column's logarithm

    @classmethod
    def plain(cls, names: Sequence[Name], values: Floats, places: Sequence[float] | Floats) -> "Columns":
        return cls(list(names), values, np.asarray(places), np.zeros(len(names), dtype=bool))

    @classmethod
    def of(cls, sample: Sample, names: Sequence[Name]) -> "Columns":
        """Take some columns on the rows that the model uses."""
        values = np.array([sample.numbers[name][sample.used] for name in names])
        places = [sample.last_place(name) for name in names]
        return cls.plain(names, values.reshape(len(names), sample.used.sum()), places)

    def __add__(self, other: "Columns") -> "Columns":
        values, places = np.vstack([self.values, other.values]), np.append(self.places, other.places)
        return Columns([*self.names, *other.names], values, places, np.append(self.logged, other.logged))

    def take(self, columns: Sequence[int] | Ints) -> "Columns":
        columns = np.asarray(columns, dtype=int)
        names = [self.names[i] for i in columns]
        return Columns(names, self.values[columns], self.places[columns], self.logged[columns])

    def on_rows(self, rows: Ints) -> "Columns":
        return replace(self, values=self.values[:, rows])

    def closest_to(self, values: Floats) -> "Columns":
        """The one column that has the largest correlation with some values."""
        centred = self.scaled - self.scaled.mean(axis=1, keepdims=True)
        return self.take([np.nan_to_num(np.abs(centred @ values) / np.linalg.norm(centred, axis=1)).argmax()])

    def pair_closest_to(self, values: Floats) -> "Columns":
        """The two columns whose sum or difference comes closest to some values, up to a constant.

        Choosing one column at a time can miss them, since neither need be of any use alone.
        """
        every = -(-len(values) // SELECTING_ROWS)
        x = self.scaled[:, ::every]
        x = x - x.mean(axis=1, keepdims=True)
        signed = np.vstack([x, -x])
        gram, inner = signed @ signed.T, signed @ values[::every]
        alone = gram.diagonal() - 2 * inner  # the change in the squared distance by one column
        change = alone[:, None] + alone + 2 * gram
        return self.take(np.unique(np.array(np.unravel_index(change.argmin(), change.shape)) % len(x)))

    def logarithms(self) -> "Columns":
        """The columns without zeros and with few negative values, to be taken as logarithms of sizes."""
        kept = self.take(
            np.flatnonzero(self.values.all(axis=1) & ((self.values > 0).mean(axis=1) >= WITHOUT_SLIPS))
        )
        return replace(kept, values=np.abs(kept.values), logged=np.ones(len(kept.names), dtype=bool))

    @property
    def scaled(self) -> Floats:
        """The values as a relation has them."""
        if not self.logged.any():
            return self.values
        return np.log(self.values, out=self.values.astype(float), where=self.logged[:, None])

    def rounding(self, column: int, *, whole_is_exact: bool) -> Floats:
        """The bound for each row of one column. Whole numbers are often counts, which are not rounded."""
        values, place, logged = self.values[column], self.places[column], self.logged[column]
        if place == 1 and (whole_is_exact or len(np.unique(values)) < 20):
            return 1e-13 * (np.ones(len(values)) if logged else np.abs(values))
        bound = np.maximum(place / 2, relative_rounding(values) * np.abs(values))
        return bound / values if logged else bound

    def label(self, column: int) -> Name:
        return f"log({self.names[column]})" if self.logged[column] else self.names[column]


class Identity(NamedTuple):
    """A column as a combination of its `parts`."""

    parts: list[Name]
    coefficients: Floats
    equation: str
    how: str  # how well it holds, such as "to rounding"
    culprit: Name = None  # the one part that holds the column, if the other parts tell little without it
    is_product: bool = False  # whether the parts are multiplied or divided, and not added


def holds_to_rounding(result: Columns, others: Columns, in_share: float = NEARLY_ALL) -> Identity | None:
    """Find the one column of `result` as a combination of `others` that is exact to the printed decimals.

    It has to hold in the share `in_share` of the rows.
    """
    if not result.names or not others.names:
        return None
    y, x = result.scaled[0], others.scaled
    chosen, fitted = select_parts(y, x, VITAL)
    if not len(chosen):
        return None
    own = result.rounding(0, whole_is_exact=False)
    # Short coefficients read better, but only those count that fit about as well as the long ones.
    about_the_least = 10 * (y - fitted @ x[chosen]).var() + 1e-20 * y.var()
    roundings = [(chosen, each) for each in (np.round(fitted), np.round(fitted, 2), fitted)]
    for parts, coefficients in [*_whole_combinations(y, x, chosen, fitted), *roundings]:
        remainder = y - coefficients @ x[parts]
        if not coefficients.all() or remainder.var() > min(ROUNDING_SHARE * y.var(), about_the_least):
            continue
        bound = own.copy()
        for part, size in zip(parts, np.abs(coefficients), strict=True):
            # A copy that is printed to the same decimals is rounded alike, so a difference is noise.
            is_copy = result.logged[0] == others.logged[part] and len(parts) == 1 and abs(size - 1) < 0.05
            if is_copy and others.places[part] == result.places[0]:
                continue
            carried = size * others.rounding(part, whole_is_exact=result.places[0] != 1)
            # A large coefficient on a coarse column would excuse any noise.
            bound += carried if size in (1, 2, 10, 100) else np.minimum(carried, 5 * own)
        constant = float(np.median(remainder))
        within = np.abs(remainder - constant) <= 1.1 * bound
        if within.mean() >= in_share:
            constant = 0.0 if abs(constant) <= np.median(bound) / 2 else constant
            how = "in every row" if remainder.var() < 1e-20 * y.var() else "to rounding"
            if (miss := np.abs(remainder - constant)[within].max()) >= 1 and not (remainder % 1).any():
                how = f"to within {miss:g}"  # whole numbers need not have been rounded
            if how != "in every row" and (slips := int((np.abs(remainder - constant) > 3 * bound).sum())):
                how += f" in all but {counted(slips, 'row')}"
            return _identity(result, others, parts, coefficients, constant, how)
    return None


def holds_but_for_slips(result: Columns, others: Columns) -> Identity | None:
    """Find the one column of `result` as a sum of `others` that holds to rounding in all but a few rows."""
    y, x = result.values[0], others.values
    if len(others.names) < 2 or len(y) < 3 * SPARE_ROWS:
        return None
    rows, variances = np.arange(len(y)), []
    for _ in range(3):  # each fit is of the rows that the one before it suits best
        parts, fitted = select_parts(y[rows], x[:, rows])
        remainder = y - fitted @ x[parts]
        if len(parts) < 2 or remainder[rows].var() > 5 * SMALL_SHARE * y.var():
            return None
        variances.append(remainder[rows].var())
        rows = np.sort(np.argsort(np.abs(remainder - np.median(remainder)))[: int(WITHOUT_SLIPS * len(y))])
    identity = holds_to_rounding(result.on_rows(rows), others.on_rows(rows))
    if identity is None or variances[0] < GROSS * variances[-1] or (np.abs(identity.coefficients) != 1).any():
        return None
    return identity._replace(how="to rounding in all but a few rows")


def holds_but_for_a_remainder(result: Columns, others: Columns) -> Identity | None:
    """Find the one column of `result` as a sum of `others` and of something small that is no noise."""
    if len(others.names) < 2:
        return None
    y, x = result.values[0], others.values
    for parts, coefficients in _whole_combinations(y, x, *select_parts(y, x)):
        total = coefficients @ x[parts]
        remainder, slack = y - total, 1e-9 * (np.abs(y) + np.abs(x[parts]).sum(axis=0))
        share = remainder.var() / y.var()
        # Rows in which every part is zero would agree with any sum.
        agrees = (np.abs(remainder) <= slack)[np.abs(x[parts]).sum(axis=0) > 0]
        if share <= SMALL_SHARE and agrees.mean() > 0.5:
            how = "in every row" if agrees.all() else f"in {min(agrees.mean(), 0.99):.0%} of the rows"
            return _identity(result, others, parts, coefficients, 0.0, how)
        # A fee or an absent part is never negative, and is small beside the parts.
        adds_up = (coefficients == 1).all() and (x[parts] >= 0).mean() >= NEARLY_ALL
        is_extra = (remainder >= -slack).mean() >= NEARLY_ALL and remainder.mean() <= y.mean() / 3
        if len(parts) >= MANY_PARTS:
            is_telling = share <= ABSENT_PART_SHARE
        else:
            is_telling = share <= SMALL_SHARE and _jarque_bera(remainder) > NOT_NORMAL
        if adds_up and is_extra and is_telling:
            constant = float(remainder.mean())
            return _identity(result, others, parts, coefficients, constant, "but for a small remainder")
    return None


def _identity(
    result: Columns, others: Columns, parts: Ints, coefficients: Floats, constant: float, how: str
) -> Identity:
    labels = [result.label(0), *(others.label(part) for part in parts)]
    equation = Equation(0, np.arange(1, len(labels)), coefficients, False, constant)
    text = equation.text(labels, 10)
    for label in labels if result.logged.any() or others.logged.any() else ():
        text = text.replace(f"`{label}`", str(label))
    return Identity(
        [others.names[part] for part in parts], coefficients, text, how, is_product=bool(result.logged[0])
    )


def select_parts(y: Floats, x: Floats, least_rise: float = 0.0) -> tuple[Ints, Floats]:
    """Choose the columns of x that y needs, forward and then backward, and return their coefficients.

    Without any one of them the residual sum of squares has to rise by the share `least_rise`.
    """
    # The parts of a true identity stand out in any rows, and the caller checks it on them all.
    every = -(-len(y) // SELECTING_ROWS)
    y, x = y[::every], x[:, ::every]
    rows = len(y)
    centred = np.vstack([x, y]) - np.append(x.mean(axis=1), y.mean())[:, None]
    lengths = np.linalg.norm(centred, axis=1)
    centred /= np.where(lengths > 0, lengths, np.inf)[:, None]

    chosen: list[int] = []
    telling = 0  # how many of the chosen columns are worth keeping
    left, factors = np.ones(len(centred)), np.zeros((0, len(centred)))  # a pivoted Cholesky decomposition
    inner = centred @ centred[-1]
    while len(chosen) < min(MOST_PARTS, rows - SPARE_ROWS, rows // 2) and inner[-1] > 1e-14:
        gains = np.where(left > 1e-10, np.square(inner) / np.maximum(left, 1e-10), 0.0)[:-1]
        best = int(gains.argmax())
        # Two parts may be of no use but together, so the search goes on a little past a t value under 2.
        least_t = 2 if len(chosen) == telling else PART_T
        if gains[best] * rows >= least_t**2 * inner[-1]:
            telling = len(chosen) + 1
        elif len(chosen) >= telling + LOOK_AHEAD or not gains[best]:
            break
        step = (centred @ centred[best] - factors[:, best] @ factors) / np.sqrt(left[best])
        factors, left, inner = np.vstack([factors, step]), left - step**2, inner - step * step[-1]
        chosen.append(best)

    del chosen[telling:]
    while chosen:
        inverse = np.linalg.pinv(centred[chosen] @ centred[chosen].T, hermitian=True)
        slopes = inverse @ (centred[chosen] @ centred[-1])
        rss = max(float(np.square(centred[-1] - slopes @ centred[chosen]).sum()), 1e-16)
        t = np.abs(slopes) / np.sqrt(inverse.diagonal() * rss / (rows - len(chosen) - 1))
        if t.min() >= max(PART_T, np.sqrt(least_rise * rows)):
            order = np.argsort(chosen)
            return np.array(chosen)[order], (slopes * lengths[-1] / lengths[chosen])[order]
        chosen.pop(int(t.argmin()))
    return np.zeros(0, dtype=int), np.zeros(0)


def _whole_combinations(y: Floats, x: Floats, parts: Ints, fitted: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Round the fit to whole coefficients: first to ±1 alone, then to any that it is close to."""
    whole = np.round(fitted)
    is_close = (np.abs(fitted - whole) < 0.1) & (np.abs(whole) <= 10)
    for keeps in (np.abs(whole) == 1, (np.abs(whole) == 1) | is_close):
        coefficients = np.where(keeps, whole, 0.0)
        remainder = y - coefficients @ x[parts]
        for i in np.flatnonzero(coefficients):  # a column can have come close to 1 by chance
            if (back := remainder + coefficients[i] * x[parts[i]]).var() < remainder.var():
                remainder, coefficients[i] = back, 0.0
        if np.count_nonzero(coefficients) >= 2:
            yield parts[coefficients != 0], coefficients[coefficients != 0]


def _jarque_bera(values: Floats) -> float:
    z = (values - values.mean()) / (values.std() or 1.0)
    return float(len(z) / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4))
