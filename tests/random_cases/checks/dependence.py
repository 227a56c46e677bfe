"""Checks of the methods that say which terms depend on which.

Which term is a pivot and which are members is a convention, so the checks take those from the result. They
then require the count of dependencies, and every figure of each, to be right.
"""

import numpy as np

from ..claims import at_most, equal, require, same
from ..oracle.inflation import adjusted_vifs, independent, uncentred
from ..oracle.likelihood import at_maximum
from ..oracle.span import inverse, lengths


def _indices(dense):
    """The finite condition indices, largest first."""
    columns = uncentred(dense)
    columns = columns[:, lengths(columns) > 0]
    singular = np.linalg.svd(columns / lengths(columns), compute_uv=False)[: len(independent(dense))]
    return singular[:1] / singular[::-1]


def _exact_pivots(dense):
    return [dense.labels[j - dense.shown.start] for j in dense.span.dropped if j >= dense.z.shape[1]]


def _regression(dense, pivot, others):
    """One labelled column on others: the coefficients, their spread, the residual sum of squares and R²."""
    columns = uncentred(dense)
    q, r = np.linalg.qr(columns[:, others])
    inside = q.T @ columns[:, pivot]
    rss = np.square(columns[:, pivot] - q @ inside).sum()
    total = np.square(dense.within[:, pivot - dense.has_intercept]).sum()
    return inverse(r) @ inside, lengths(inverse(r).T), rss, max(1 - rss / total, 0.0)


def dependencies(dense, table, index=30, center=False, max_vif=10):
    dense = at_maximum(dense)
    if center:
        dense = dense.conventional.with_intercept()
    table = table[table["kind"].notna()]
    exact, near = table[table["kind"] == "exact"], table[table["kind"] == "near"]
    same("pivots of exact dependencies", exact["pivot"], _exact_pivots(dense))
    null = dense.span.null[dense.shown][:, dense.span.dropped >= dense.z.shape[1]]
    for members, column in zip(exact["terms"], null.T, strict=True):
        want = [label for label, value in zip(dense.labels, column, strict=True) if value]
        same(
            "terms of an exact dependency", *(sorted(set(each) - {"(intercept)"}) for each in (members, want))
        )
    yield equal("exact condition_index", exact["condition_index"], np.inf)
    yield equal("exact r2", exact["r2"], 1.0)

    if center and dense.residual_df:
        named = {
            dense.owners[dense.names.index(name)]
            for row in table["terms"]
            for name in row
            if name in dense.names
        }
        unnamed = [value for term, value in adjusted_vifs(dense).items() if term not in named]
        yield at_most("VIF of a column in no equation", unnamed, max_vif)
    elif not center:
        indices = _indices(dense)
        yield equal("condition_index", near["condition_index"], indices[: len(near)])
        yield at_most("the threshold", np.full(len(near), index), indices[: len(near)])
        yield at_most("an index with no dependency", indices[len(near) :], index)
    for row in near.itertuples():
        pivot = dense.labels.index(row.pivot)
        others = {dense.labels.index(name) for name in row.terms} - {pivot}
        # The equation may have a constant although the intercept is no member.
        least = _regression(dense, pivot, sorted(others))[3]
        most = _regression(dense, pivot, sorted(others | {0}))[3] if dense.has_intercept else least
        nearest = min(least, most, key=lambda value: abs(value - row.r2))
        yield equal(f"r2 of {row.pivot}", row.r2, nearest, unit=1)


def auxiliary(dense, table, index=30):
    dense = at_maximum(dense)
    table = table[table["pivot"].notna()]
    pivots, exact = list(dict.fromkeys(table["pivot"])), _exact_pivots(dense)
    others = [j for j in independent(dense) if dense.labels[j] not in pivots]
    if not others:
        return
    require(pivots[: len(exact)] == exact, f"pivots: are {pivots}, and should start with {exact}")
    yield equal("near dependencies", len(pivots) - len(exact), (_indices(dense) > index).sum())
    sizes = lengths(uncentred(dense))
    for name in pivots:
        rows, pivot = table[table["pivot"] == name], dense.labels.index(name)
        same("term", rows["term"], [dense.labels[j] for j in others])
        coef, spread, rss, r2 = _regression(dense, pivot, others)
        yield equal(f"coef of {name}", rows["coef"], coef, unit=sizes[pivot] / sizes[others])
        if name in exact and not rows["se"].any():
            yield equal(
                f"r2 of {name}",
                rows["r2"],
                np.full(
                    len(rows), 1.0 if np.isnan(r2) or dense.is_constant[pivot - dense.has_intercept] else r2
                ),
            )
            continue
        se = spread * np.sqrt(rss / (dense.n - len(others) - dense.z_span.rank + dense.has_intercept))
        yield equal(f"se of {name}", rows["se"], se)
        yield equal(f"t of {name}", rows["t"], coef / se, unit=1)
        yield equal(f"r2 of {name}", rows["r2"], r2, unit=1)
