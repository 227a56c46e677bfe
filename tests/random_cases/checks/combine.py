"""Checks of the methods that read several terms together."""

import itertools
import re
from functools import cache
from math import comb

import numpy as np
from scipy import special

from ..claims import equal, same
from ..oracle import NoAnswer, Undecidable
from ..oracle.covariance import covariance, estimator
from ..oracle.encoding import reads
from ..oracle.likelihood import at_maximum
from ..oracle.span import lengths
from .infer import inference

MOST_PLAYERS = 6  # Shapley's sum fits every subset


def _weights(dense, text):
    """The weight of each column of [z, x] in a text such as "`a` - 2*`b`". All are missing if a term is."""
    weights = np.zeros(dense.design.shape[1])
    for sign, size, term in re.findall(r"(-?) ?(\d*)\*?`([^`]+)`", text):
        if term not in dense.labels:
            return weights * np.nan
        weights[dense.shown.start + dense.labels.index(term)] += float(sign + (size or "1"))
    return weights


def _along_first_component(dense, label):
    """The default combination of the terms that a label names."""
    places = {}
    for name in sorted(dense.names, key=len, reverse=True):
        if found := re.search(rf"(?<![\w(\[]){re.escape(name)}(?![\w:])", label):
            places[dense.names.index(name)] = found.start()
            label = label[: found.start()] + " " * len(name) + label[found.end() :]
    members = sorted(places, key=places.get)
    columns = dense.conventional.within[:, [dense.conventional.names.index(dense.names[j]) for j in members]]
    moves = np.linalg.svd(columns / lengths(columns), full_matrices=False)[2][0] * lengths(columns)
    weights = np.zeros(dense.design.shape[1])
    weights[dense.z.shape[1] + np.array(members)] = moves / moves[0]
    return weights


def _is_estimable(dense, weights):
    """Whether each combination is the same for all coefficients that fit equally well."""
    misses = np.nan_to_num(np.abs(weights @ dense.span.null) / (np.abs(weights) @ np.abs(dense.span.null)))
    if np.any((misses > 1e-11) & (misses < 1e-4)):
        raise Undecidable("a combination is estimable only to some digits")
    return ~(misses > 1e-11).any(axis=1) & ~np.isnan(weights).any(axis=1)


def contrast(dense, table, of=None, level=0.95, **errors):
    dense = at_maximum(dense)
    table = table[table["contrast"].notna()]
    if of is None and table.empty:
        return
    if of is None:
        weights = [_along_first_component(dense, label) for label in table["contrast"]]
    else:
        same("contrast", table["contrast"], of)
        weights = [_weights(dense, text) for text in of]
    weights = np.reshape(weights, (len(table), dense.design.shape[1]))
    estimable, rows = _is_estimable(dense, weights), np.nan_to_num(weights) @ estimator(dense)
    estimate = np.where(estimable, rows @ dense.weighted_y, np.nan)
    yield equal("estimable", table["estimable"], estimable)
    yield from inference(table, "estimate", estimate, covariance(dense, rows, **errors), level)


def _columns_of(dense, names):
    """The columns of x of a set, which names terms of the formula or the frame's columns that they read."""
    terms = [name for name in names if name in dense.terms]
    terms += [term for term in dense.terms if set(reads(term)) & (set(names) - set(terms))]
    return [j for j, term in enumerate(dense.owners) if term in terms]


def _span_with(dense, columns):
    return dense.span_of(columns=[*range(dense.z.shape[1]), *(dense.z.shape[1] + j for j in sorted(columns))])


def joint(dense, table, sets=None, **errors):
    dense = at_maximum(dense).conventional
    table = table[table["set"].notna()]
    if sets is not None:
        same("set", table["set"], sets)
    for row in table.itertuples():
        own = _columns_of(dense, sets[row.set] if sets else list(row.columns))
        others = _span_with(dense, set(range(len(dense.names))) - set(own))
        df = dense.span.rank - others.rank
        added = np.linalg.svd(others.residuals(dense.span.q), full_matrices=False)[0][:, :df].T
        estimates, f, p = added @ dense.weighted_y, np.nan, np.nan
        if df:
            errors_of_set = covariance(dense, added, **errors)
            f = _wald(estimates, errors_of_set) / df
            if np.isnan(f) and not np.isnan(row.f) and dense.has_light_rows:
                f = _wald_from_root(estimates, errors_of_set) / df
            p = special.chdtrc(df, f * df) if dense.model.family else special.fdtrc(df, errors_of_set.df, f)
        lost = np.nan if dense.model.family else estimates @ estimates / dense.total_ss
        yield equal(f"df of {row.set}", row.df, df)
        yield equal(f"f of {row.set}", row.f, f, unit=1)
        yield equal(f"p_value of {row.set}", *np.log(np.maximum([row.p_value, p], 1e-280)), unit=1)
        yield equal(f"r2_lost of {row.set}", row.r2_lost, lost, unit=1e-4)


def _wald(estimates, errors):
    """Wald's statistic. It is missing unless the covariance is known and positive definite."""
    if np.isnan(errors.se).any() or not errors.se.all():
        return np.nan
    values = np.linalg.eigvalsh(errors.matrix)
    if 1e-15 < values[0] / values[-1] < 1e-7:
        raise Undecidable("a covariance is nearly singular")
    return estimates @ np.linalg.solve(errors.matrix, estimates) if values[0] > 1e-15 * values[-1] else np.nan


def _wald_from_root(estimates, errors):
    """Light rows can leave a covariance regular although it is singular to 15 digits. Its root shows that."""
    if errors.root is None or np.isnan(errors.se).any():
        return np.nan
    axes, singular, _ = np.linalg.svd(errors.root, full_matrices=False)
    if len(singular) < len(estimates) or not singular[-1] > 1e-14 * singular[0]:
        return np.nan
    return np.square(estimates @ axes / singular).sum() * np.square(singular).sum() / errors.matrix.trace()


def importance(dense, table, sets=None):
    dense = dense.conventional
    if np.isnan(dense.total_ss):
        raise NoAnswer("constant")
    players = {name: _columns_of(dense, names) for name, names in (sets or {}).items()}
    taken = set().union(*players.values())
    players |= {term: own.tolist() for term, own in dense.terms.items() if own[0] not in taken}
    same("term", sorted(table["term"]), sorted(players))
    names, centred = table["term"].tolist(), dense.z_span.residuals(dense.weighted_y)

    @cache
    def r2(members):
        span = _span_with(dense, [j for name in members for j in players[name]])
        return np.square(span.q.T @ centred).sum() / dense.total_ss

    def gain(name, others):
        return r2(frozenset(others) | {name}) - r2(frozenset(others))

    def share(name):
        others, count = set(names) - {name}, len(names)
        subsets = (subset for size in range(count) for subset in itertools.combinations(others, size))
        return sum(gain(name, subset) / comb(count - 1, len(subset)) for subset in subsets) / count

    first = names[:MOST_PLAYERS]
    yield equal("r2_alone", table["r2_alone"][: len(first)], [gain(name, ()) for name in first], unit=1)
    last = [gain(name, set(names) - {name}) for name in first]
    yield equal("r2_last", table["r2_last"][: len(first)], last, unit=1)
    yield equal("the sum of r2", table["r2"].sum(skipna=False), r2(frozenset(names)), unit=1)
    if len(names) <= MOST_PLAYERS:
        yield equal("r2", table["r2"], [share(name) for name in names], unit=1)
        yield equal("r2_se", table["r2_se"], 0.0, where=table["r2"].notna())
