"""Compute results that have a value for each row, such as residuals, wherever the rows are."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._blocks.coded import column
from .._blocks.groups import Key
from .._blocks.rows import Block, Rows
from .._core.problem import Problem
from .._core.transform import Transform
from .._design.design import Design
from .._passes import PerRow, each_group
from .._sources.base import Ledger, Partition, Source
from .._types import Array


def on_own_rows(problem: Problem, result: PerRow) -> PerRow:
    """Restate a result that was written for transformed blocks, so that it takes the frame's own rows."""
    transform = Transform(problem.transform.views)
    if not transform.views:
        return result
    places = [result.names.index(name) for name in result.levelled]
    after = partial(_finish, transform, result, problem.target, places)
    return replace(result, write=partial(_write, transform, result), after=after)


def _write(transform: Transform, result: PerRow, rows: Rows, out: list[Array]) -> None:
    result.write(transform.view(rows), out=out)


def _finish(
    transform: Transform, result: PerRow, target: int | None, places: list[int], rows: Rows, out: list[Array]
) -> None:
    """Take the result's own last step, then give back to fitted values what was taken out of the target."""
    transformed = transform.view(rows)
    if result.after is not None:
        result.after(transformed, out)
    if not places or target is None:
        return
    fitted = [out[i] for i in places]

    def add(block: Block, sign: float) -> list[Array]:
        return [values[block.span] + sign * column(block.values, target) for values in fitted]

    for view, sign in ((transformed, -1.0), (rows, 1.0)):
        view.scatter(partial(add, sign=sign), out=fitted, shift=np.zeros(view.width - 1), scaled=False)


def score_rows(source: Source, design: Design, results: Mapping[Key, PerRow], ledger: Ledger) -> Any:
    """The native frame of per-row results, given one result for each group."""
    words = next(iter(results.values())).words
    return source.per_row(design.names, partial(_score, design, results), words, ledger)


def _score(design: Design, results: Mapping[Key, PerRow], partition: Partition) -> dict[str, Array]:
    """The columns of the results in one partition. A row of a group without a result is missing."""
    frame = partition.frame
    names = dict.fromkeys(name for result in results.values() for name in result.names)
    columns = {name: frame.xp.full(len(frame), np.nan) for name in names}
    if len(frame):
        rows = design.rows(partition)
        for key, view in each_group(rows, results) if design.selection.by else [((), rows)]:
            results[key].fill(view, [columns[name] for name in results[key].names])
    return columns
