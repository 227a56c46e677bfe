"""Which columns a step may drop, and which it should prefer to."""

from collections.abc import Sequence

from .._diagnostics.harmless import Wishes
from .._diagnostics.lost_rows import unconfirmed
from .._findings.derived import bases_in_use, find_bands, find_derived
from .._findings.nesting import many_levelled
from .._types import Name
from .candidate import Candidate


def wishes_of(before: Candidate) -> Wishes:
    """What may be dropped from a candidate, and which column is to go among equals."""
    evidence = before.evidence
    terms = evidence.problem.terms
    # In a formula only a column that stands alone can leave with its own term.
    computed = [name for name in terms.columns if not terms.is_column(name)]
    return Wishes(
        fixed={*before.fixed, *computed, *terms.sources(*computed)},
        ignored=many_levelled(evidence.problem),
        above=evidence.once(bases_in_use),
        derived={*evidence.once(find_derived), *evidence.once(find_bands)},
        gaps=before.gaps,
    )


def confirmed(before: Candidate, columns: Sequence[Name], *, is_exact: bool) -> list[Name]:
    """Leave out the columns that look redundant only on the rows that other columns' gaps leave."""
    if not columns or not before.gaps:
        return list(columns)
    limit, drops = before.brief.thresholds.max_vif, [[name] for name in columns]
    exact_ones = set(columns) if is_exact else set()
    spared = before.run(lambda problem: unconfirmed(problem.conventional, drops, exact_ones, limit))
    return [name for name in columns if name not in spared]


def may_go(name: Name, wishes: Wishes) -> bool:
    """Whether a column has no role, and no power or product of it is in the model."""
    return name not in wishes.fixed and not wishes.above.get(name)
