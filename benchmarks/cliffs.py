"""A search for cliffs: calls whose time or memory grows faster than the job does.

`cliffs` crosses every method with every option of `model()`, at a small size and at ten times the rows, the
columns, the levels and the groups. `switches` doubles one dimension again and again, which passes every size
at which the library changes its route, and looks for a step in the cost. Each prints only what it flags.

`python -m benchmarks.cliffs ridge groups` prints every measurement of one method under one option.
"""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise, product
from multiprocessing import get_context
from typing import NamedTuple

from .measure import Results
from .trials import (
    ERROR_ARGUMENTS,
    KEYED,
    METHODS,
    OPTIONS,
    WITH_ERRORS,
    Cost,
    Size,
    trial,
    untried_options,
    warm_up,
)

SLACK = 3  # growth is flagged when it is this many times what the job needs
OVER_PLAIN = 60  # and so is an option that costs this many times the plain call
NOTICED_SECONDS, NOTICED_MEGABYTES = 0.25, 150  # nobody minds a call below these, however it grew
LADDER_SECONDS = 0.6  # a ladder ends at the first call that takes longer

SMALL = Size()
WITH_LEVELS = SMALL._replace(levels=20)


class Step(NamedTuple):
    """Two sizes, and by how much the job grows from one to the other."""

    small: Size
    large: Size
    job: float

    def __str__(self) -> str:
        pairs = zip(Size._fields, self.small, self.large, strict=True)
        return ", ".join(f"{name} {small:,g} to {large:,g}" for name, small, large in pairs if small != large)


def growth_of_job(option: str, small: Size, large: Size) -> float:
    """How much more arithmetic the larger size needs.

    A pass takes rows x columns² operations, and a solve takes terms³. The rows of a categorical are only
    counted. `by=` solves once for each group, and a second absorbed key is solved like a categorical. Each
    part may be the one that takes the time, so the part that grows most sets the limit.
    """

    def parts(size: Size) -> tuple[float, float]:
        terms = size.columns + size.levels + (size.groups if option == "absorb two" else 0)
        return size.rows * size.columns**2, terms**3 * (size.groups if option == "by" else 1)

    (small_pass, small_solve), (large_pass, large_solve) = parts(small), parts(large)
    # At these sizes a solve is far from its cubic cost, so it is allowed only the square.
    solves = (large_solve / small_solve) ** (2 / 3 if large.groups == small.groups or option != "by" else 1)
    return max(large_pass / small_pass, solves)


def tenfold_steps(option: str) -> list[Step]:
    """The steps to ten times the rows, the columns, the levels and, for an option with a key, the groups."""
    pairs = [(SMALL, "rows"), (SMALL, "columns"), (WITH_LEVELS, "levels")]
    if option in KEYED:
        pairs.append((SMALL, "groups"))
    sizes = [(small, small._replace(**{axis: 10 * getattr(small, axis)})) for small, axis in pairs]
    return [Step(small, large, growth_of_job(option, small, large)) for small, large in sizes]


class Costs(dict[Size, Cost]):
    """The measurements of one method under one option. Each is made when it is first asked for."""

    def __init__(self, method: str, option: str) -> None:
        super().__init__()
        self.measure = partial(trial, method, option)

    def __missing__(self, size: Size) -> Cost:
        return self.setdefault(size, self.measure(size))

    def confirmed(self, judge: Callable[[Step], str | None], step: Step) -> str | None:
        """Judge a step. If it is flagged, measure it again and judge the better figures."""
        if judge(step) and not (self[step.small].fault or self[step.large].fault):
            for size in (step.small, step.large):
                self[size] = min(self[size], self.measure(size))
        return judge(step)

    def excess(self, step: Step) -> str | None:
        """Say what is wrong with the growth over a step, if anything is."""
        small, large = self[step.small], self[step.large]
        if small.fault or large.fault:
            return small.fault or large.fault
        if small.refused:
            return None
        if large.seconds > max(NOTICED_SECONDS, SLACK * step.job * small.seconds):
            return f"{small.seconds:.3f} s to {large.seconds:.2f} s, for {step.job:.3g} times the job"
        if large.megabytes > max(NOTICED_MEGABYTES, SLACK * step.job * small.megabytes):
            return f"{small.megabytes:.0f} MB to {large.megabytes:.0f} MB, for {step.job:.3g} times the job"
        return None

    def jump(self, step: Step) -> str | None:
        """The same, but a fall counts too: it shows that the better route is taken too late."""
        small, large = self[step.small], self[step.large]
        # With more columns than rows every leverage is 1, so some methods have less to do.
        same_job = not large.refused and (step.small.columns < step.small.rows) == (
            step.large.columns < step.large.rows
        )
        falls = same_job and small.seconds > max(NOTICED_SECONDS, SLACK * large.seconds)
        return self.excess(step) or (
            f"{small.seconds:.2f} s down to {large.seconds:.3f} s" if falls else None
        )


class Outcome(NamedTuple):
    """What the trials of one method under one option found."""

    costs: dict[Size, Cost]
    flags: list[str]


