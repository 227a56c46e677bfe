"""Checks of the ridge family's methods under a binomial or Poisson family."""

import numpy as np

from ..claims import at_most, equal, same
from ..oracle import NoAnswer
from ..oracle.likelihood import mean_of
from ..oracle.penalised import Penalised
from ..oracle.ridge import mean_and_se, splits
from ..oracle.span import lengths
from .prediction import predictions
from .ridge import RULES, flags

APPROXIMATION = 0.01  # the manual promises leave-one-out deviance to within this share of real refits
SLACK = 1e-3  # under separation the manual lets the search settle for this much above the least deviance
HUGE = 1e100  # a Poisson rate overflows at a far row, and any deviance beyond this says the same
MOST_SEARCHED_SPLITS = 40  # with more, only the chosen lambda is refitted, since each refit is an iteration


def _fitted(dense, options, lams=()):
    """The oracle's fits. It raises NoAnswer if one of the lambdas has none."""
    key = repr(("penalised", options))
    if key not in dense.memo:
        dense.memo[key] = Penalised(dense, **options)
    for lam in [1.0, *lams]:
        if not isinstance(lam, str) and not dense.memo[key].has_fit(lam):
            raise NoAnswer("separat|converge")
    return dense.memo[key]


def _errors(fits, lam):
    """The held-out deviance, its standard error, and the held-out squared error."""
    dense = fits.dense
    eta = fits.refitted(lam) if fits.has_fit(lam) else np.full(dense.n, np.nan)
    deviance, se = mean_and_se(fits.deviances(eta), dense.w, splits(dense))
    if dense.has_intercept and not (np.ptp(dense.y) or dense.model.offset or np.isnan(deviance)):
        return 0.0, 0.0, 0.0  # the intercept predicts a constant target exactly
    return (
        deviance,
        se,
        mean_and_se((dense.y - mean_of(dense.model.family, eta)) ** 2, dense.w, splits(dense))[0],
    )


def _held_out(name, got, want, dense, size=None):
    """Real folds are exact. Leave-one-out is an approximation."""
    got, want = np.minimum([got, want], HUGE)
    size = want if size is None else size
    if dense.model.groups or dense.model.time or not np.isfinite([got, want]).all():
        return equal(name, got, want, size)
    return at_most(f"the miss of {name}", abs(got - want), APPROXIMATION * size)


def error_claim(name, got, dense, lam, measure):
    """The claim that a figure is the held-out "deviance" or "mse" of plain ridge."""
    deviance, _, mse = _errors(_fitted(dense, {}), lam)
    return _held_out(name, got, deviance if measure == "deviance" else mse, dense)


def _is_best(fits, lam):
    """The claims that no lambda a decade away, or at infinity, is clearly better."""
    if len(splits(fits.dense)) > MOST_SEARCHED_SPLITS or not lam > 0:
        return
    others = [np.inf, 10 * lam, lam / 10] if lam < np.inf else [1.0, 100.0]
    deviance = _errors(fits, lam)[0]
    bounds = {other: (1 + 2 * APPROXIMATION) * _errors(fits, other)[0] for other in {lam, *others}}
    if lam < np.inf and bounds[lam / 10] < deviance:
        bounds[lam / 10] += _given_up(fits, lam)
    yield at_most("the deviance of the chosen lambda", deviance, np.nanmin(list(bounds.values())))


def _given_up(fits, lam):
    """The deviance that the manual lets the search give up for a larger lambda, if 0 has no deviance."""
    if not np.isnan(_errors(fits, 0.0)[0]):
        return 0.0
    dense = fits.dense
    mean = np.average(dense.y, weights=dense.w)
    rarity = min(4 * (mean * (1 - mean) if dense.model.family == "binomial" else mean), 1.0)
    own, below = (np.average(fits.deviances(fits.eta(each)), weights=dense.w) for each in (lam, lam / 10))
    fits_alike = not fits.has_fit(0.0) and own - below <= rarity / dense.n
    return SLACK * rarity + (2 * _errors(fits, lam)[1] if fits_alike else 0.0)


def _fitted_by_rule(dense, options, lam):
    """Like `_fitted`, for a lambda that may be the name of a rule."""
    if lam in ("gcv", "hkb"):
        raise NoAnswer("least squares")
    fits = _fitted(dense, options, [lam])
    if not isinstance(lam, str):
        fits.coefficients(lam)  # so that a refusal is judged only if the oracle itself can find the fit
    elif np.isnan(_errors(fits, np.inf)[0]):
        raise NoAnswer("no answer")
    return fits


