"""Checks of the methods that measure collinearity."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..claims import at_most, equal, same
from ..oracle import NoAnswer
from ..oracle.covariance import estimator, leverages
from ..oracle.encoding import CATEGORICAL, reads
from ..oracle.inflation import (
    adjusted_vifs,
    condition,
    independent,
    log_vif,
    log_volume,
    scaled_condition,
    uncentred,
)
from ..oracle.likelihood import at_maximum
from ..oracle.ridge import divisors
from ..oracle.span import lengths


def _with_partners(dense):
    """For each column of the frame: the terms made only of it and of those it shares a term with."""
    read = {term: set(reads(term)) for term in dense.terms}
    sets = {}
    for name in reads(" ".join(dense.terms)):
        partners = set().union(*(own for own in read.values() if name in own))
        sets[name] = np.concatenate([own for term, own in dense.terms.items() if read[term] <= partners])
    return sets


def vif(dense, table, per="term"):
    dense = at_maximum(dense).conventional
    sets = dense.terms if per == "term" else _with_partners(dense)
    same("term", table["term"], sets)
    logs = np.array([log_vif(dense, own) for own in sets.values()])
    df = np.array([len(own) for own in sets.values()])
    yield equal("vif", table["vif"], np.exp(logs))
    yield equal("df", table["df"], df)
    yield equal("vif_adjusted", table["vif_adjusted"], np.exp(logs / df))
    yield equal("tolerance", table["tolerance"], np.exp(-logs))
    yield equal("r2", table["r2"], 1 - np.exp(-logs), unit=1)
    if dense.model.absorb:
        centred = dense.root_w[:, None] * (dense.x - np.average(dense.x, axis=0, weights=dense.w))
        logs = [log_vif(dense, own, about=centred) for own in sets.values()]
        yield equal("vif_with_effects", table["vif_with_effects"], np.exp(logs))


def vdp(dense, table, center=False, scale="unit"):
    dense = at_maximum(dense)
    if center:
        dense = dense.conventional.with_intercept()
    columns = dense.span.matrix[:, dense.span.kept] @ dense.span.combinations  # dependencies are made exact
    if center or dense.model.absorb:
        labels, involved = dense.names, dense.involved
        columns = dense.z_span.residuals(columns[:, dense.z.shape[1] :]) * ~dense.is_constant
        rank = dense.span.rank - dense.z_span.rank
    else:
        labels, involved, rank = dense.labels, dense.span.involved, dense.span.rank
    if not rank:
        raise NoAnswer("varies|vary|zero")
    same("columns", table, ["component", "singular_value", "condition_index", *labels])
    intercepts = len(labels) - len(dense.names)
    sizes = np.where(lengths(columns) > 0, lengths(columns), 1.0)
    if scale == "std":
        sizes /= np.sqrt(dense.w.sum())
    elif scale != "unit":
        sizes = np.append(np.ones(intercepts), divisors(dense, scale))
    columns = columns / sizes
    order = np.argsort(-lengths(columns))
    _, singular, right = np.linalg.svd(columns[:, order], full_matrices=False)
    variances = np.square(right[:rank, np.argsort(order)] / singular[:rank, None])
    singular = np.append(singular[:rank], np.zeros(len(labels) - rank))
    yield equal("singular_value", table["singular_value"], singular)
    yield equal("condition_index", table["condition_index"], singular[0] / singular)
    # A term of an exact dependency has all its variance there. How several share it is a convention.
    proportions = table[labels].to_numpy(float)
    is_tied = np.isclose(singular[:rank, None], singular[:rank], rtol=1e-9, atol=0).sum(axis=1) > 1
    want = np.where(involved, 0, variances / variances.sum(axis=0))
    yield equal("proportions", proportions[:rank], want, unit=1, where=~is_tied[:, None])
    yield equal("proportions of exact dependencies", proportions[rank:].sum(axis=0), involved, unit=1)


def summary(dense, table):
    dense = at_maximum(dense)
    usual, got = dense.conventional, dict(zip(table["statistic"], table["value"], strict=True))
    count = len(usual.names)
    want = dict.fromkeys(["cond_raw", "cond_scaled", "cond_centered", "cond_standardized"], np.inf)
    log_det = -np.inf
    if not dense.involved.any():
        want["cond_raw"] = condition(uncentred(dense))
        want["cond_scaled"] = scaled_condition(uncentred(dense))
    if not usual.involved.any():  # a lone level in the place of the intercept is constant beside one
        centred = np.column_stack([usual.root_w, usual.within]) if usual.has_intercept else usual.within
        want["cond_centered"], want["cond_standardized"] = condition(centred), scaled_condition(centred)
        log_det = log_volume(usual.within / lengths(usual.within))
    if not usual.z.size:
        want["cond_centered"] = want["cond_standardized"] = np.nan
    multiplier = dense.n - usual.z_span.rank - (2 * count + 5) / 6
    chi2 = multiplier * abs(log_det) if count > 1 and multiplier > 0 else np.nan
    want["rows"], want["rank"] = dense.n, dense.span.rank
    want["terms"] = len(dense.names) + dense.z_span.rank
    want["max_vif"], want["det_corr"] = max(adjusted_vifs(usual).values()), np.exp(log_det)
    want["farrar_glauber_p"] = special.chdtrc(max(count * (count - 1) / 2, 1), chi2)
    for name, value in want.items():
        yield equal(name, got[name], value)
    yield equal("farrar_glauber_chi2", got["farrar_glauber_chi2"], chi2, unit=1)
    if not dense.model.weights:  # the manual does not say whether a row of weight zero counts as dropped
        yield equal("rows_dropped", got["rows_dropped"], (~dense.used).sum())


def corr(dense, table, partial=False):
    dense = at_maximum(dense).conventional
    same("term", table["term"], dense.names)
    unit = dense.within / lengths(dense.within)
    want, defined = unit.T @ unit, True
    if partial:
        rows = estimator(dense)[dense.z.shape[1] :]
        want = -(rows @ rows.T) / np.outer(lengths(rows.T), lengths(rows.T))
        want[dense.involved] = want[:, dense.involved] = np.nan
        np.fill_diagonal(want, np.where(dense.is_constant, np.nan, 1.0))
        defined = ~np.outer(dense.involved, dense.involved)
    yield equal("correlations", table[dense.names], want, unit=1, where=defined)


def per_row(dense, table):
    """The used rows of a result for each row. All others must be missing."""
    same("values in unused rows", [table[~dense.used].notna().to_numpy().sum()], [0])
    return table[dense.used]


def influence(dense, table, top=200, dfbetas=False):
    has_fit, dense = not dense.model.family, at_maximum(dense)
    columns = uncentred(dense)[:, independent(dense)]
    if not columns.size:
        raise NoAnswer("zero|var")
    table = per_row(dense, table)
    leverage, complement = leverages(dense)
    yield equal("leverage", table["leverage"], leverage, unit=1 / dense.n)

    examined = table["cond_without"].notna().to_numpy()
    same("rows with cond_without", [examined.sum()], [min(top or dense.n, dense.n)])
    yield at_most("leverage of a row that is not examined", leverage[~examined], leverage[examined].min())
    refits = [dense.with_rows(np.arange(dense.n) != row) for row in range(dense.n)]
    without = np.full(dense.n, np.nan)
    for row in np.flatnonzero(examined):
        if complement[row]:
            without[row] = scaled_condition(uncentred(refits[row])[:, independent(dense)])
        else:
            without[row] = np.inf
    ratio = without / scaled_condition(columns)
    yield equal("cond_without", table["cond_without"], without)
    yield equal("cond_change", table["cond_change"], ratio - 1, unit=1)
    effect = table["effect"].astype(object).fillna("")
    yield equal("effect hides", effect == "hides", ratio >= 2)
    yield equal("effect creates", effect == "creates", ratio <= 0.5)
    if has_fit:
        yield from _fit_measures(dense, table, refits, dfbetas)


def _fit_measures(dense, table, refits, dfbetas):
    """The measures of Belsley, Kuh and Welsch, from a real deletion of each row."""
    leverage, complement = leverages(dense)
    kept, rank, df = dense.span.kept, dense.span.rank, dense.residual_df
    variance = dense.residuals @ dense.residuals / df if dense.residuals.any() else np.nan
    missed, deleted_variance = np.full((2, dense.n), np.nan)
    for row in np.flatnonzero(complement):
        refit = refits[row]
        missed[row] = dense.weighted_y[row] - dense.span.matrix[row] @ estimator(refit) @ refit.weighted_y
        if df > 1 and variance > 0:
            deleted_variance[row] = refit.residuals @ refit.residuals / (df - 1)
    student = missed * np.sqrt(complement / deleted_variance)
    defined = deleted_variance != 0  # the other rows fit exactly, so the measures are infinite or just huge
    yield equal("student_resid", table["student_resid"], student, unit=1, where=defined)
    yield equal("cooks_d", table["cooks_d"], missed**2 * leverage / (rank * variance), unit=leverage / rank)
    yield equal("dffits", table["dffits"], student * np.sqrt(leverage / complement), unit=1, where=defined)
    yield equal(
        "covratio", table["covratio"], (deleted_variance / variance) ** rank / complement, where=defined
    )
    if dfbetas:
        rows = estimator(dense)
        changes = rows / lengths(rows.T)[:, None] * missed / np.sqrt(deleted_variance)
        changes[np.setdiff1d(np.arange(len(rows)), kept)] = np.nan
        got = table[[f"dfbetas_{label}" for label in dense.labels]].T
        yield equal("dfbetas", got, changes[dense.shown], unit=1, where=defined)


def sensitivity(dense, table, noise=0.01, repeats=100):
    has_fit, dense = not dense.model.family, at_maximum(dense)
    same("term", table["term"], dense.labels)
    places, involved = independent(dense), dense.span.involved[dense.shown]
    columns, rows = uncentred(dense)[:, places], estimator(dense)[dense.shown]
    largest, bound = np.full((2, len(dense.labels)), np.nan)
    if len(places):
        bound[:] = 2 * scaled_condition(columns)
    if len(places) > dense.has_intercept:
        inverse = rows[places] @ rows[places].T
        elasticities = (
            2 * rows[places, :, None] * inverse[:, None, :] * columns / inverse.diagonal()[:, None, None]
        )
        largest[places] = np.abs(elasticities[:, :, int(dense.has_intercept) :]).max(axis=(1, 2))
    yield equal("max_elasticity", table["max_elasticity"], np.where(involved, np.nan, largest))
    yield equal("elasticity_bound", table["elasticity_bound"], np.where(involved, np.nan, bound))
    if not has_fit:
        return
    coef = np.where(involved, np.nan, rows @ dense.weighted_y)
    yield equal("coef", table["coef"], coef, unit=lengths(rows.T) * np.linalg.norm(dense.residuals))
    yield at_most("sign_flips", table["sign_flips"], repeats, where=~involved)
    if dense.residual_df >= 10 and not dense.involved.any() and not dense.model.absorb:
        # Both sides are drawn at random, each to about 10%, and with fewer rows their tails are heavy.
        spread = _noisy_refits(dense, noise).std(axis=0, ddof=1)
        floor = 1e-4 * np.abs(coef)
        yield at_most("coef_sd", table["coef_sd"], 2 * spread + floor)
        yield at_most("half the coef_sd of real refits", spread / 2, table["coef_sd"] + floor)


def _noisy_refits(dense, noise):
    is_numeric = [not set(reads(term)) & set(CATEGORICAL.values()) for term in dense.owners]
    centred = replace(dense, z=np.ones((dense.n, 1))).within
    sizes = np.append(np.zeros(dense.z.shape[1]), noise * lengths(centred) * is_numeric / np.sqrt(dense.n))
    q, r = np.linalg.qr(
        dense.span.matrix + sizes * np.random.default_rng(0).normal(size=(60, *dense.design.shape))
    )
    return np.linalg.solve(r, (dense.weighted_y @ q)[:, :, None])[:, :, 0]
