"""Robust, clustered and HAC standard errors: against R's sandwich, and against a dense calculation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from frame_collinear import CollinError, CollinWarning
from frame_collinear._regression import cells
from frame_collinear._regression.cell_sums import default_lags
from tests.data import independent
from tests.libraries import warnings_of
from tests.oracles import close


def economy(firms=12, years=30):
    """An unsorted, unbalanced panel with errors that last, and targets of each family."""
    random = np.random.default_rng(7)
    firm, year = np.divmod(np.arange(firms * years), years)
    a, b, noise = random.normal(size=(3, firms, years)).cumsum(axis=2).reshape(3, -1) / 3
    y = 0.5 * a - 0.3 * b + noise + random.normal(size=len(a))
    frame = pd.DataFrame({"a": a, "b": a + b, "y": y, "firm": firm, "year": 1990 + year})
    frame = frame.assign(w=random.integers(1, 4, len(a)), sold=(y > 0) * 1, count=np.rint(np.exp(y / 3)))
    return frame.iloc[random.permutation(len(a))[: len(a) * 9 // 10]].reset_index(drop=True)


# The standard errors of a and b by R's sandwich 3.0.2. HAC is NeweyWest(prewhite = FALSE, adjust = TRUE) for
# the series and vcovPL(adjust = TRUE) for the panel; the others are vcovHC and vcovCL.
LOGISTIC = {"y": "sold ~ a + b", "family": "binomial", "weights": "w"}
POISSON = {"y": "count ~ a + b", "family": "poisson"}
HAC = {"y": "y ~ a + b", "time": "year", "cov": "hac"}
R_CASES = {
    "series": (HAC, [0.240653289, 0.129970442]),
    "series, weighted": (HAC | {"lags": 9, "weights": "w"}, [0.3050583741, 0.1694057311]),
    "series, logistic": (HAC | LOGISTIC | {"weights": None}, [0.9887920232, 0.7839158362]),
    "panel": (HAC, [0.112013348, 0.09844922708]),
    "panel, effects": (
        HAC | {"y": "y ~ a + b | firm + year", "lags": 5, "weights": "w"},
        [0.09003060673, 0.0706134114],
    ),
    "panel, Poisson": (HAC | POISSON, [0.0321552996, 0.03397686009]),
    "logistic, hc0": (LOGISTIC | {"cov": "hc0"}, [0.1689327643, 0.09215196822]),
    "logistic, hc1": (LOGISTIC | {"cov": "hc1"}, [0.1697203339, 0.09258158346]),
    "logistic, hc2": (LOGISTIC | {"cov": "hc2"}, [0.1703536501, 0.09296370625]),
    "logistic, hc3": (LOGISTIC | {"cov": "HC3"}, [0.1717950471, 0.0937863013]),
    "logistic, clusters": (LOGISTIC | {"cluster": "firm"}, [0.6184609891, 0.3115356822]),
    "logistic, clusters, hc1": (LOGISTIC | {"cluster": "firm", "cov": "hc1"}, [0.6203846671, 0.3125046913]),
    "Poisson, two keys": (POISSON | {"cluster": ["firm", "year"]}, [0.1630600279, 0.08863305893]),
    "Poisson, offset": (
        POISSON | {"y": "count ~ a + b + offset(log(w))", "cov": "hc3"},
        [0.06074116675, 0.0342491707],
    ),
}


def check_against_r(library, name):
    options, expected = R_CASES[name]
    model = library(economy(1, 120) if name.startswith("series") else economy()).model(**options)
    table = model.glm() if "family" in options else model.ols()
    close(table.loc[["a", "b"], "se"], expected, 1e-7)


@pytest.mark.parametrize("name", R_CASES)
def test_errors_match_r(name):
    check_against_r(lambda frame: frame.collin, name)


@pytest.mark.parametrize("name", ["series, weighted", "panel, effects", "Poisson, two keys"])
def test_errors_match_r_on_every_library(lib, name):
    check_against_r(lib, name)


@pytest.mark.parametrize("name", ["series, weighted", "panel, effects", "Poisson, two keys"])
def test_cells_read_in_windows_give_the_same_errors(each, name, monkeypatch):
    windows, totals = set(), cells.cell_totals

    def spy(rows, window, **options):
        windows.add((window.key.name, window.start))
        return totals(rows, window=window, **options)

    monkeypatch.setattr(cells, "cell_totals", spy)
    monkeypatch.setattr(cells, "WINDOW_VALUES", {"series, weighted": 21, "panel, effects": 20}.get(name, 300))
    check_against_r(each, name)
    assert len(windows) > 2


def dense_hac_covariance(frame, lags):
    """The definition, as a sum over all pairs of rows."""
    x = np.column_stack([np.ones(len(frame)), frame[["a", "b"]]])
    pulls = np.linalg.pinv(x)
    scores = pulls * (frame["y"] - x @ (pulls @ frame["y"])).to_numpy()
    steps = np.unique(frame["year"], return_inverse=True)[1]
    bartlett = np.maximum(1 - np.abs(steps[:, None] - steps) / (lags + 1), 0)
    return scores @ bartlett @ scores.T * len(x) / (len(x) - 3)


def dense_hac(frame, lags):
    return np.sqrt(np.diag(dense_hac_covariance(frame, lags)))


def test_hac_counts_only_the_times_of_each_groups_used_rows(each):
    frame = economy(6, 30).assign(half=lambda df: df["firm"] % 2, w=lambda df: (df["year"] != 1994) * 1.0)
    frame.loc[(frame["half"] == 1) & frame["year"].isin([1990, 2000, 2019]), "a"] = np.nan
    frame["day"] = pd.to_datetime(frame["year"].astype(str), format="%Y")
    with pytest.warns(CollinWarning, match="Dropped"):
        table = each(frame).model("y ~ a + b", time="day", by="half", weights="w").ols(cov="hac", lags=2)
    for half, part in frame.dropna().query("w > 0").groupby("half"):
        own = table.loc[half]
        close(own["se"], dense_hac(part, 2))
        close(own["p_value"], 2 * stats.t.sf(own["t"].abs(), part["year"].nunique() - 1))


def test_hac_without_lags_is_hc1_on_a_series():
    model = economy(1, 50).collin.model("y ~ a + b", time="year")
    close(model.ols(cov="hac", lags=0), model.ols(cov="hc1"))


@pytest.mark.parametrize(("times", "lags"), [(3, 1), (99, 3), (100, 4), (51_199, 15), (51_200, 16)])
def test_the_default_number_of_lags(times, lags):
    assert default_lags(times) == lags


@pytest.mark.parametrize(
    ("years", "lags", "message"), [(2, None, "at least 3 distinct times"), (5, 5, "beyond the 5 distinct")]
)
def test_too_few_times_are_refused(years, lags, message):
    with pytest.raises(CollinError, match=f"{message}.*'year'"):
        economy(12, years).collin.model("y ~ a", time="year").ols(cov="hac", lags=lags)


def clustered(seed=0, count=20, rows=600):
    """Errors that share a random effect within each cluster f."""
    random, f = np.random.default_rng(seed), np.arange(rows) % count
    frame = independent(rows, "xy", seed + 1).assign(f=f, h=random.integers(0, 25, rows))
    return frame.assign(y=frame["y"] + random.normal(size=count)[f], sold=random.integers(0, 2, rows))


@pytest.mark.parametrize(
    "options",
    [
        {"y": "y ~ C(f)", "cluster": "f"},
        {"y": "y ~ 0 + C(f)", "cluster": "f", "weights": "h"},
        {"y": "y ~ C(f) * x", "cluster": "f"},
        {"y": "y ~ C(f):x | f", "cluster": "f"},
        {"y": "y ~ C(f)", "cluster": ["h", "f"]},
        {"y": "sold ~ C(f)", "cluster": "f", "family": "binomial"},
        {"y": "y ~ C(f)", "time": "f", "cov": "hac"},
    ],
)
def test_a_variance_that_is_zero_by_construction_is_missing(each, options):
    model = each(clustered()).model(**options)
    with pytest.warns(CollinWarning, match="of 'f', so that this variance is zero by construction") as caught:
        table = model.glm() if "family" in options else model.ols()
    assert len(caught) == 1
    assert table["coef"].notna().all()
    assert table[["se", "p_value", "ci_low"]].isna().all(axis=None)


def test_only_the_terms_with_a_zero_variance_lose_their_error():
    frame = clustered().assign(side=lambda df: np.where(df["f"] == 0, "own", "rest"))
    with pytest.warns(CollinWarning, match=r"So se is missing for 'side\[own\]'\."):
        table = frame.collin.ols("y ~ 0 + side", cluster="f")
    assert table["se"].isna().tolist() == [True, False]


@pytest.mark.parametrize("options", [{"cov": "hc1"}, {"cov": "hc3"}, {"cluster": "h"}])
def test_the_mean_of_a_constant_level_has_no_robust_error(options):
    frame = clustered(count=4).assign(y=lambda df: df["y"].where(df["f"] > 0, 0.7))
    with pytest.warns(CollinWarning, match=r"fits exactly.*missing for '\(intercept\)'\."):
        table = frame.collin.ols("y ~ C(f)", **options)
    assert table["se"].isna().tolist() == [True, False, False, False]


def test_a_small_variance_is_not_taken_for_zero():
    frame = clustered()
    tight = frame.assign(y=frame["x"] + 1e-9 * frame["y"])
    for options in ({"cluster": "f"}, {"cov": "hc1"}):
        close(
            tight.collin.ols("y ~ x", **options)["se"],
            1e-9 * frame.collin.ols("y ~ x", **options)["se"],
            1e-5,
        )


def test_a_row_that_the_effects_help_to_fit_has_leverage_one(each):
    frame = clustered().assign(alone=np.arange(600) == 3)
    frame.loc[[3, 4], "h"] = 99  # the level's effect fits one of its rows, and `alone` the other
    with pytest.warns(CollinWarning, match=r"Leverage is 1 in rows 3 and 4.*missing for 'alone'\."):
        table = each(frame).ols("y ~ x + alone | h + sold", cluster="f")
    assert table["se"].isna().tolist() == [False, True]


def test_a_term_that_rests_on_one_row_has_no_clustered_error(each):
    frame = clustered().assign(alone=np.arange(600) == 3)
    with pytest.warns(CollinWarning, match=r"Leverage is 1 in row 3.*missing for 'alone'\.") as caught:
        table = each(frame).ols("y ~ x + alone", cluster="f")
    assert len(caught) == 1
    assert table["se"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("formula", ["y ~ x + treated", "y ~ x + treated:post | f + post"])
@pytest.mark.parametrize(
    ("count", "treated", "warned"),
    [
        (20, 1, True),
        (20, 2, True),
        (20, 19, True),
        (5, 1, True),
        (20, 5, False),
        (6, 3, False),
        (50, 25, False),
    ],
)
def test_a_term_that_rests_on_very_few_clusters_is_named(formula, count, treated, warned):
    frame = clustered(count=count).assign(
        treated=lambda df: (df["f"] < treated) * 1, post=np.arange(600) // 300
    )
    with warnings_of() as texts:
        table = frame.collin.ols(formula, cluster="f")
    assert table["se"].notna().all()
    assert len(texts) == warned
    assert all(f"Very few of the {count} clusters" in text and "'treated" in text for text in texts)
    assert not any("'x'" in text for text in texts)


@pytest.mark.parametrize("count", [4, 10, 40])
def test_the_dummies_of_the_clusters_are_named_beside_a_slope(count):
    with pytest.warns(CollinWarning, match=r"Very few.*'f\[1\]'") as caught:
        table = clustered(count=count).collin.ols("y ~ x + C(f)", cluster="f")
    assert "'x'" not in str(caught[0].message)
    assert table["se"].notna().all()


def test_a_family_that_fits_every_row_has_no_robust_errors():
    frame = pd.DataFrame({"g": list("abc"), "y": [3, 5, 9]})
    with pytest.warns(CollinWarning, match="fits every row exactly"):
        assert frame.collin.glm("y ~ g", "poisson", cov="hc0")["se"].isna().all()


def test_a_pulse_is_named_in_a_panel_and_an_outlier_of_a_series_is_not():
    panel = economy().assign(crisis=lambda df: df["year"] == 2008)
    with pytest.warns(CollinWarning, match="Very few of the 30 times of 'year'.*estimate of 'crisis'\\."):
        panel.collin.model("y ~ a + crisis", time="year").ols(cov="hac")
    series = economy(1, 50)
    series.loc[0, "a"] = 40.0
    close(series.collin.model("y ~ a + b", time="year").ols(cov="hac", lags=2)["se"], dense_hac(series, 2))


@pytest.mark.parametrize("window", [cells.WINDOW_VALUES, 14])
def test_a_joint_test_uses_the_whole_hac_covariance(window, monkeypatch):
    monkeypatch.setattr(cells, "WINDOW_VALUES", window)
    frame = economy()
    model = frame.collin.model("y ~ a + b", time="year", cov="hac", lags=3)
    slopes, covariance = model.ols()["coef"].to_numpy()[1:], dense_hac_covariance(frame, 3)[1:, 1:]
    close(model.joint(sets={"both": ["a", "b"]})["f"], [slopes @ np.linalg.solve(covariance, slopes) / 2])
