"""Fixed effects: the problem that is left once the dummies of some categoricals have been regressed out.

By the Frisch-Waugh-Lovell theorem it has the coefficients and residuals of the model with those dummies. This
module drops the rows that are alone in a level, and describes the `Transform`. `demean` estimates the
effects.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.readers import Span
from .._blocks.rows import Rows, add_each
from .._core.dummies import levels_without_singletons
from .._core.problem import Problem
from .._core.transform import Transform
from .._errors import CollinError, counted, listing
from .._kernels.crosstabs import Absorbed, cross_tabulate, present_levels
from .._kernels.factorize import factorize
from .._kernels.within import LeverageOnDemand
from .._passes import Pass, Steps, through
from .._types import Array, Bools, Ints, Name
from .demean import Demeaning

# The system of the other levels is dense: at this size it takes 200 MB and a second or two.
MAX_OTHER_LEVELS = 5_000


def check_levels(names: list[Name], sizes: list[int]) -> None:
    """Refuse categoricals that have too many levels beside the largest."""
    if (others := sum(sizes) - max(sizes)) > MAX_OTHER_LEVELS:
        raise CollinError(
            f"Of the fixed effects {listing(names)}, all but the largest have {others:,} levels, and the "
            f"limit is {MAX_OTHER_LEVELS:,}. Merge levels, or absorb fewer columns."
        )


def absorb(plain: Problem, names: list[Name], grouped: bool) -> Steps[Problem]:
    """The problem within the effects of these columns. `grouped` says that it may lack some of the levels."""
    absorbed = [Absorbed(name, len(plain.setting.keys[name])) for name in names]
    if grouped:
        present = yield Pass(partial(present_levels, names=names), _unite)
        absorbed = [Absorbed(name, len(codes), codes) for name, codes in zip(names, present, strict=True)]
    check_levels(names, [each.size for each in absorbed])
    absorbed.sort(key=lambda each: -each.size)

    tabulate = Pass(partial(cross_tabulate, absorbed=absorbed, **plain.block_options), add_each)
    tabs, total, dropping = (yield tabulate), plain.factor, Transform()
    if any((own == 1).any() for own in tabs[0].totals):
        kept = levels_without_singletons(tabs[0])
        if not kept[0].any():
            raise _no_freedom(names)
        dropping = Transform(views=(partial(_only_levels, absorbed, kept),))
        tabs = yield through(dropping.view, tabulate)
        found = yield through(dropping.view, Pass(factorize))
        lost = plain.rows - found.audit.used
        audit = replace(total.audit, used=found.audit.used, dropped=total.audit.dropped + lost)
        total = replace(found, audit=audit)
        plain.warn(
            f"Dropped {counted(lost, 'row')} alone in a level of {listing(names)}, which the effects fit "
            "exactly."
        )

    demeaning = Demeaning(
        absorbed, plain.block_options["screen"], plain.setting.precision, plain.transform.noise
    )
    fit = yield from dropping.serve(demeaning.fit(total, tabs))
    if fit.dummies.rank >= total.audit.used:
        raise _no_freedom(names)
    counts = {each.name: int((own > 0).sum()) for each, own in zip(absorbed, tabs[0].totals, strict=True)}
    transform = Transform(
        views=(replace(fit.within, leverage=LeverageOnDemand(fit.dummies.leverage)).view,),
        rank=fit.dummies.rank,
        absorbed=counts,
        has_leverage=True,
        row_by_row=False,
        total=total,
        noise=fit.noise,
        refit=demeaning.refit,
        replays=(partial(fit.stored, plain.setting.keys),),
    )
    setting = replace(
        plain.setting,
        transform=plain.transform.then(dropping).then(transform),
        intercept=False,
        precision=np.append(plain.setting.precision, 0.0),
    )
    return replace(Problem.of(setting, fit.factor), notes=plain.notes)


def _unite(left: list[Ints], right: list[Ints]) -> list[Ints]:
    return list(map(np.union1d, left, right))


def _no_freedom(names: list[Name]) -> CollinError:
    return CollinError(
        f"The fixed effects {listing(names)} fit every row exactly, and leave no degrees of freedom. "
        "Absorb a column that has several rows in a level."
    )


def _only_levels(absorbed: list[Absorbed], kept: list[Bools], rows: Rows) -> Rows:
    """The same rows, except that those of a level which is not kept are not used."""

    def in_lost_level(each: Absorbed, lost: Array, span: Span) -> Array:
        return lost[each.levels(rows, span)]

    view = rows
    for each, alive in zip(absorbed, kept, strict=True):
        if not alive.all():
            view = view.without(partial(in_lost_level, each, rows.xp.asarray(~alive)))
    return view
