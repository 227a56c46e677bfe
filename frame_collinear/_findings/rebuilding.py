"""Whether the columns that stay in a model give those that go as a leak, and so keep the leak in it."""

from collections.abc import Collection

import numpy as np

from .._types import Name
from .finding import Evidence
from .identities import Columns, select_parts
from .leaks import FEW_PARTS, Leak
from .ratios import MOST_COLUMNS

ROUNDING = 1e-6  # a share of a column's variance that only rounding leaves


def rebuilding(evidence: Evidence, leak: Leak, gone: Collection[Name]) -> list[Name]:
    """One column of each sum that gives a part of a leak, if several go and each has such a sum."""
    parts = [name for name in leak.columns if name in gone]
    if not leak.takes_all or not 2 <= len(parts) <= FEW_PARTS:
        return []
    sums = [sum_that_gives(name, evidence, gone) for name in parts]
    # A computed column usually stands after its parts.
    return [members[-1] for members in sums] if all(sums) else []


def sum_that_gives(name: Name, evidence: Evidence, gone: Collection[Name]) -> list[Name]:
    """The columns, apart from those that go, whose combination is a column or its logarithm; or none."""
    staying = [each for each in evidence.numeric[:MOST_COLUMNS] if each not in gone]
    if name not in evidence.numeric or not staying:
        return []
    own, others = Columns.of(evidence.sample, [name]), Columns.of(evidence.sample, staying).values
    for values in (*own.values, *own.logarithms().scaled):
        parts, weights = select_parts(values, others)
        if (values - weights @ others[parts]).var() < ROUNDING * values.var():
            return [staying[i] for i in parts]
    return []


def summands(evidence: Evidence, leak: Leak) -> list[Name]:
    """The columns that add up to a subtotal of the target, and so are parts of the target too."""
    sample, found = evidence.sample, list[Name]()
    for name in leak.columns if leak.is_a_sum else ():
        members = sum_that_gives(name, evidence, leak.columns)
        total = sum(sample.numbers[each][sample.used] for each in members)
        if len(members) >= 2 and np.allclose(total, sample.numbers[name][sample.used]):
            found += members
    return found
