"""Tell which rows a model uses: those with no gap and a weight above zero."""

from typing import Any

from .._blocks.coded import ones
from .._blocks.rows import Rows
from .._types import Array


def used_rows(rows: Rows, options: dict[str, Any]) -> Array | None:
    """Whether each of these rows is used; or None, without reading them, if all are.

    `options` are those with which the problem reads its blocks.
    """
    if not (options["screen"] or rows.weighted or rows.excluded):
        return None
    masks = rows.reduce(lambda block: [ones(block.values) > 0], keeps_codes=True, **options)
    return rows.xp.concatenate(masks)
