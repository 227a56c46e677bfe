"""The steps that keep the same information with less dependence. The fitted values do not change."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._blocks.expressions import Expression, walk
from .._core.problem import Problem
from .._diagnostics.units import zero_one
from .._diagnostics.vif import adjusted_vifs
from .._findings.derived import Derived, bases_in_use, find_derived
from .._findings.exact import find_rounded
from .._findings.leaks import find_leak
from .._findings.naming import are_named_alike
from .._findings.near import inflated_without_nesting
from .._findings.rows import in_doubt
from .._types import Name
from .._wording import figure, names
from .candidate import Candidate, gcv
from .edits import Compute, Drop, Edit
from .step import Allowance, Step

OFF_CENTRE = 0.2  # in standard deviations; nearer to zero, centring changes little
NEAR_COPY, RELATED = 0.9, 0.8  # squared correlations: within a pair, and of any third column with it
SPREADS, SPREADS_IF_NAMED_ALIKE = 1.1, 2.0  # the most by which the spreads of a pair in one unit differ
WORTHWHILE = 1.5  # the least factor by which a step has to lower the VIFs that it is about
# The factor for a difference that leaves them over the limit. With less, the units likely differ.
CURES = 20.0
FEW_ROWS = 5


def centre(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Centre the columns that stand under an inflated square or product."""
    evidence = before.evidence
    problem, terms = evidence.problem, evidence.problem.terms
    if not problem.x.centred:
        return
    derived = {name: each for name, each in evidence.once(find_derived).items() if not each.is_logarithm}
    # Each inflated power or product, of the frame or of the formula, with the columns under it.
    above = {name: set(each.bases) for name, each in derived.items()}
    above |= {name: set(terms.sources(name)) for name in terms.columns if not terms.is_column(name)}
    inflated = evidence.once(inflated_without_nesting) if above else set()
    bases = {base for name, own in above.items() if not inflated.isdisjoint({name, *own}) for base in own}
    means = {
        name: mean for name in evidence.numeric if name in bases and (mean := _mean(before, name, derived))
    }
    rebuilt = {name: each for name, each in derived.items() if not means.keys().isdisjoint(each.bases)}
    if not means or not all(_can_change(before, name) for name in rebuilt):
        return

    edits: list[Edit] = [shifted(name, mean) for name, mean in means.items()]
    edits += [Compute(str(name), _product(each)) for name, each in rebuilt.items()]
    after = before.after(edits)
    concerned = [*means, *(name for name, own in above.items() if not own.isdisjoint(means))]
    # Where a lower power is absent, centring would change the model and not only its coding.
    is_same_fit = problem.target is None or np.isclose(
        gcv(after.problem.conventional), gcv(problem), rtol=1e-3
    )
    old, now = (_largest_vif(each, concerned) for each in (problem, after.problem.conventional))
    # A product that repeats some third column stays dependent however it is centred.
    repeated = {name for each in evidence.once(find_rounded) for name in each.members}
    if is_same_fit and now <= old / WORTHWHILE and repeated.isdisjoint(rebuilt):
        at = names((f"{name} at {figure(mean, 4)}" for name, mean in means.items()), 4)
        again = f", and compute {names(rebuilt, 3)} from that" if rebuilt else ""
        text = f"Centre {at}{again}. {_same_fit(before)}, and the plain slopes are now those at that point."
        yield Step("reexpress", [*means, *rebuilt], text, f"centre {names(means, 3)}", after, edits)


def _same_fit(before: Candidate) -> str:
    return "The fit is the same" + (" but for its penalty" if before.baseline.lam > 0 else "")


def shifted(name: Name, mean: float) -> Compute:
    """The edit that subtracts a number from a column."""
    return Compute(str(name), ("-" if mean > 0 else "+", ("column", name), ("number", abs(mean))))


def round_mean(problem: Problem, name: Name) -> float:
    """A column's mean, to about a tenth of its standard deviation, so that it reads well in a script."""
    factor, terms = problem.total_factor, problem.terms
    slot = problem.x.slots[terms.starts[terms.columns.index(name)]]
    spread = np.linalg.norm(factor.root[:, slot]) / np.sqrt(factor.weight)
    if not abs(factor.shift[slot]) > OFF_CENTRE * spread > 0:
        return 0.0
    return round(float(factor.shift[slot]), 1 - int(np.floor(np.log10(spread))))


def _mean(before: Candidate, name: Name, derived: dict[Name, Derived]) -> float:
    """The number to subtract from a column, or zero if it cannot or need not be centred."""
    problem = before.evidence.problem
    terms = problem.terms
    if name in derived or not _can_change(before, name):
        return 0.0
    if zero_one(problem)[terms.starts[terms.columns.index(name)]]:
        return 0.0
    for variable in terms.variables(*terms.products):
        nodes = list(walk(variable.expression))
        if ("column", name) in nodes and any(
            node[0] not in ("column", "number", "*", "**", "poly") for node in nodes
        ):
            return 0.0  # such as a logarithm, which would not survive
    # A power needs all the lower ones beside it.
    powers = {len(each.bases) for each in derived.values() if set(each.bases) == {name}}
    return round_mean(problem, name) if max(powers, default=1) == len(powers) + 1 else 0.0