def cross(method: str, option: str) -> Outcome:
    """Try the tenfold steps."""
    costs, flags = Costs(method, option), []
    if costs[SMALL].fault:
        flags.append(costs[SMALL].fault)
    elif not costs[SMALL].refused:
        for step in tenfold_steps(option):
            if flag := costs.confirmed(costs.excess, step):
                flags.append(f"{step}: {flag}")
    return Outcome(dict(costs), flags)


def doublings(start: Size, axis: str, end: int) -> list[Size]:
    """The sizes from `start` on, with one dimension doubled each time, up to `end`."""
    first = getattr(start, axis)
    return [start._replace(**{axis: first << i}) for i in range(20) if first << i <= end]


LADDERS = {
    "rows": doublings(Size(rows=100, columns=12), "rows", 500_000),
    "columns": doublings(Size(rows=300, columns=3), "columns", 1_600),  # on past the number of rows
    "levels": doublings(Size(rows=20_000, levels=7), "levels", 1_000),
    "groups": doublings(Size(rows=40_000, groups=4), "groups", 20_000),
    "decades": [Size(rows=40_000, columns=20, decades=decades) for decades in (1, 2, 3, 4, 6, 8)],
}
# The calls that have more than one route.
CLIMBED = [
    *product(["vif", "ols", "ridge", "loocv", "influence", "fit", "compare", "report"], ["plain"]),
    *product(["ridge"], ["groups", "time", "absorb", "by", "binomial"]),
    *product(["ols"], ["by", "absorb", "absorb two", "hc3", "cluster", "hac"]),
    ("glm", "binomial"),
]


def climb(method: str, option: str) -> Outcome:
    """Go up each ladder, as far as the calls stay quick."""
    costs, flags = Costs(method, option), []
    for axis, sizes in LADDERS.items():
        for small, large in pairwise(sizes if axis != "groups" or option in KEYED else []):
            if option == "by" and large.rows / large.groups <= large.columns + 1:
                break  # a stated limit: a group with no more rows than terms is solved on its own, in 1 ms
            # Poor conditioning can call for a second pass.
            step = Step(small, large, 2 if axis == "decades" else growth_of_job(option, small, large))
            if flag := costs.confirmed(costs.jump, step):
                flags.append(f"{step}: {flag}")
            if costs[large].seconds > LADDER_SECONDS or costs[large].fault:
                break
    return Outcome(dict(costs), flags)


def run(task: Callable[[str, str], Outcome], pairs: list[tuple[str, str]]) -> dict[tuple[str, str], Outcome]:
    """Share the pairs among fresh processes, which have no threads and so are safe to fork."""
    workers = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(workers, get_context("spawn"), initializer=warm_up) as pool:
        return dict(zip(pairs, pool.map(task, *zip(*pairs, strict=True)), strict=True))


def dearer_than_plain(outcomes: dict[tuple[str, str], Outcome], method: str, option: str) -> Iterator[str]:
    """Flag an option that costs far more than the plain call. `by=` may cost one such call for each group."""
    plain = outcomes[method, "plain"].costs
    for size, cost in outcomes[method, option].costs.items():
        usual = plain.get(size._replace(groups=SMALL.groups))
        if usual is None or usual.refused or cost.fault:
            continue
        allowed = max(OVER_PLAIN, size.groups) if option == "by" else OVER_PLAIN
        if cost.seconds > max(NOTICED_SECONDS, allowed * usual.seconds):
            where = Step(SMALL, size, 1)
            yield f"{str(where) or 'small'}: {cost.seconds:.2f} s, and {usual.seconds:.3f} s without it"


def show(results: Results, title: str, outcomes: dict[tuple[str, str], Outcome]) -> None:
    """Print each flag, and then their number."""
    flags = [
        f"`{pair[0]}` with {pair[1]}, {flag}" for pair, found in outcomes.items() for flag in found.flags
    ]
    for flag in flags:
        results.remark(flag)
    costs = [cost for found in outcomes.values() for cost in found.costs.values()]
    refused = sum(cost.refused for cost in costs)
    results.add(f"{title}, {len(costs):,} calls of which {refused} are refused: flags", len(flags), most=0)


def cliffs(results: Results):
    """Every method with every option, at ten times the size."""
    assert not untried_options(), f"Add {untried_options()} to OPTIONS."
    pairs = [
        (method, option)
        for method, option in product(METHODS, OPTIONS)
        if method in WITH_ERRORS or not ERROR_ARGUMENTS & set(OPTIONS[option])
    ]
    outcomes = run(cross, pairs)
    for (method, option), found in outcomes.items():
        found.flags.extend(dearer_than_plain(outcomes, method, option))
    show(results, f"{len(METHODS)} methods with {len(OPTIONS)} options", outcomes)


def switches(results: Results):
    """The calls that have several routes, across every switch between them."""
    show(results, "doubling the rows, columns, levels or groups", run(climb, CLIMBED))


if __name__ == "__main__":
    warm_up()
    for outcome in (cross(*sys.argv[1:]), climb(*sys.argv[1:])):
        for shape, measured in outcome.costs.items():
            remark = "refused" if measured.refused else measured.fault
            print(f"{shape}: {measured.seconds:.3f} s, {measured.megabytes:.0f} MB {remark}")
        print(*outcome.flags, sep="\n")
