"""Fixed effects: drop the singletons, take out the means, then the other factors. See `_kernels.within`."""

from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np

from .._blocks.rows import Rows, add_each
from .._core.linalg import lengths, nonzero
from .._core.predictors import Predictors
from .._core.problem import Effects, Problem
from .._core.transform import Transform
from .._errors import CollinError, counted, listing
from .._kernels import within as kernels
from .._kernels.factor import Factor, compact
from .._kernels.factorize import factorize
from .._kernels.within import Absorbed, Within
from .._passes import Pass, Steps
from .._types import Floats, Name

MAX_OTHER_LEVELS = 5_000
EXACT_SUMS = 100  # the sum of more rows than this can be off by more than a column's rounding
WITHIN_TOLERANCE = 1e-12  # what taking out the effects may leave of a column, relative to its centred length


def check_levels(names: list[Name], sizes: list[int]) -> None:
    """Refuse factors that have too many levels beside the largest."""
    if (others := sum(sizes) - max(sizes)) > MAX_OTHER_LEVELS:
        raise CollinError(
            f"Of the fixed effects {listing(names)}, all but the largest have {others:,} levels, and the "
            f"limit is {MAX_OTHER_LEVELS:,}. Merge levels, or absorb fewer factors."
        )


def absorb(plain: Problem, names: list[Name], grouped: bool) -> Steps[Problem]:
    """The problem within the effects, and the blocks that it was read from."""
    factors = [Absorbed(name, len(plain.setting.keys[name])) for name in names]
    if grouped:
        merge = lambda left, right: list(map(np.union1d, left, right))  # noqa: E731
        present = yield Pass(partial(kernels.present_levels, names=names), merge)
        factors = [Absorbed(name, len(codes), codes) for name, codes in zip(names, present, strict=True)]
    check_levels(names, [factor.size for factor in factors])
    factors.sort(key=lambda factor: -factor.size)
    sums = yield Pass(partial(kernels.count_levels, factors=factors, **plain.reading), add_each)
    counts = _without_singletons(sums, len(factors))
    factors = [f if own.all() else f._replace(alive=own > 0) for f, own in zip(factors, counts, strict=True)]
    total, within = plain.factor, Within(factors, plain.factor.shift, plain.reading["screen"])
    if lost := plain.rows - int(counts[0].sum()):
        if lost == plain.rows:
            raise _no_freedom(names)
        plain.warn(
            f"Dropped {counted(lost, 'row')} alone in a level of {listing(names)}, which the effects fit "
            "exactly."
        )
        found = yield Pass(partial(_factorize, within))
        total = Factor.of(found.audit, found.weight, within.shift, found.shift + found.offset, found.root)
    audit = replace(plain.factor.audit, used=plain.rows - lost, dropped=plain.factor.audit.dropped + lost)

    within = replace(within, shift=total.shift, expanded=True)
    for _ in range(1 + (counts[0].max() > EXACT_SUMS)):  # a second pass sums what the first has left
        dense, coded, (places,) = yield Pass(partial(kernels.sum_levels, within=within), add_each)
        weights = dense[:, 0].copy()
        means = np.ascontiguousarray(dense.T) / nonzero(weights)
        if within.means is not None:
            within = replace(within, means=within.means + means)
            continue
        shares = None if isinstance(coded, int) else coded.multiply(1 / nonzero(weights)[:, None]).tocsr()
        within = replace(within, weights=weights, means=means, shares=shares, places=places)
    demeaned = yield Pass(partial(_factorize, within))

    root, regression, components = _residualised(demeaned, len(total.shift))
    rank = len(factors[0].kept) + len(components)
    if rank >= audit.used:
        raise _no_freedom(names)
    within = replace(within, regression=regression, components=components)
    zeros = np.zeros(root.shape[1] + 1)
    factor = Factor(
        audit, total.weight, zeros, zeros, compact(np.pad(root, ((0, 0), (0, 1)))), demeaned.error
    )
    spread, precision = lengths(total.root), plain.setting.precision
    noise = np.maximum(
        precision * np.hypot(spread, np.sqrt(total.weight) * total.shift), WITHIN_TOLERANCE * spread
    )
    effects = Effects(
        [f.name for f in factors],
        rank,
        [len(f.kept) for f in factors],
        replace(total, audit=audit),
        np.append(noise, 0.0),
        within.estimates,
    )
    transform = Transform(
        views=(within.view,),
        rank=rank,
        absorbed=dict(zip(effects.names, effects.counts, strict=True)),
        has_leverage=True,
        row_by_row=False,
        total=effects.total,
        noise=effects.noise,
    )
    setting = replace(
        plain.setting,
        effects=effects,
        transform=plain.transform.then(transform),
        intercept=False,
        precision=np.append(precision, 0.0),
    )
    return replace(Problem.of(setting, factor), notes=plain.notes)


def _factorize(within: Within, rows: Rows) -> Factor:
    rows = within.view(rows)
    return factorize(rows, np.zeros(rows.width - 1))


def _no_freedom(names: list[Name]) -> CollinError:
    return CollinError(
        f"The fixed effects {listing(names)} fit every row exactly, and leave no degrees of freedom. "
        "Absorb a factor that has several rows in a level."
    )


def _without_singletons(sums: tuple[Floats, ...], count: int) -> list[Floats]:
    """The rows of each level that remain. The sums of codes name the other levels of a level's last row."""
    counts = [own.copy() for own in sums[:count]]
    partners = {
        pair: own.copy() for pair, own in zip(permutations(range(count), 2), sums[count:], strict=True)
    }
    pending = [(i, np.flatnonzero(own == 1)) for i, own in enumerate(counts)]
    while pending:
        i, levels = pending.pop()
        levels = np.unique(levels[counts[i][levels] == 1])
        if not len(levels):
            continue
        codes = [levels if j == i else partners[i, j][levels].astype(int) for j in range(count)]
        for j, own in enumerate(codes):
            np.subtract.at(counts[j], own, 1)
        for (j, k), own in partners.items():
            np.subtract.at(own, codes[j], codes[k])
        pending += [(j, codes[j]) for j in range(count) if j != i]
    return counts


def _residualised(demeaned: Factor, own: int) -> tuple[Floats, Floats, Floats]:
    """Of the first `own` columns on the others: a root of the residuals, the coefficients, orthonormal
    combinations.
    """
    width = len(demeaned.shift)
    count = width - own
    if not count:
        return demeaned.root, np.zeros((0, own)), np.zeros((0, 0))
    noise = np.full(width, 10 * WITHIN_TOLERANCE * np.sqrt(demeaned.weight))
    z = Predictors(
        demeaned, np.arange(own, width), np.zeros(count), np.arange(own), True, np.zeros(width), noise
    )
    basis, top, rest = z.basis, z.root[:count, count:], z.root[count:, count:]
    inside = top if basis.rotation is None else basis.rotation.T @ top
    if basis.rotation is not None:
        rest = np.vstack([top - basis.rotation @ inside, rest])
    components = z.components()
    return rest, components.T @ inside, components
