"""From the factor of a group's rows to the problem that the analyses get.

A *stage* takes a problem, reads its blocks if it must, and returns the problem after one more `Transform`.
`stages_of` is the one place that knows which kinds of model there are.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from .._blocks.groups import Key
from .._blocks.rows import Rows
from .._core.problem import Problem
from .._errors import CollinError
from .._kernels.factor import Factor
from .._kernels.fingerprint import Content
from .._passes import Pass, Steps, amended, as_steps
from . import coarse
from .cautions import without_intercept
from .effects import absorb
from .likelihood import maximise
from .offset import carry_offset, subtract_offset
from .reading import Reading

T = TypeVar("T")
Stage: TypeAlias = Callable[[Problem], Problem | Steps[Problem]]
# Under a family, the fit whose working weights an analysis gets. A penalised fit finds its own, so it takes
# "none". With "maximum or penalised", the best ridge fit stands in where the likelihood has no maximum.
Likelihood: TypeAlias = Literal["maximum", "maximum or penalised", "none"]


class Prepared(NamedTuple):
    """A group's problem, and what its rows held when it was made."""

    problem: Problem
    content: Content


def stages_of(reading: Reading, likelihood: Likelihood = "maximum") -> list[Stage]:
    """The stages that this model needs, in order. Plain least squares needs none."""
    selection, family, stages = reading.design.selection, reading.spec.family, list[Stage]()
    if selection.offset is not None:
        stage = carry_offset if family else subtract_offset
        stages.append(partial(stage, expression=selection.offset.expression))
    if selection.absorb:
        stages.append(partial(absorb, names=list(selection.absorb), grouped=bool(selection.by)))
    if family and likelihood != "none":
        or_penalised = likelihood == "maximum or penalised"
        stages.append(partial(maximise, target=selection.targets[0].label, or_penalised=or_penalised))
    return stages


def prepare(
    reading: Reading, key: Key, factor: Factor, stages: list[Stage], may_have_changed: bool
) -> Steps[Prepared]:
    """Make the problem of a group. Each stage reads the blocks as the stages before it leave them."""
    if factor.audit.used < 2:
        how_many = "is only 1 usable row" if factor.audit.used else "are no usable rows"
        raise CollinError(
            f"There {how_many}, and at least 2 are needed. Rows with a missing value or a weight of zero "
            "do not count."
        )
    (precision,) = reading.precision_in([key])
    plain = Problem.of(replace(reading.setting, precision=precision), factor)
    content = Content(factor, precision)
    steps = _confirmed(reading, plain, stages)
    problem = yield from checked(steps, content) if may_have_changed else steps
    if not reading.design.selection.intercept:
        problem.notes.extend(without_intercept(problem))
    return Prepared(problem, content)


def _staged(problem: Problem, stages: list[Stage]) -> Steps[Problem]:
    for stage in stages:
        problem = yield from problem.transform.serve(as_steps(stage(problem)))
    return problem


def _confirmed(reading: Reading, plain: Problem, stages: list[Stage]) -> Steps[Problem]:
    """The problem after its stages. It is made again if coarse rounding has given it a false dependency."""
    problem, stored = (yield from _staged(plain, stages)), reading.design.rounding.coarsest
    if reading.spec.family or not len(slots := coarse.suspects(problem, stored)):
        return problem
    even = yield from coarse.with_even_rows(plain, slots, reading.design.selection.weights is not None)
    if even is not None:
        even = yield from _staged(replace(even, notes=[]), stages)
        if coarse.is_refuted(problem, even):
            return (yield from _staged(coarse.trusted(plain, even, stored), stages))
    return problem


def checked(steps: Steps[T], content: Content) -> Steps[T]:
    """The same steps, with each pass also checking that the rows are still those of the first pass."""

    def amend(request: Pass) -> Pass:
        run = partial(_run_both, request.run, content.request.run)
        return replace(request, run=run, merge=partial(_merge_both, request.merge))

    def unwrap(answer: Any) -> Any:
        content.check(None if answer is None else answer[1])
        return answer[0]

    return amended(steps, amend, unwrap)


def _run_both(run: Callable[[Rows], Any], check: Callable[[Rows], Any], rows: Rows) -> tuple[Any, Any]:
    return run(rows), check(replace(rows, advance=lambda _: None))


def _merge_both(merge: Callable[[Any, Any], Any], left: Any, right: Any) -> tuple[Any, Any]:
    return merge(left[0], right[0]), left[1] + right[1]
