"""Estimate the fixed effects on every column, and factorise what they leave of the columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.arrays import to_host
from .._blocks.coded import dense, project
from .._blocks.labels import storable
from .._blocks.rows import Block, Rows, add_each
from .._core.dummies import Dummies
from .._core.linalg import invert_triangle, lengths, nonzero
from .._core.terms import Crossed
from .._core.transform import Refit
from .._errors import CollinError, listing
from .._kernels.crosstabs import Absorbed, CrossTabs, LevelSums, cross_tabulate, sum_by_level
from .._kernels.factor import EPSILON, Factor, compact
from .._kernels.factorize import factor_of_gram, factorize
from .._kernels.gram import Gram, audited_gram, in_range
from .._kernels.picking import without_positions
from .._kernels.within import Within, gram_of_scores, numbered_through
from .._passes import Pass, Steps, all_through, block_pass, through
from .._types import Array, Bools, Floats, Ints, Name

# What rounding may leave of a column that the effects explain, relative to its centred length.
WITHIN_TOLERANCE = 1e-12
# If every combination of the columns keeps this share of its length, that rounding cannot matter.
CLEAR_OF_ROUNDING = 1e-3
# Up to this error a solution is as accurate as the factor's fast route.
WELL_CONDITIONED = 1e-11
# Beyond that error the root is corrected on the rows, if that takes at most 200 MB and a few seconds.
MOST_SCORE_CELLS, MOST_SCORE_OPERATIONS = 2.5e7, 1e11
# Effects on codes are not refined, so beyond this error the codes are read as dense columns.
MOST_ERROR_FOR_CODES = 1e-9
# If the effects leave a smaller share of a column, subtracting Gram matrices would keep under eleven digits.
LEAST_SHARE_FOR_CODES = 1e-5
# Levels that are not linked miss their check by about this, where 1 is allowed and rounding is far less.
LINK_SCALE = 1e3
# A correction of the root gains about fifteen digits of the condition number, and a refinement one at least.
MOST_CORRECTIONS, MOST_REFINEMENTS = 3, 14


class Demeaned(NamedTuple):
    """The fixed effects of some rows, and what they leave."""

    dummies: Dummies
    within: Within
    dense: Ints  # the columns of the factor that `within.effects` are for; the others are codes
    factor: Factor  # it ends with a column of zeros, in the place of the blocks' leverage
    noise: Floats

    def stored(self, keys: Mapping[Name, Mapping[Any, int]], combinations: Floats) -> dict[str, Any]:
        """The effects of each level on some combinations of the shifted columns, for a `Fit`."""
        within, dummies, combinations = self.within, self.dummies, combinations[:, : len(self.within.shift)].T
        tables = [table @ combinations[self.dense] for table in within.effects]
        if (coded := within.coded) is not None:
            on_codes = np.pad(combinations, ((1, 0), (0, 0)))
            on_codes[1 + self.dense] = 0.0
            means = coded.means @ on_codes - within.shift @ on_codes[1:]
            more = dummies.by_categorical(means, coded.others @ on_codes)
            tables = [own + part for own, part in zip(tables, more, strict=True)]
        links = None
        if dummies.unlinked is not None:
            links = dummies.by_categorical(np.zeros(len(dummies.totals[0])), LINK_SCALE * dummies.unlinked)

        effects = []
        for i, (each, weights) in enumerate(zip(within.absorbed, dummies.totals, strict=True)):
            kept, labels = np.flatnonzero(weights), list(keys[each.name])
            codes = kept if each.present is None else each.present[kept]
            table = np.column_stack([tables[i], np.zeros(len(weights)) if links is None else links[i]])
            name: Any = each.name
            levels = [labels[code] for code in codes.tolist()]
            if isinstance(name, Crossed):
                name, levels = list(name.columns), [tuple(map(storable, level)) for level in levels]
            means = weights @ table / weights.sum()
            effects.append((name, list(map(storable, levels)), table[kept].T.tolist(), means.tolist()))
        return {"effects": effects}


@dataclass(frozen=True)
class Demeaning:
    """What stays the same whichever of the rows are used."""

    absorbed: list[Absorbed]  # the one with most levels first
    screen: bool
    precision: Floats  # see `Setting`
    earlier_noise: Floats | None  # what the transforms before this one have left

    def fit(self, total: Factor, tabs: tuple[CrossTabs, ...]) -> Steps[Demeaned]:
        """Take the effects out of the rows that have this factor and these cross-tabulations."""
        as_formed = Dummies.of(tabs[0], tabs[-1])
        is_weighted = len(tabs) > 1  # the second table has the weights
        has_light_links = is_weighted and as_formed.error >= WELL_CONDITIONED
        dummies = yield from self._corrected(as_formed, total)
        spread = lengths(total.root)
        error = (as_formed if has_light_links else dummies).error  # a better root does not mend plain sums
        within = Within(self.absorbed, total.shift, self.screen, error < MOST_ERROR_FOR_CODES)
        sums = yield self._sums(within, with_codes=True)
        within, places = _with_effects(within, dummies, sums), sums.places[1:] - 1

        # Most designs need no refinement, which their factor shows. If it shows otherwise, it is made again.
        factor = None
        is_plain = not sums.coded and not has_light_links and dummies.error < WELL_CONDITIONED
        if is_plain and _clear_of_rounding(total, spread):
            factor = yield through(within.view, Pass(_factorize))
        if factor is None or not _clear_of_rounding(factor, spread):
            within = yield from self._refined(within, dummies, spread[places], exactly=has_light_links)
            if sums.coded:
                within, factor = yield from _with_codes(within, dummies, sums, total, is_weighted)
            else:
                factor = yield through(within.view, Pass(_factorize))
        assert factor is not None

        tolerance = np.full(len(spread), max(WITHIN_TOLERANCE, dummies.error))
        tolerance[places] = WITHIN_TOLERANCE
        stored_rounding = self.precision * np.hypot(spread, np.sqrt(total.weight) * total.shift)
        noise = np.maximum(stored_rounding, tolerance * spread)
        if self.earlier_noise is not None:
            noise = np.maximum(noise, self.earlier_noise)
        root = _without_empty_rows(factor.root, total.audit.used - dummies.rank, spread)
        root, zeros = compact(np.pad(root, ((0, 0), (0, 1)))), np.zeros(len(spread) + 1)
        factor = Factor(total.audit, total.weight, zeros, zeros, root, max(factor.error, dummies.error))
        return Demeaned(dummies, within, places, factor, np.append(noise, 0.0))

    def refit(self, positions: Ints) -> Steps[Refit | None]:
        """Estimate the effects again without some rows. The passes are given the rows within the effects."""

        def steps() -> Steps[Refit | None]:
            others = partial(without_positions, positions=positions)
            total = yield through(others, Pass(factorize))
            if not total.audit.used:
                return None
            tabulate = partial(cross_tabulate, absorbed=self.absorbed, shift=total.shift, screen=self.screen)
            tabs = yield through(others, Pass(tabulate, add_each))
            fit = yield from all_through(others, self.fit(total, tabs))
            ((row, first, rest),) = yield Pass(partial(_fetch, fit.within, int(positions[0])))
            row = np.append(row, row[0] * np.sqrt(fit.dummies.leverage_at(first, rest)))
            return Refit(fit.factor, fit.noise, fit.dummies.rank, row)

        return all_through(Rows.previous, steps(), positional=True)

    def _sums(self, within: Within, *, with_codes: bool = False, bounds: Floats | None = None) -> Pass:
        run = partial(sum_by_level, absorbed=self.absorbed, with_codes=with_codes, bounds=bounds)
        return through(within.view, Pass(run))

    def _corrected(self, dummies: Dummies, total: Factor) -> Steps[Dummies]:
        """If forming the system of the dummies has cost digits, win them back from the rows."""
        count = len(dummies.independent)
        if (
            dummies.error < WELL_CONDITIONED
            or count * self.absorbed[0].size > MOST_SCORE_CELLS
            or total.audit.used * count**2 > MOST_SCORE_OPERATIONS
        ):
            return dummies
        for _ in range(MOST_CORRECTIONS if count else 0):
            options: dict[str, Any] = {
                "scores": dummies.scores(),
                "shift": total.shift,
                "screen": self.screen,
            }
            gram = yield Pass(partial(gram_of_scores, absorbed=self.absorbed, **options))
            dummies = dummies.corrected(gram)
            if np.abs(gram - np.eye(count)).max() < 0.1:  # then its own root has lost nothing
                break
        return dummies

    def _refined(self, within: Within, dummies: Dummies, spread: Floats, *, exactly: bool) -> Steps[Within]:
        """Add the effects on the residuals to the effects, until what is left to add is mere rounding.

        Where only light rows link some levels, the residuals have to be summed `exactly`. The rounding of a
        plain sum over the heavy rows would outweigh all that the light ones say.
        """
        root_weight = np.sqrt(dummies.totals[0].sum())
        largest = root_weight * np.append(root_weight, spread)  # of any sum, by Cauchy and Schwarz
        bounds = np.ldexp(4.0, np.frexp(largest)[1])
        for _ in range(MOST_REFINEMENTS):
            sums = (
                (yield self._sums(within, bounds=bounds)).joined() if exactly else (yield self._sums(within))
            )
            before, within = within, _with_effects(within, dummies, sums)
            # The squared length of what was just taken out is the change in the effects times the sums.
            changes = zip(within.effects, before.effects, sums.dense, strict=True)
            divisor = nonzero(spread)
            moved = sum(
                ((new - old) / divisor * (own[:, 1:] / divisor)).sum(axis=0) for new, old, own in changes
            )
            size = float(np.sqrt(np.abs(moved)).max(initial=0.0))
            if size * dummies.error < EPSILON or size < WITHIN_TOLERANCE:
                return within
        raise CollinError(
            f"The fixed effects {listing(each.name for each in self.absorbed)} cannot be told apart in "
            "float64, because the rows that link their levels are too light. Even out the weights, or absorb "
            "fewer columns."
        )


def _factorize(rows: Rows) -> Factor:
    return factorize(rows, np.zeros(rows.width - 1))


def _with_effects(within: Within, dummies: Dummies, sums: LevelSums) -> Within:
    """Add the effects that fit what `within` leaves, which has these sums."""
    effects = [np.ascontiguousarray(own) for own in dummies.solve([own[:, 1:] for own in sums.dense])]
    for table, earlier in zip(effects, within.effects, strict=False):
        table += earlier
    return replace(within, effects=tuple(effects))


def _clear_of_rounding(factor: Factor, spread: Floats) -> bool:
    """Whether every combination of the columns that vary keeps a fair share of their lengths in `spread`."""
    root, varies = factor.root, spread > 0
    if root.shape[0] != root.shape[1]:
        return False
    inverse = invert_triangle(compact(root[:, varies] / spread[varies]))
    return bool(np.linalg.norm(inverse) * CLEAR_OF_ROUNDING < 1)


def _with_codes(
    within: Within, dummies: Dummies, sums: LevelSums, total: Factor, is_weighted: bool
) -> Steps[tuple[Within, Factor]]:
    """The blocks and the factor of a design with a large categorical among its terms.

    Within the effects its columns are no longer sparse. So their Gram matrix is that of the codes themselves,
    less that of their fitted values, which spares a product of dense blocks.
    """
    coded, fitted = dummies.solve_coded(sums.coded)
    final, zeros = replace(within, coded=coded), np.zeros(len(total.shift))
    if total.audit.used > len(fitted):
        gram = yield through(within.view, Pass(lambda rows: audited_gram(rows, zeros)[0]))
        spread = lengths(total.root)
        is_accurate = _subtract_fitted(gram, fitted, spread, dummies.error)
        if is_accurate and is_weighted:
            is_accurate = yield from _are_explained(final, gram.diagonal()[1:] == 0, spread, dummies.error)
        if is_accurate:
            steps = factor_of_gram(Gram(gram, np.ones(len(gram)), total.audit), zeros, screen=within.screen)
            return final, (yield from all_through(final.view, steps))
    return final, (yield through(final.view, Pass(_factorize)))


def _subtract_fitted(gram: Floats, fitted: Floats, spread: Floats, error: float) -> bool:
    """Turn a Gram matrix of raw codes and dense residuals into that of residuals. Tell if it is accurate.

    A column of codes loses digits with the share of its squares that is left, and a dense column, which was
    subtracted on the rows, only with the root of that. A column of which only rounding is left becomes zero.
    """
    is_code = fitted.diagonal() > 0
    before = np.where(is_code, gram.diagonal(), np.square(np.append(0.0, spread)))
    gram -= fitted
    gram[0, is_code] = gram[is_code, 0] = 0.0  # residuals sum to zero
    if not in_range(before[np.append(False, spread > 0)]).all():
        return False
    left = gram.diagonal() / nonzero(before)
    left[~is_code] = np.sqrt(left[~is_code])
    left[0] = 1.0
    explained = left <= np.where(is_code, max(WELL_CONDITIONED, 10 * error), WITHIN_TOLERANCE)
    gram[explained] = gram[:, explained] = 0.0
    return bool((left[~explained] >= LEAST_SHARE_FOR_CODES).all())


def _are_explained(within: Within, which: Bools, spread: Floats, error: float) -> Steps[bool]:
    """Whether the effects leave only rounding of some columns, as measured on the rows.

    A Gram matrix cannot tell that from what they leave in very light rows. One mix of the columns shows it.
    """
    columns = np.flatnonzero(which & (spread > 0))
    if not len(columns):
        return True
    mix = np.zeros((1, 1 + len(spread)))
    mix[0, 1 + columns] = np.sqrt(np.arange(1, len(columns) + 1) / len(columns)) / spread[columns]
    squares = yield through(within.view, block_pass(_squared_length, mix, shift=np.zeros(len(spread))))
    return bool(squares < len(columns) * max(WITHIN_TOLERANCE, error) ** 2)


def _squared_length(block: Block, mix: Floats) -> Array:
    return np.square(project(mix, block.values)).sum(axis=1)[0]


def _without_empty_rows(root: Floats, rank: int, spread: Floats) -> Floats:
    """The root of a wide design with only `rank` rows, which is all that the effects leave it.

    Ridge is much quicker on a root whose rows are independent.
    """
    if not 0 < rank < len(root) < root.shape[1]:
        return root
    scaled = root / nonzero(spread)
    squares, axes = np.linalg.eigh(scaled @ scaled.T)
    if squares[-rank] < np.sqrt(EPSILON) * squares[-1]:  # the empty directions do not stand out
        return root
    return np.asarray(axes[:, -rank:].T @ root)


def _fetch(within: Within, position: int, rows: Rows) -> list[tuple[Floats, int, list[int]]]:
    """If this partition has the row: its values within the effects, its first level, and its others."""
    if not rows.start <= position < rows.start + rows.size:
        return []
    span = slice(position - rows.start, position - rows.start + 1, 1)
    values = to_host(dense(within.view(rows).load(span, np.zeros(rows.width - 1)).values))[:, 0]
    levels = [int(to_host(each.levels(rows, span))[0]) for each in within.absorbed]
    return [(values, levels[0], numbered_through(within.absorbed, levels))]
