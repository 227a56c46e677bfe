"""Forward validation, against real refits on the earlier rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from frame_collinear import CollinError, CollinWarning
from frame_collinear._regression import fold_factors, times
from tests import oracles
from tests.data import correlated, split
from tests.oracles import close, near

pytestmark = pytest.mark.filterwarnings("ignore:The best of these")
LAMS = [0, 0.3, 20, np.inf]


def blocks_of(t):
    distinct = np.unique(t)
    later = distinct[-(-len(distinct) // 2) :]
    return np.array_split(later, min(20, len(later)))


def forecast_errors(x, y, t, lam, w=None, **options):
    """Each row's error when its block is predicted from all earlier rows; NaN in the first half."""
    errors, w = np.full(len(y), np.nan), np.ones(len(y)) if w is None else w
    options.setdefault("divisors", oracles.scales(x, w, options.get("intercept", True)))
    for block in blocks_of(t):
        train, test = t < block[0], np.isin(t, block)
        coef = oracles.ridge(x[train], y[train], lam, w[train], **options)
        errors[test] = y[test] - coef[0] - x[test] @ coef[1:]
    return errors


def forward(x, y, t, lam, w=None, **options):
    """The mean squared error over the predicted rows, and its standard error over the blocks."""
    errors, w = forecast_errors(x, y, t, lam, w, **options), np.ones(len(y)) if w is None else w
    tests = [np.isin(t, block) for block in blocks_of(t)]
    sums, weights = np.array([(w[test] @ errors[test] ** 2, w[test].sum()) for test in tests]).T
    mse = sums.sum() / weights.sum()
    return mse, np.linalg.norm(sums - weights * mse) / weights.sum() * (1 - 1 / len(tests)) ** -0.5


def shuffled_panel(times=47, units=2, columns=3):
    frame = correlated(times * units, columns, noise=0.3)
    return frame, np.random.default_rng(0).permutation(len(frame)) % times


@pytest.mark.filterwarnings("ignore:Dropped")
def test_an_unsorted_panel_with_weights_and_gaps(lib):
    frame, t = shuffled_panel()
    w = np.where(t == 40, 0.0, np.linspace(0.5, 2, len(t)))
    frame.loc[t == 3, "x1"] = np.nan  # so two of the times have no used row, and do not count
    used = (t != 40) & (t != 3)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(t, unit="D")
    model = lib(frame.assign(t=days, w=w)).model("y", time="t", weights="w")
    given = (*split(frame[used]), t[used])
    close(model.loocv(lams=LAMS)[["mse", "mse_se"]], [forward(*given, lam, w[used]) for lam in LAMS])
    rows = model.residuals(lam=0.3)[used]
    errors = forecast_errors(*given, 0.3, w[used])
    near(rows[["loo_resid", "loo_fitted"]].T, [errors, given[1] - errors])


@pytest.mark.parametrize("count", [4, 5, 9, 40, 41, 63])
def test_the_blocks_for_any_number_of_times(count):
    frame, t = shuffled_panel(count, 5)
    table = frame.assign(t=t / 4).collin.model("y", time="t").loocv(lams=1)
    close(table[["mse", "mse_se"]], [forward(*split(frame), t, 1)])


@pytest.mark.filterwarnings("ignore:With intercept=False")
@pytest.mark.parametrize("intercept", [True, False])
def test_a_penalty_that_leaves_something_free(intercept):
    frame, t = shuffled_panel()
    model = frame.collin.model("y", time=t, intercept=intercept)
    options = {"root": np.diff(np.eye(3), axis=0), "divisors": 1.0, "intercept": intercept}
    table = model.loocv(lams=LAMS, penalty="difference", scale=None)
    close(table["mse"], [forward(*split(frame), t, lam, **options)[0] for lam in LAMS])


def test_every_method_chooses_lambda_forward():
    frame, t = shuffled_panel(30, 1, 5)
    model, given = frame.collin.model("y", time=t), (*split(frame), t)
    lam = model.ridge()["lam"].iloc[0]
    least = forward(*given, lam)[0]
    assert least <= min(
        forward(*given, other)[0] for other in [*np.logspace(-3, 3, 25), lam * 1.01, lam / 1.01]
    )
    close(model.select_lambda().loc["loocv", ["lam", "mse"]], [lam, least])
    close(model.fit(lam="loocv").stats.loc[["lam", "loo_mse"], "value"], [lam, least])
    close(model.loocv().query("best")["mse"], [least])


def test_each_column_from_the_others():
    frame, t = shuffled_panel()
    x = split(frame)[0]
    table = frame.drop(columns="y").collin.model(time=t).loocv()
    close(table["mse"], [forward(np.delete(x, j, 1), x[:, j], t, 0)[0] for j in range(3)])


def test_each_group_has_its_own_times(each):
    frame, t = shuffled_panel(40, 3)
    part = (t < 25) & (np.arange(len(t)) % 2 == 0)
    table = each(frame.assign(t=t, part=part)).model("y", time="t", by="part").loocv(lams=2)
    close(table["mse"], [forward(*split(frame[own]), t[own], 2)[0] for own in (~part, part)])
    chosen = each(frame.assign(t=t, part=part)).model("y", time="t", by="part").ridge()["lam"].iloc[-1]
    close(chosen, frame[part].collin.model("y", time=t[part]).ridge()["lam"].iloc[0], 1e-6)


