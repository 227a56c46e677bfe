"""Which columns to drop. Everything here works on columns sorted by name, so their order cannot matter."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .._core.equations import exact_equations
from .._core.linalg import lengths
from .._core.problem import Problem
from .._errors import CollinError, listing
from .._table import Table, TextLists, Texts
from .._types import Floats, Name
from .vif import log_vifs, log_volume

TIE = 1e-6  # values this close, relatively, go by name
REFRESH = np.log(1e8)  # the inverse is computed afresh once the worst VIF has fallen this far
EXPLAINING_SHARE = 0.5  # of the largest partial correlation


class Step(NamedTuple):
    """One dropped column. VIFs are adjusted for degrees of freedom."""

    dropped: Name
    vif: float
    explained_by: list[Name]
    max_vif_before: float


def prune(problem: Problem, max_vif: float, keep: Collection[Name], method: str) -> tuple[list[Step], float]:
    """The steps, and the largest VIF that is left."""
    names = problem.terms.columns
    order = sorted(range(len(names)), key=lambda i: (names[i] not in keep, str(names[i]), repr(names[i])))
    problem, kept = problem.select(order), sum(name in keep for name in names)
    limit = np.log(max_vif) + 1e-12
    if kept:
        logs = _adjusted(problem.select(range(kept)))
        if (over := np.flatnonzero((logs > limit) | np.isinf(logs))).size:
            raise CollinError(
                "keep= cannot be honoured: with only the kept columns left, "
                f"{listing(problem.terms.columns[i] for i in over)} "
                f"would still have a VIF of up to {np.exp(logs.max()):.4g}. Keep fewer of them"
                f"{'' if np.isinf(logs.max()) else ', or raise max_vif'}."
            )
    if method == "qr":
        problem = problem.select(_pivot_order(problem, kept))
    steps: list[Step] = []
    problem = _drop_exact(problem, steps)
    if not problem.size:
        return steps, np.nan
    state = _Remaining(problem)
    for column in _rejected(problem, kept, limit) if method == "qr" else _worst(state, kept, limit):
        steps.append(state.drop(column))
    return steps, float(np.exp(state.logs.max()))


def step_table(steps: list[Step], last: float) -> Table:
    """The result of `prune_steps`."""
    after = [*(step.max_vif_before for step in steps), last][1:]
    return Table(
        {"step": np.arange(1, len(steps) + 1)},
        {
            "dropped": Texts(step.dropped for step in steps),
            "vif": np.array([step.vif for step in steps], dtype=float),
            "explained_by": TextLists(step.explained_by for step in steps),
            "max_vif_after": np.array(after, dtype=float),
        },
    )


def _adjusted(problem: Problem) -> Floats:
    return log_vifs(problem) / problem.terms.widths


def _last_best(values: Floats) -> int:
    return int(np.flatnonzero(values >= values.max() - TIE)[-1])


def _drop_exact(problem: Problem, steps: list[Step]) -> Problem:
    """Drop the later column of each exact dependency. Kept columns come first, and so stay."""
    while problem.size and not problem.full_rank:
        terms, first = problem.terms, int(problem.intercept)
        partners: dict[int, set[int]] = {}
        for equation in exact_equations(problem):
            others = equation.others[equation.others >= first] - first
            partners.setdefault(int(terms.owners[equation.pivot - first]), set()).update(
                terms.owners[others].tolist()
            )
        # A categorical may take independent terms with it, which can set other columns free.
        wide = [column for column in partners if terms.widths[column] > 1]
        dropped = [min(wide)] if wide else sorted(partners, reverse=True)
        for column in dropped:
            explained = [terms.columns[i] for i in sorted(partners[column] - {column})]
            steps.append(Step(terms.columns[column], np.inf, explained, np.inf))
        problem = problem.select(np.setdiff1d(np.arange(len(terms.columns)), dropped).tolist())
    return problem


class _Remaining:
    """The inverse root of the columns still in. A drop projects it, at the cost of one rank-one update."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._terms = problem, problem.terms
        self.active = np.ones(len(self._terms.columns), dtype=bool)
        self._volumes = {
            i: log_volume(problem.unit[:, self._terms.of(i)])
            for i in np.flatnonzero(self._terms.widths > 1).tolist()
        }
        self._refresh()

    def _refresh(self) -> None:
        columns = np.flatnonzero(self.active).tolist()
        self._places = self._terms.of(*columns)
        self._rows = np.ascontiguousarray(self._problem.select(columns).basis.inverse)
        self._measure()
        self._fresh = self.logs.max()

    def _own(self, column: int) -> slice:
        start = int(np.searchsorted(self._places, self._terms.starts[column]))
        return slice(start, start + self._terms.widths[column])

    def _measure(self) -> None:
        """The logarithm of each column's adjusted VIF; -inf for one that is out."""
        self.logs = np.full(len(self.active), -np.inf)
        self._squares = np.einsum("ij,ij->i", self._rows, self._rows)
        self.logs[self._terms.owners[self._places]] = np.log(self._squares)
        for column, volume in self._volumes.items():
            if self.active[column]:
                self.logs[column] = (
                    volume + log_volume(self._rows[self._own(column)].T)
                ) / self._terms.widths[column]
        self.logs[~self.active] = -np.inf

    def partial_correlations(self, column: int) -> tuple[Floats, Floats, Floats]:
        """Each other column's largest partial correlation with this one, and the projection behind it."""
        axes = np.linalg.qr(self._rows[self._own(column)].T)[0]
        shared = self._rows @ axes
        strength, owners = np.zeros(len(self.active)), self._terms.owners[self._places]
        alive = self.active[owners] & (owners != column)
        np.maximum.at(strength, owners[alive], lengths(shared[alive].T) / np.sqrt(self._squares[alive]))
        return strength, shared, axes

    def drop(self, column: int) -> Step:
        """Take a column out."""
        names, (strength, shared, axes) = self._terms.columns, self.partial_correlations(column)
        explaining = np.flatnonzero((strength >= EXPLAINING_SHARE * strength.max()) & (strength > 0))
        explaining = explaining[np.argsort(-np.round(strength[explaining], 6), kind="stable")]
        step = Step(
            names[column], np.exp(self.logs[column]), [names[i] for i in explaining], np.exp(self.logs.max())
        )
        self.active[column] = False
        self._rows -= shared * axes.T if shared.shape[1] == 1 else shared @ axes.T
        self._measure()
        if self.logs.max() < self._fresh - REFRESH or 4 * self._terms.widths[self.active].sum() < 3 * len(
            self._rows
        ):
            self._refresh()
        return step