def _units(fits):
    """A slope counts as small beside one that moves the linear predictor by 1 for a standard deviation."""
    dense = fits.dense
    sizes = lengths(dense.within) / np.sqrt(dense.w.sum())
    slopes = 1 / np.where(sizes > 0, sizes, 1.0)
    return np.append(1 + np.abs(dense.x).mean(axis=0) @ slopes, slopes) if dense.has_intercept else slopes


def ridge(dense, table, lam="loocv", **options):
    fits, first = _fitted_by_rule(dense, options, lam), int(dense.has_intercept)
    same("term", table["term"], dense.labels)
    chosen = table["lam"].iloc[0]
    if lam == "loocv":
        yield from _is_best(fits, chosen)
    elif not isinstance(lam, str):
        yield equal("lam", chosen, lam)
    coef, step = fits.coefficients(chosen), fits.last_step(chosen)
    yield equal("coef", table["coef"], coef, _units(fits))
    yield equal(
        "coef_scaled",
        table["coef_scaled"][first:],
        coef[first:] * fits.penalty.scales,
        unit=(_units(fits)[first:] * fits.penalty.scales),
    )
    se = lengths(step.estimator(chosen).T)
    if chosen == 0:
        se[dense.span.involved] = np.nan
    yield equal("se", table["se"], se, 1e-3 * _units(fits))
    if dense.conventional is dense:
        vif = np.where(
            dense.involved & (chosen == 0), np.inf, np.square(se[first:] * lengths(step.dense.within))
        )
        yield equal("vif", table["vif"][first:], vif, unit=1e-6)


def ridge_path(dense, table, lams=None, **options):
    fits = _fitted(dense, options, lams or ())
    if 0 in (lams or ()):
        fits.coefficients(0)  # as in `_fitted_by_rule`
    same("columns", table, ["lam", *dense.labels])
    table = table.iloc[:: max(len(table) // 4, 1)]
    yield equal(
        "coefficients", table[dense.labels], [fits.coefficients(lam) for lam in table["lam"]], _units(fits)
    )


def _row(fits, row):
    deviance, se, mse = _errors(fits, row.lam)
    if fits.has_fit(row.lam):
        yield equal(f"df at {row.lam:g}", row.df, fits.last_step(row.lam).df(row.lam)[0], unit=1)
    yield _held_out(f"deviance at {row.lam:g}", row.deviance, deviance, fits.dense)
    yield _held_out(f"mse at {row.lam:g}", row.mse, mse, fits.dense)
    if hasattr(row, "deviance_se") and not deviance > HUGE:
        yield _held_out(f"deviance_se at {row.lam:g}", row.deviance_se, se, fits.dense, size=deviance)


def loocv(dense, table, lams=None, **options):
    check_splits = splits(dense)
    fits = Penalised(dense, **options)
    if lams is not None:
        same("lam", table["lam"], lams)
    best = table[table["best"].to_numpy(bool)]
    rows = table if lams is not None and len(check_splits) <= MOST_SEARCHED_SPLITS else best
    for row in rows.itertuples():
        yield from _row(fits, row)
    yield from flags(table, *(table[name].to_numpy(float) for name in ("deviance", "deviance_se", "lam")))
    if lams is None and len(best):
        yield from _is_best(fits, best["lam"].iloc[0])


def select_lambda(dense, table, **options):
    fits = Penalised(dense, **options)
    same("rule", table["rule"], RULES)
    yield equal("lam of the rules of least squares", table["lam"][2:], np.nan)
    yield equal("whether lam is missing", table["lam"][:2].isna(), np.isnan(_errors(fits, np.inf)[0]))
    for row in table[:2].dropna().itertuples():
        yield from _row(fits, row)


def fit(dense, result, lam=0.0, **options):
    _fitted_by_rule(dense, options, lam)
    yield from ridge(dense, result.coef, lam, **options)
    fits, lam = _fitted(dense, options), result.coef["lam"].iloc[0]
    got, step = dict(zip(result.stats["statistic"], result.stats["value"], strict=True)), fits.last_step(lam)
    deviance = np.average(fits.deviances(fits.eta(lam)), weights=dense.w)
    for name, want in {"rows": dense.n, "rank": dense.span.rank, "df": step.df(lam)[0], "lam": lam}.items():
        yield equal(name, got[name], want, unit=1)
    yield equal("deviance", got["deviance"], deviance, unit=1e-3)
    if dense.conventional is dense and np.ptp(dense.y):
        null = np.average(fits.deviances(_fitted(dense, {}).eta(np.inf)), weights=dense.w)
        yield equal("r2", got["r2"], 1 - deviance / null, unit=1)
    held_out, _, mse = _errors(fits, lam)
    yield _held_out("loo_deviance", got["loo_deviance"], held_out, dense)
    yield _held_out("loo_mse", got["loo_mse"], mse, dense)
    yield from predictions(dense, result, fits.coefficients(lam), step, lam)
