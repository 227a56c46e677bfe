"""Checks of ridge regression and its held-out errors.

Where the library chooses lambda, the checks take that lambda, require that it is as good as its rule says,
and check all other numbers at it.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..claims import at_most, equal, same
from ..oracle import NoAnswer
from ..oracle.encoding import CATEGORICAL, reads
from ..oracle.ridge import Ridge, held_out, mean_and_se, penalty_of, splits
from ..oracle.span import lengths
from .diagnose import per_row
from .prediction import predictions, target_unit

RULES = ["loocv", "1se", "gcv", "hkb", "lw", "ridgm", "sridg"]
MODELS = ["mean", "ols", "equal_weights", "ridge", "ridge_equal"]
MOST_NESTED_SPLITS = 10  # choosing lambda again in each fold takes the square of this many refits


def _least(values):
    return np.nan if np.isnan(values).all() else np.nanmin(values)


def _around(ridge, lam):
    """Lambdas that a minimiser must beat: a wide grid, and its own neighbours."""
    return np.append(ridge.grid(), [lam * 0.98, lam * 1.02])


def _floor(dense):
    """The unit of a squared error. Residuals have the digits of the target, so a tiny one has few."""
    return 1e-12 * np.square(dense.z_span.residuals(dense.weighted_y)).sum() / dense.w.sum()


def _spread(name, got, se, mse, dense):
    """A standard error is compared as a variance, whose root has half its digits where it is zero."""
    unit = np.fmax(2 * se**2, np.fmax(1e-3 * mse, _floor(dense)) ** 2)  # squaring doubles a relative error
    return equal(f"the square of {name}", np.square(got), se**2, unit)


def error_claim(name, got, dense, lam):
    """The claim that a figure is the held-out error of plain ridge."""
    return equal(name, got, held_out(dense).errors(lam)[0][0], _floor(dense))


def by_rule(dense, rule, lam, options):
    """The claims that `lam` is what a rule gives. It is missing where the rule has no answer."""
    ridge = Ridge(dense, penalty_of(dense, **options))
    if rule in ("loocv", "1se"):
        refits = held_out(dense, **options)
        mse = refits.errors(np.append(_around(ridge, lam), lam))[0]
        least = _least(mse[:-1])
        if rule == "1se" and not np.isnan(least):
            least += refits.errors(minimiser(refits))[1][0]
        yield at_most(f"the error of {rule}", mse[-1] if lam == lam else np.nan, least, _floor(dense))
        return
    if rule == "gcv":
        yield at_most(
            "the least gcv", ridge.gcv(lam)[0], _least(ridge.gcv(_around(ridge, lam))), _floor(dense)
        )
        return
    squares, target = ridge.singular[ridge.free_rank :] ** 2, ridge.target[ridge.free_rank :]
    if has_no_answer(dense, rule, options):
        yield equal(f"lam of {rule}", lam, np.nan)
        return
    variance, count = dense.residuals @ dense.residuals / dense.residual_df, len(squares)
    coefficients = target / np.sqrt(squares)

    def risk(lams):
        lams = np.minimum(lams, 1e100)[:, None]
        return ((variance * squares + (lams * coefficients) ** 2) / (squares + lams) ** 2).sum(axis=1)

    if not variance:
        yield equal(f"lam of {rule}", lam, 0.0)
    elif rule == "hkb":
        yield equal("lam of hkb", lam, count * variance / (coefficients @ coefficients))
    elif rule == "lw":
        yield equal("lam of lw", lam, count * variance * squares.mean() / (target @ target))
    elif rule == "sridg":
        yield at_most("the risk of sridg", risk(np.array([lam]))[0], risk(_around(ridge, lam)).min())
    else:
        left_side = (coefficients**2 / (variance * (1 / lam + 1 / squares))).sum()
        yield equal(
            "the equation of ridgm", left_side, count if target @ target > count * variance else np.nan
        )


def has_no_answer(dense, rule, options):
    """Whether a rule gives no lambda."""
    ridge = Ridge(dense, penalty_of(dense, **options))
    if rule in ("loocv", "1se"):
        return np.isnan(held_out(dense, **options).errors(ridge.grid())[0]).all()
    if rule == "gcv":
        return np.isnan(ridge.gcv(ridge.grid())).all()
    is_unique = dense.residual_df and not dense.involved.any()
    return not is_unique or ridge.rank == ridge.free_rank or np.isnan(dense.total_ss)


def minimiser(refits):
    """The lambda of least held-out error."""
    grid = refits.whole.grid()
    if len(grid) > 2:
        grid = np.concatenate(
            [[0], grid[1] * np.logspace(-16, -1, 16), grid[1:-1], grid[-2] * np.logspace(1, 6, 6), [np.inf]]
        )
    mse = refits.errors(grid)[0]
    if np.isnan(mse).all():
        return np.nan
    best = len(grid) - 1 - np.nanargmin(mse[::-1])
    # Beside an outlier a dip can be so narrow that the grid shows little of its depth.
    dips = [i for i in range(2, len(grid) - 2) if mse[i] * (1 + 1e-9) < min(mse[i - 1], mse[i + 1])]
    found = [_bottom(refits, *grid[i - 1 : i + 2]) for i in {*dips, best} if 1 < i < len(grid) - 2]
    return min([(mse[best], grid[best]), *found], key=lambda each: each[0])[1]


def _bottom(refits, low, lam, high):
    """The least error between two lambdas, and its lambda. The second search has the finer tolerance."""
    bounds = np.log([low / lam, high / lam])
    for _ in range(2):
        found = minimize_scalar(
            lambda log, lam=lam: refits.errors(lam * np.exp(log))[0][0],
            bounds=bounds,
            options={"xatol": 1e-6 * np.ptp(bounds)},
        )
        lam, bounds = lam * np.exp(found.x), 2e-6 * np.ptp(bounds) * np.array([-1, 1])
    return found.fun, lam


def _chosen(dense, lam, got, options):
    """The claims on the lambda of a result."""
    if isinstance(lam, str):
        yield from by_rule(dense, lam, got, options)
    else:
        yield equal("lam", got, lam)


def _sigma(ridge, lam):
    """The residual deviation of least squares or, where that has none, of the fit itself."""
    dense = ridge.dense
    if dense.residual_df:
        return np.sqrt(dense.residuals @ dense.residuals / dense.residual_df)
    return np.sqrt(ridge.residual_ss(lam)[0] / np.square(ridge.shrunk(lam)).sum())


def coefficient_units(ridge):
    """A slope counts as small beside the one with which its column alone would explain the target."""
    dense = ridge.dense
    sizes = np.where(dense.is_constant, lengths(dense.root_w[:, None] * dense.x), lengths(dense.within))
    sizes = np.where(sizes > 0, sizes, np.sqrt(dense.w.sum()))
    slopes = 1e-3 * np.linalg.norm(dense.z_span.residuals(dense.weighted_y)) / sizes
    if not dense.has_intercept:
        return slopes
    return np.append(np.abs(np.average(dense.x, axis=0, weights=dense.w)) @ slopes, slopes)


def ridge(dense, table, lam="loocv", **options):
    same("term", table["term"], dense.labels)
    chosen = table["lam"].iloc[0]
    yield from _chosen(dense, lam, chosen, options)
    fit, first = Ridge(dense, penalty_of(dense, **options)), int(dense.has_intercept)
    coef, units = fit.coefficients(chosen)[0, dense.shown], coefficient_units(fit)
    yield equal("coef", table["coef"], coef, units)
    scales = fit.penalty.scales
    yield equal("coef_scaled", table["coef_scaled"][first:], coef[first:] * scales, units[first:] * scales)
    if first:
        yield equal(
            "the scaled intercept",
            table["coef_scaled"].iloc[0],
            np.average(dense.y - dense.offset, weights=dense.w),
        )

    spread = lengths(fit.estimator(chosen)[dense.shown].T)
    usual = dense.conventional
    sizes = dict(zip(usual.names, lengths(usual.within), strict=True))
    se, vif = (
        spread * _sigma(fit, chosen),
        np.square(spread * [sizes.get(name, np.nan) for name in dense.labels]),
    )
    if usual is not dense:
        vif[dense.terms[dense.encoding.in_place_of_intercept]] = np.nan
    if chosen == 0:
        se[dense.span.involved[dense.shown]] = np.nan
        vif[first:][dense.involved] = np.inf
    if dense.model.absorb and chosen > 0:
        se[dense.is_constant] = vif[dense.is_constant] = np.nan
    yield equal("se", table["se"], se, units)
    yield equal("vif", table["vif"], vif, unit=1e-6)


def ridge_path(dense, table, lams=None, **options):
    same("columns", table, ["lam", *dense.labels])
    if lams is not None:
        same("lam", table["lam"], lams)
    fit = Ridge(dense, penalty_of(dense, **options))
    want = fit.coefficients(table["lam"].to_numpy(float))[:, dense.shown]
    yield equal("coefficients", table[dense.labels], want, coefficient_units(fit))


def flags(table, judged, se, order, unit=0.0):
    """`best` marks the least error, and `best_1se` the last by `order` within a standard error of that."""
    best, simplest = (np.flatnonzero(table[name].to_numpy(bool)) for name in ("best", "best_1se"))
    count = int(not np.isnan(judged).all())
    same("the number of best and best_1se rows", [len(best), len(simplest)], [count, count])
    if count:
        limit = judged[best[0]] + se[best[0]]
        yield at_most("the error of best", judged[best[0]], np.nanmin(judged), unit)
        yield at_most("the error of best_1se", judged[simplest[0]], limit, unit)
        simpler = (order > order[simplest[0]]) & ~np.isnan(judged)
        yield at_most("the limit of best_1se", np.full(simpler.sum(), limit), judged[simpler], unit)


def loocv(dense, table, lams=None, **options):
    refits, got = held_out(dense, **options), table["lam"].to_numpy(float)
    if lams is not None:
        same("lam", got, lams)
    mse, se = refits.errors(got)
    yield equal("df", table["df"], refits.whole.df(got), unit=1)
    yield equal("mse", table["mse"], mse, _floor(dense))
    yield _spread("mse_se", table["mse_se"], se, mse, dense)
    yield equal("r2", table["r2"], 1 - mse * dense.w.sum() / dense.total_ss, unit=1)
    yield equal("gcv", table["gcv"], refits.whole.gcv(got), _floor(dense))
    yield from flags(table, table["mse"].to_numpy(float), table["mse_se"].to_numpy(float), got, _floor(dense))
    if lams is None and table["best"].any():
        yield from by_rule(dense, "loocv", got[table["best"].to_numpy(bool)][0], options)


def loocv_of_columns(dense, table, lams=0.0, **options):
    """`loocv` without a target: each numeric column on all the others."""
    dense = dense.conventional
    numeric = [
        term
        for term, own in dense.terms.items()
        if len(own) == 1 and not set(reads(term)) & set(CATEGORICAL.values())
    ]
    if not numeric:
        raise NoAnswer("numeric")
    same("term", table["term"], numeric)
    for row in table.head(3).itertuples():  # each costs a refit for every row
        j = dense.names.index(row.term)
        other = dense.with_columns(np.delete(np.arange(len(dense.names)), j))
        other = replace(other, y=dense.x[:, j], y_rounding=dense.x_rounding[:, j], offset=np.zeros(dense.n))
        refits, floor = held_out(other, **options), _floor(other)
        (mse,), (se,) = refits.errors(lams)
        yield equal(f"df of {row.term}", row.df, refits.whole.df(lams)[0], unit=1)
        yield equal(f"mse of {row.term}", row.mse, mse, floor)
        yield _spread(f"mse_se of {row.term}", row.mse_se, se, mse, other)
        yield equal(f"r2 of {row.term}", row.r2, 1 - mse * dense.w.sum() / other.total_ss, unit=1)
        yield equal(f"gcv of {row.term}", row.gcv, refits.whole.gcv(lams)[0], floor)


def select_lambda(dense, table, **options):
    same("rule", table["rule"], RULES)
    refits, lams = held_out(dense, **options), table["lam"].to_numpy(float)
    for rule, lam in zip(RULES, lams, strict=True):
        yield from by_rule(dense, rule, lam, options)
    known = ~np.isnan(lams)
    yield equal("df", table["df"], np.where(known, refits.whole.df(lams), np.nan), unit=1)
    yield equal("mse", table["mse"], np.where(known, refits.errors(lams)[0], np.nan), _floor(dense))


def shrinkage(dense, table, lam, **options):
    fit, first = Ridge(dense, penalty_of(dense, **options)), dense.z_span.rank
    zeros = np.zeros(min(len(dense.names), dense.n - first) - (fit.rank - first))
    singular = np.append(fit.singular[first:], zeros)
    squares = np.where(np.isfinite(singular), singular**2, np.nan)
    yield equal("singular_value", table["singular_value"], singular)
    yield equal("variance_share", table["variance_share"], squares / np.nansum(squares))
    yield equal("factor", table["factor"], np.append(fit.kept(lam)[0, first:], zeros))


def compare(dense, table, penalty=None, scale="auto"):
    if dense.n < 3 or len(splits(dense)) < 3 or (dense.model.time and dense.key("t").max() < 6):
        raise NoAnswer("3|three|times")
    same("model", table["model"], MODELS)
    tuned = [{"penalty": penalty, "scale": scale}, {"penalty": "equal", "scale": scale}]
    options = [{}, {}, {"penalty": "equal"}, *tuned]
    lams = table["lam"].to_numpy(float)
    same("lam", lams[:3], [np.inf, 0, np.inf])
    for row, own in zip(table.itertuples(), options, strict=True):
        refits = held_out(dense, **own)
        (mse,), (se,) = refits.errors(row.lam)
        if row.model.startswith("ridge"):
            for claim in by_rule(dense, "loocv", row.lam, own):
                yield claim._replace(name=f"the least error of {row.model}")
        if np.isnan(row.lam):
            continue
        yield equal(f"df of {row.model}", row.df, refits.whole.df(row.lam)[0], unit=1)
        yield equal(f"mse of {row.model}", row.mse, mse, _floor(dense))
        yield _spread(f"mse_se of {row.model}", row.mse_se, se, mse, dense)
        if dense.model.absorb:
            yield equal(f"mse_nested of {row.model}", row.mse_nested, np.nan)
        elif not row.model.startswith("ridge"):
            yield equal(f"mse_nested of {row.model}", row.mse_nested, mse, _floor(dense), where=mse == mse)
        elif len(refits.splits) <= MOST_NESTED_SPLITS and dense.residual_df > 3:
            # A minimum fixes its lambda to only half the digits, and other rows' errors move with lambda.
            nested = _nested_error(dense, own)
            yield equal(
                f"mse_nested of {row.model}",
                row.mse_nested,
                nested,
                unit=1e4 * nested,
                where=nested == nested,
            )
    judged = table["mse" if dense.model.absorb else "mse_nested"].to_numpy(float)
    count = int(not np.isnan(judged).all())
    same("the number of best and best_1se rows", table[["best", "best_1se"]].sum(), [count, count])
    if count:
        yield at_most("the error of best", judged[table["best"].to_numpy(bool)][0], np.nanmin(judged))


def _nested_error(dense, options):
    """The held-out error when the scales and lambda are chosen again from each training set."""
    squares = np.full(dense.n, np.nan)
    for train, test in splits(dense):
        try:
            refits = held_out(dense.with_rows(train), **options)
        except NoAnswer:
            return np.nan
        lam = minimiser(refits)
        ranks = [dense.with_rows(train).span_of(inner).rank for inner, _ in refits.splits]
        if min(ranks) < dense.span.rank:  # so few rows can leave the curve flat, and lambda a matter of ties
            return np.nan
        squares[test] = (
            (dense.y - dense.offset)[test] - dense.design[test] @ refits.whole.coefficients(lam)[0]
        ) ** 2
    return mean_and_se(squares, dense.w, splits(dense))[0]


def residuals(dense, table, lam=0.0, **options):
    table, refits = per_row(dense, table), held_out(dense, **options)
    fit = refits.whole
    resid = (dense.residuals + fit.basis @ (fit.shrunk(lam)[0] * fit.target)) / dense.root_w
    missed, unit = refits.residuals(lam)[0], target_unit(dense)
    # Of the two ways to a fitted value, the one that cancels fewer digits is taken.
    explained = fit.basis @ (fit.kept(lam)[0] * fit.target) / dense.root_w
    fitted = np.where(np.abs(explained) < 1e-3 * np.abs(resid), dense.offset + explained, dense.y - resid)
    yield equal("fitted", table["fitted"], fitted, unit)
    yield equal("resid", table["resid"], resid, unit)
    yield equal("leverage", table["leverage"], np.square(fit.basis) @ fit.kept(lam)[0])
    yield equal("loo_fitted", table["loo_fitted"], dense.y - missed, unit)
    yield equal("loo_resid", table["loo_resid"], missed, unit)


def fit(dense, result, lam=0.0, **options):
    yield from ridge(dense, result.coef, lam, **options)
    lam, refits = result.coef["lam"].iloc[0], held_out(dense, **options)
    whole, free = refits.whole, dense.conventional.z_span.rank
    (df,), (left,), (rss,) = whole.df(lam), whole.residual_df(lam), whole.residual_ss(lam)
    rss *= not whole.needs_no_penalised_term
    unexplained = rss / dense.total_ss
    got = dict(zip(result.stats["statistic"], result.stats["value"], strict=True))
    for name, want in {"rows": dense.n, "rank": whole.rank, "df": df, "lam": lam}.items():
        yield equal(name, got[name], want)
    yield equal("sigma", got["sigma"], np.sqrt(rss / left))
    yield equal("r2", got["r2"], 1 - unexplained, unit=1)
    yield equal("r2_adjusted", got["r2_adjusted"], 1 - unexplained * (dense.n - free) / left, unit=1)
    f = (1 - unexplained) / (df - free) / (unexplained / left) if df > free else np.nan
    yield equal("f", got["f"], f, unit=1)
    yield equal("loo_mse", got["loo_mse"], refits.errors(lam)[0][0], _floor(dense))
    yield from predictions(dense, result, whole.coefficients(lam)[0], whole, lam)