def _can_change(before: Candidate, name: Name) -> bool:
    has_role = name in before.fixed and name not in before.brief.keep
    return before.spelling.can_edit(name) and not has_role


def _product(derived: Derived) -> Expression:
    columns: list[Expression] = [("column", base) for base in derived.bases]
    product = reduce(lambda left, right: ("*", left, right), columns)
    if len(set(derived.bases)) == 1:
        product = ("**", columns[0], ("number", len(columns)))
    return product if derived.scale == 1 else ("*", ("number", derived.scale), product)


def difference(before: Candidate, allowance: Allowance) -> Iterator[Step]:
    """Replace one of two near-copies by their difference, where the target needs both."""
    problem = before.evidence.problem
    if problem.target is None or before.is_formula:
        return
    for kept, replaced in _near_copies(before):
        new = f"{str(replaced).strip()}_minus_{str(kept).strip()}"
        if new in before.source.frame.places or not all(map(before.spelling.can_edit, (kept, replaced, new))):
            continue
        if any("_minus_" in str(name) for name in (kept, replaced)):  # a second difference would mean nothing
            continue
        if _one_is_enough(problem, (kept, replaced), allowance.margin):  # then the other can simply go
            continue
        sample = before.sample
        if (sample.numbers[kept] != sample.numbers[replaced])[sample.used].sum() < FEW_ROWS:
            continue  # the difference would only mark those rows

        subtracted: Expression = ("column", kept)
        if before.reading.design.selection.kinds[kept].storage == "exact":  # unsigned integers would wrap
            subtracted = ("*", ("number", 1.0), subtracted)
        edits: list[Edit] = [Compute(new, ("-", ("column", replaced), subtracted)), Drop((replaced,))]
        columns = [new if name == replaced else name for name in before.spec.columns]
        after = before.after(edits, columns=columns)
        old, now = (
            _largest_vif(problem, [kept, replaced]),
            _largest_vif(after.problem.conventional, [kept, new]),
        )
        if after.evidence.once(find_leak):  # then the difference is the target itself
            continue
        if now <= old / WORTHWHILE and (now <= before.brief.thresholds.max_vif or now <= old / CURES):
            command = f"replace {replaced} by its difference from {kept}"
            text = (
                f"Replace {replaced} by its difference from {kept}, since the model needs both. "
                f"{_same_fit(before)}, and {kept} now has the effect of raising both by 1."
            )
            yield Step("reexpress", [replaced, kept], text, command, after, edits)


def _one_is_enough(problem: Problem, pair: tuple[Name, Name], margin: float) -> bool:
    """Whether GCV stays within the margin without one of two numeric columns."""
    terms, basis, df = problem.terms, problem.x.basis, problem.residual_df
    places = terms.starts[[terms.columns.index(name) for name in pair]]
    if basis.involved[places].any():
        return True
    rows, (coordinates, rss) = basis.inverse[np.searchsorted(basis.independent, places)], problem.y.projection
    cost = (np.square(rows @ coordinates) / np.square(rows).sum(axis=1)).min()
    return bool((rss + cost) * df**2 <= rss * (df + 1) ** 2 * (1 + margin))


def _near_copies(before: Candidate) -> Iterator[tuple[Name, Name]]:
    """Yield the pairs of inflated columns in like units that only have each other, the one to keep first."""
    evidence = before.evidence
    x, terms, numeric = evidence.problem.x, evidence.problem.terms, evidence.numeric
    if len(numeric) < 2:
        return
    places = terms.starts[[terms.columns.index(name) for name in numeric]]
    correlations = x.unit[:, places].T @ x.unit[:, places]
    has_one_partner = (np.square(correlations) >= RELATED).sum(axis=1) == 2  # the other is itself
    is_pair = (correlations >= np.sqrt(NEAR_COPY)) & np.outer(has_one_partner, has_one_partner)
    for pair in np.argwhere(np.triu(is_pair, 1)).tolist():
        # The larger column is replaced, so that the difference is mostly positive.
        i, j = sorted(pair, key=lambda i: (numeric[i] not in before.fixed, x.means[places[i]]))
        ratio = SPREADS_IF_NAMED_ALIKE if are_named_alike(numeric[i], numeric[j]) else SPREADS
        is_same_unit = 1 / ratio < x.norms[places[i]] / x.norms[places[j]] < ratio
        if not is_same_unit or numeric[j] in before.fixed:
            continue
        free = evidence.once(inflated_without_nesting).difference(
            evidence.once(find_derived), evidence.once(bases_in_use)
        )
        if {numeric[i], numeric[j]} <= free and in_doubt(evidence).isdisjoint([numeric[i], numeric[j]]):
            yield numeric[i], numeric[j]


def _largest_vif(problem: Problem, columns: list[Name]) -> float:
    vifs = dict(zip(problem.terms.columns, adjusted_vifs(problem), strict=True))
    return max((vifs[name] for name in columns if np.isfinite(vifs.get(name, np.inf))), default=np.nan)