def test_more_columns_than_rows(each):
    frame, t = shuffled_panel(14, 1, 30)
    with pytest.warns(CollinWarning, match=r"too few to determine all 30 terms.*missing at lam = 0"):
        table = each(frame.assign(t=t)).model("y", time="t").loocv(lams=LAMS)
    close(table["mse"], [np.nan, *(forward(*split(frame), t, lam)[0] for lam in LAMS[1:])])


def test_a_level_that_first_appears_late(each):
    frame, t = shuffled_panel(20, 3)
    frame["late"] = (t >= 15) * 1.0
    model, given = each(frame.assign(t=t)).model("y", time="t"), (*split(frame), t)
    with pytest.warns(CollinWarning, match=r"first appears late.*missing at lam = 0"):
        close(model.loocv(lams=[0, 1])["mse"], [np.nan, forward(*given, 1)[0]])
    with pytest.warns(CollinWarning, match="missing for any lam"):
        assert model.loocv(lams=1, penalty={"late": 0})["mse"].isna().all()
    with pytest.warns(CollinWarning, match="loo_resid are missing there"):
        near(model.residuals()["loo_resid"], np.where(t == 15, np.nan, forecast_errors(*given, 0)))


def test_a_far_outlier_late_does_not_spoil_the_earlier_fits():
    frame, t = shuffled_panel(20, 3)
    frame.loc[np.argmax(t), "x1"] = 1e15
    rows = frame.collin.model("y", time=t).residuals(lam=1, scale=None)
    close(rows["loo_resid"], forecast_errors(*split(frame), t, 1, divisors=1.0))


def test_compare_chooses_lambda_forward_inside_each_block(each):
    frame, t = shuffled_panel(9, 8)
    x, y = split(frame)
    table = each(frame.assign(t=t)).model("y", time="t").compare()
    errors = []
    for (time,) in blocks_of(t):
        train = (x[t < time], y[t < time], t[t < time])

        def error(log_lam, train=train):
            return forward(*train, np.exp(log_lam))[0]

        start = min(np.arange(-9.0, 12), key=error)
        found = minimize_scalar(error, bounds=(start - 1, start + 1), options={"xatol": 1e-8}).x
        lam = np.exp(min([-np.inf, np.inf, found], key=error))
        coef = oracles.ridge(*train[:2], lam, divisors=train[0].std(axis=0))
        errors += list(y[t == time] - coef[0] - x[t == time] @ coef[1:])
    close(table.loc["ridge", "mse_nested"], np.mean(np.square(errors)), 1e-6)
    for column in ("mse", "mse_nested"):
        close(table.loc[["mean", "ols"], column], [forward(x, y, t, lam)[0] for lam in (np.inf, 0)])


def test_what_is_refused():
    frame, t = shuffled_panel(6, 10)
    with pytest.raises(CollinError, match=r"too few times.* 3 distinct values of 't'.*at least 4"):
        frame.assign(t=t % 3).collin.model("y", time="t").loocv()
    with pytest.raises(CollinError, match=r"too few times.*inside a fold needs at least 7"):
        frame.collin.model("y", time=t).compare()
    model = frame.assign(t=t, unit=np.arange(60) % 4).collin.model("y", time="t", absorb="unit")
    with pytest.raises(CollinError, match="forward validation cannot be used with absorb="):
        model.ridge()
    assert len(model.ridge(lam=1)) == 3


@pytest.mark.parametrize("kind", ["sound", "growing", "nearly dependent", "dependent", "late level"])
def test_scattered_blocks_of_many_rows_are_read_in_one_pass(monkeypatch, kind):
    frame, t = shuffled_panel(6, 4_000)
    if kind == "growing":  # the early rows hold too little of this column to be found by subtraction
        frame["x0"] = (frame["x0"] - frame["x0"].mean()) * np.where(t >= 3, 300.0, 1.0)
    elif kind != "sound":
        noise = np.random.default_rng(1).normal(size=len(t))
        twin = frame["x0"] + frame["x1"] + 1e-5 * noise * (kind == "nearly dependent")
        frame.insert(0, "extra", (t == 5) * 1.0 if kind == "late level" else twin)
    gathered, factorize = [], fold_factors.factorize
    monkeypatch.setattr(fold_factors, "factorize", lambda rows: gathered.append(1) or factorize(rows))
    w, lams = np.linspace(1, 2, len(t)), [1e-7, 1, 100] if kind == "nearly dependent" else [1, 100]
    table = frame.collin.model("y", time=t, weights=w).loocv(lams=lams)
    close(table[["mse", "mse_se"]], [forward(*split(frame), t, lam, w) for lam in lams])
    assert bool(gathered) == (kind == "late level")


@pytest.mark.parametrize(
    "values",
    [
        np.arange(500) // 3,
        np.arange(500) * 7 % 101 * 86_400 * 10**9 - 5,
        np.append(np.arange(500) * 7 % 101 * 10, [3, 20]),
        np.array([2**63 - 1, 5, -(2**63) + 1, 5]),
        np.array([0.5, -1.0, 0.5]),
        np.zeros(0, dtype=int),
    ],
)
def test_distinct_times_by_every_route(values):
    np.testing.assert_array_equal(times._distinct(values), np.unique(values))
