"""Columns that are a power, product or logarithm of other columns, or bands cut from one."""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Name
from .finding import Evidence
from .identities import NEARLY_ALL
from .sample import SEVEN_DIGITS, Sample

SCREENED_ROWS = 12  # so many rows rule out nearly every pair of columns
MOST_FOR_PRODUCTS = 120  # the search for products grows with the cube of the columns; squares need no limit
MOST_COLUMNS = 1_000
MOST_BANDS = 12
POWERS = {2: "square", 3: "cube", 4: "fourth power", 5: "fifth power"}


class Derived(NamedTuple):
    """How a column follows from others: `scale` times the product of its `bases`, or their logarithm."""

    bases: tuple[Name, ...]  # (x, x) for a square
    scale: float
    is_logarithm: bool = False

    def describe(self) -> str:
        """For example "the square of age"."""
        first, *others = self.bases
        if self.is_logarithm:
            return f"the logarithm of {first}"
        if others[0] != first:
            return f"the product of {first} and {others[0]}"
        return f"the {POWERS[len(self.bases)]} of {first}"


def find_derived(evidence: Evidence) -> dict[Name, Derived]:
    """Find the numeric predictors that are computed from other ones."""
    sample = evidence.sample
    columns = [name for name in evidence.numeric[:MOST_COLUMNS] if np.ptp(_used(sample, name)) > 0]
    if len(columns) < 2 or sample.used.sum() < 8:
        return {}
    values = np.array([_used(sample, name) for name in columns])
    screened = values[:, np.linspace(0, values.shape[1] - 1, SCREENED_ROWS).astype(int)]
    has_three_values = [bool(((own != own.min()) & (own != own.max())).any()) for own in values]

    candidates = [(i,) * power for power in (*POWERS, 1) for i in np.flatnonzero(has_three_values).tolist()]
    if len(columns) <= MOST_FOR_PRODUCTS:
        candidates += [(i, j) for j in range(len(columns)) for i in range(j)]
    guesses = np.array([_computed(screened, bases) for bases in candidates]).reshape(-1, SCREENED_ROWS)
    cosines = _unit_rows(guesses) @ _unit_rows(screened).T

    found: dict[Name, Derived] = {}
    # The highest powers come first, so that x⁴ is taken for a power of x and not for the square of x².
    matches = np.argwhere(np.abs(cosines) > 1 - 1e-4).tolist()
    for guess, column in sorted(matches, key=lambda match: -len(candidates[match[0]])):
        bases, name = candidates[guess], columns[column]
        sources = tuple(columns[i] for i in bases)
        if column in bases or name in found or any(name in found[s].bases for s in sources if s in found):
            continue
        # If a b = c then also b = c / a. It is c that was computed if it stands last, or is named so.
        is_named = all(str(source) in str(name) for source in sources)
        places = [sample.last_place(source) for source in sources]
        # A product is printed at least as finely as its factors. A ratio is cut off somewhere.
        is_finest = all(sample.last_place(name) <= place for place in places)
        if len(set(bases)) == 2 and column < max(bases) and not is_named and not is_finest:
            continue
        computed = _computed(values, bases)
        carried = _carried_rounding(values[list(bases)], places) if len(bases) > 1 else 0.0
        scale = _scale(values[column], computed, sample.last_place(name), carried)
        # The product with a 0/1 column that is 1 wherever the other is not zero only repeats that other.
        if scale and all(abs(np.corrcoef(values[column], values[i])[0, 1]) < 1 - 1e-12 for i in bases):
            found[name] = Derived(sources, scale, is_logarithm=len(bases) == 1)
    return found


def find_bands(evidence: Evidence, among: list[Name] | None = None) -> list[Name]:
    """Find the categoricals whose levels are ranges of a number, such as groups of age."""
    sample, terms = evidence.sample, evidence.problem.terms
    numeric = (evidence.numeric if among is None else among)[:MOST_FOR_PRODUCTS]
    labels = [
        name
        for name, levels in terms.levels.items()
        if name in sample.codes and 1 < len(levels) <= MOST_BANDS
    ]
    if not numeric or not labels:
        return []
    values = np.array([_used(sample, name) for name in numeric])
    found = []
    for name in labels:
        codes = sample.codes[name][sample.used]
        order = np.argsort(codes, kind="stable")
        starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
        low, high = (
            np.sort(each.reduceat(values[:, order], starts, axis=1)) for each in (np.minimum, np.maximum)
        )
        if ((high[:, :-1] < low[:, 1:]).all(axis=1) & (low < high).any(axis=1)).any():
            found.append(name)
    return found


def bases_in_use(evidence: Evidence) -> dict[Name, set[Name]]:
    """For each column, its powers and products in the model. It may not go while one of them stays."""
    above: dict[Name, set[Name]] = {}
    found = evidence.once(find_derived)
    for name, derived in found.items():
        if derived.is_logarithm:
            continue
        lower = [
            other for other in found if found[other].bases == derived.bases[:-1] and len(derived.bases) > 2
        ]
        for base in [*derived.bases, *lower]:
            above.setdefault(base, set()).add(name)
    return above


def _used(sample: Sample, name: Name) -> Floats:
    return sample.numbers[name][sample.used]


def _computed(values: Floats, bases: tuple[int, ...]) -> Floats:
    """The product of some columns. One column alone stands for its logarithm."""
    return np.log(values[bases[0]]) if len(bases) == 1 else np.prod(values[list(bases)], axis=0)


def _unit_rows(values: Floats) -> Floats:
    return np.nan_to_num(values / np.linalg.norm(values, axis=1, keepdims=True), posinf=0.0, neginf=0.0)


def _carried_rounding(factors: Floats, places: list[float]) -> Floats:
    """The most by which a product changes if its factors were rounded only after it was computed."""
    halves = np.array([0.0 if place == 1 else place / 2 for place in places])[:, None]
    return np.prod(np.abs(factors) + halves, axis=0) - np.prod(np.abs(factors), axis=0)


def _scale(column: Floats, computed: Floats, last_place: float, carried: Floats | float) -> float:
    """The short number by which `computed` gives the column, to its rounding; zero if there is none."""
    scale = float(computed @ column / (computed @ computed))
    allowed = (0.0 if last_place == 1 else 0.51 * last_place) + 4 * SEVEN_DIGITS * np.abs(column)
    allowed += abs(scale) * carried
    for digits in (1, 2, 7):
        short = float(f"{scale:.{digits}g}")
        misfit = np.abs(column - short * computed)
        if (misfit <= allowed).mean() >= NEARLY_ALL and np.square(misfit).mean() <= 1e-4 * column.var():
            return short
    return 0.0