def _worst(state: _Remaining, kept: int, limit: float) -> Iterator[int]:
    """The column of largest VIF; if only kept ones are over the limit, the column that inflates them most."""
    while state.logs.max() > limit:
        if state.logs[kept:].max() > limit:
            yield kept + _last_best(state.logs[kept:])
        else:
            strength = state.partial_correlations(_last_best(state.logs[:kept]))[0]
            yield kept + _last_best(np.where(state.active, strength, -1.0)[kept:])


def _pivot_order(problem: Problem, kept: int) -> list[int]:
    """Columns in the order of a pivoted QR: next is always the one that those before explain least."""
    terms, left = problem.terms, problem.unit.copy()
    waiting = np.ones(len(terms.columns), dtype=bool)
    order: list[int] = []
    while waiting.any():
        squares = np.where(lengths(left) > problem.tolerance, np.einsum("ij,ij->j", left, left), 0.0)
        share = np.where(waiting, np.add.reduceat(squares, terms.starts) / terms.widths, -1.0)
        if len(order) >= kept and not share.max() > 0:
            break
        column = len(order) if len(order) < kept else int(np.argmax(share >= share.max() * (1 - TIE)))
        for term in terms.of(column):
            length = np.linalg.norm(left[:, term])
            if length > problem.tolerance[term]:
                axis = left[:, term] / length
                left -= np.outer(axis, axis @ left)
        waiting[column] = False
        order.append(column)
    return order + np.flatnonzero(waiting).tolist()


def _rejected(problem: Problem, kept: int, limit: float) -> list[int]:
    """Take each column in turn if every VIF then stays within the limit. The others, last first."""
    terms, unit = problem.terms, problem.unit
    axes, inverse = np.zeros((2, problem.size, problem.size))
    volumes = [log_volume(unit[:, terms.of(i)]) if width > 1 else 0.0 for i, width in enumerate(terms.widths)]
    squares, count = np.zeros(problem.size), 0
    taken: dict[int, slice] = {}  # the rows of the inverse that belong to each column
    rejected = []
    for column, width in enumerate(terms.widths):
        known, new = axes[:, :count], slice(count, count + width)
        own = unit[:, terms.of(column)]
        inside = known.T @ own
        outside = own - known @ inside
        axes[:, new], corner = np.linalg.qr(outside - known @ (known.T @ outside))
        inverse[new, new] = np.linalg.inv(corner)
        inverse[:count, new] = -inverse[:count, :count] @ inside @ inverse[new, new]
        trial, grown = taken | {column: new}, squares + np.square(inverse[:, new]).sum(axis=1)
        single = np.array([rows.start for i, rows in trial.items() if terms.widths[i] == 1], dtype=int)
        logs = [
            (volumes[i] + log_volume(inverse[rows, : new.stop].T)) / terms.widths[i]
            for i, rows in trial.items()
            if terms.widths[i] > 1
        ]
        if column < kept or np.append(np.log(grown[single]), logs).max() <= limit:
            taken, squares, count = trial, grown, new.stop
        else:
            inverse[:, new] = 0.0
            rejected.append(column)
    return rejected[::-1]
