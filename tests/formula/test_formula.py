"""Formulas against R and formulaic. Nothing in one is ever run."""

import pickle
import re
from contextlib import suppress

import formulaic
import numpy as np
import pandas as pd
import pytest

from frame_collinear import CollinError, CollinWarning
from tests import oracles
from tests.data import correlated, independent, r_cases
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close, near

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def ours(values):
    """Values that R keyed by term, under our spelling."""
    spelt = (
        re.sub(r"\)(\d)$", r")[\1]", name).replace("raw = TRUE", "raw=TRUE") for name in values["values"]
    )
    return pd.Series(list(values["values"].values()), list(spelt))


@pytest.mark.parametrize("name", ["prestige_interaction", "prestige_poly_log", "prestige_raw_poly_log"])
def test_formulas_match_r(lib, name):
    case = r_cases("formula")[name]
    model = lib(case["frame"]).model(case["formula"])
    table = model.ols()
    for column in ("coef", "se"):
        assert set(table.index) == set(ours(case[column]).index)
        close(table.loc[ours(case[column]).index, column], ours(case[column]))
    for per, key in (("term", "vif_terms"), ("column", "vif_predictor")):
        if key in case:
            wanted = pd.DataFrame(list(ours(case[key])), ours(case[key]).index)
            found = model.vif(per=per).loc[wanted.index]
            close(
                found[["vif", "df", "vif_adjusted"]].T,
                [wanted["gvif"], wanted["df"], wanted["gvif_root"] ** 2],
            )
    fitted = to_pandas(model.fit().predict(lib.make(case["frame"]))).dropna()
    close(fitted[: len(case["first_fitted"])], case["first_fitted"])


def mixed(rows=300, seed=0):
    random = np.random.default_rng(seed)
    levels = {name: random.choice(list(values), rows) for name, values in (("g", "pqr"), ("h", "uv"))}
    return correlated(rows, 3, seed).assign(
        z=random.uniform(1, 9, rows), k=random.integers(0, 4, rows), **levels
    )


FACTORS = [
    "x0",
    "x1",
    "x2",
    "g",
    "h",
    "C(k)",
    "log(z)",
    "I(x0 ** 2)",
    "poly(z, 2)",
    "center(x1)",
    "scale(x2)",
]


def random_formula(random):
    def term():
        names = random.choice(FACTORS, random.integers(1, 4), replace=False)
        if len(names) == 3 and random.random() < 0.3:
            return f"({' + '.join(names)})**2"
        return str(random.choice([":", "*", "/"])).join(names)

    return f"y ~ {random.choice(['', '', '0 + '])}{' + '.join(term() for _ in range(random.integers(1, 4)))}"


@pytest.mark.parametrize("seed", range(12))
def test_random_formulas_span_what_formulaic_builds(each, seed):
    random, frame = np.random.default_rng([seed, len(each.name)]), mixed(seed=seed)
    formula = random_formula(random)
    y, x = (np.asarray(part, dtype=float) for part in formulaic.model_matrix(formula, frame))
    with warnings_of():
        fit = each(frame).fit(formula)
        predictions = to_pandas(fit.predict(each.make(frame)))
    x = x / np.linalg.norm(x, axis=0)
    assert to_pandas(fit.stats)["value"].iloc[1] == np.linalg.matrix_rank(x, 1e-10), formula
    near(predictions, (x @ np.linalg.lstsq(x, y, rcond=1e-10)[0]).ravel())


def test_a_cubic_in_years_keeps_its_digits(lib):
    year = np.repeat(np.arange(1990.0, 2021.0), 4)
    frame = independent(len(year), "y").assign(year=year)
    powers = year[:, None] ** [1, 2, 3]
    exact = np.array(oracles.exact_ridge(powers, frame["y"].to_numpy()))
    by_hand = lib(frame.assign(square=powers[:, 1], cube=powers[:, 2])).ols("y")["coef"]
    found = lib(frame).ols("y ~ year + I(year**2) + I(year**3)")["coef"]
    assert np.abs(found / exact - 1).max() <= max(2 * np.abs(by_hand / exact - 1).max(), 1e-10)


def test_terms_are_named_as_formulaic_prints_them(each):
    frame = mixed().rename(columns={"x1": "yrs.service", "x2": "class"})
    table = each(frame).ols("y ~ `class` + I(x0**2) + exp(yrs.service) + z*C(h, ref='v') + poly(k,2)")
    assert list(table.index) == [
        *("(intercept)", "class", "I(x0 ** 2)", "exp(yrs.service)", "z", "h[u]"),
        *("poly(k, 2)[1]", "poly(k, 2)[2]", "z:h[u]"),
    ]


def test_the_dot_takes_text_but_not_what_only_looks_like_it(each):
    frame = mixed().assign(name=[f"n{i}" for i in range(300)], price=["1,5", "2,5"] * 150, w=2.0)
    with pytest.warns(CollinWarning, match="Left out 'price' and 'name'"):
        assert list(each(frame).vif("y ~ . - k", weights="w").index) == ["x0", "x1", "x2", "z", "g", "h"]


def test_all_levels_without_an_intercept_give_the_usual_figures(each):
    calls = each(mixed())
    assert list(calls.ols("y ~ 0 + g + x0").index) == ["g[p]", "g[q]", "g[r]", "x0"]
    close(calls.vif("y ~ 0 + g + x0"), calls.vif("y ~ g + x0"))
    close(*(to_pandas(calls.fit(formula).stats)["value"] for formula in ("y ~ 0 + g + x0", "y ~ g + x0")))


def test_a_formula_works_in_each_group(each):
    frame, formula = mixed(), "y ~ x0 * h + log(z)"
    table = each(frame).ols(formula, by="g")
    for key, part in frame.groupby("g"):
        close(table.loc[key], part.collin.ols(formula))


def test_a_fit_replays_its_constants_on_new_rows(each):
    frame, new, formula = mixed(), mixed(40, seed=1), "y ~ poly(z, 3) + scale(x0):g + center(x1)"
    y, x = formulaic.model_matrix(formula, frame)
    expected = x.model_spec.get_model_matrix(new) @ np.linalg.lstsq(x, y["y"], rcond=None)[0]
    fit = pickle.loads(pickle.dumps(each(frame).fit(formula)))
    near(to_pandas(fit.predict(each.make(new))), expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x0 + x11", r"x11.*Did you mean 'x1'"),
        ("y ~ sin(x0)", "log.*poly"),
        ("y ~ (x0 + x1", r"(?s)bracket.*\^"),
        ("y ~ x0 ^ 0.5", r"I\(x \*\* 2\)"),
        ("y ~ log(k)", r"log\(k\).*\d+ rows"),
        ("log(k) ~ x0", r"log\(k\).*\d+ rows"),
        ("y ~ log(g)", "'g'"),
        ("y ~ C(g, ref='s')", "'s'"),
        ("y ~ poly(k, 5)", "'k'.*degree 5"),
        ("y ~ x0 ~ x1", "~"),
    ],
)
def test_a_bad_formula_is_explained(each, formula, message):
    with pytest.raises(CollinError, match=message):
        each(mixed()).ols(formula)


def test_what_a_formula_excludes():
    with pytest.raises(CollinError, match="columns="):
        mixed().collin.vif("~ x0 + x1", columns=["x0"])
    with pytest.raises(CollinError, match="plain columns"):
        mixed().collin.prune(y="y ~ x0 * x1")


@pytest.mark.parametrize(
    "pattern",
    [
        "{}",
        "I({})",
        "{{{}}}",
        "log({})",
        "x0[{}]",
        "I(x0.real + {})",
        "I((lambda: {})())",
        "C(g, ref={})",
        "poly(z, {})",
    ],
)
def test_nothing_runs_as_python(pattern, tmp_path):
    call = f"open({str(tmp_path / 'ran')!r}, 'w')"
    with pytest.raises(CollinError):
        mixed().collin.ols(f"y ~ x0 + {pattern.format(call)}")
    frame = mixed().rename(columns={"z": call})
    fit = pickle.loads(pickle.dumps(frame.collin.fit(f"y ~ log(`{call}`) * g + `{call}`")))
    close(fit.predict(frame), mixed().collin.residuals("y ~ log(z) * g + z")["fitted"])
    assert not list(tmp_path.iterdir())


NAMES = [f"c{i}" for i in range(60)]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ " + " + ".join(["c0"] * 50_000),
        "y ~ " + "(" * 500 + "c0" + ")" * 500,
        "y ~ I(" + "-" * 5_000 + "c0)",
        f"y ~ ({' + '.join(NAMES)})**9",
        "y ~ " + " * ".join(NAMES),
        "y ~ (c0 + c1)**99999999999",
        "y ~ poly(c0, 99999999)",
    ],
    ids=range(7),
)
def test_a_formula_beyond_the_limits_is_refused(formula):
    with pytest.raises(CollinError, match=r"limit|may (have|nest)|at most|from 1 to") as caught:
        independent(30, [*NAMES, "y"]).collin.ols(formula)
    assert len(str(caught.value)) < 500


def test_any_text_gives_a_table_or_a_clear_error():
    pieces = [
        *FACTORS,
        *"+-*/:()|.,`'{}[]~^01=",
        "**",
        " ",
        "log(",
        "I(",
        "C(",
        "poly(",
        "2",
        "ref=",
        "é",
        "\n",
        "1e999",
    ]
    random, frame, fitted = np.random.default_rng(0), mixed(60), 0
    for _ in range(1500):
        text = list(random_formula(random)[4:]) if random.random() < 0.3 else [str(random.choice(FACTORS))]
        for _ in range(random.integers(1, 5)):
            text.insert(
                random.choice([random.integers(len(text) + 1), len(text)]), str(random.choice(pieces))
            )
        with warnings_of(), suppress(CollinError):
            fitted += len(frame.collin.ridge("y ~ " + "".join(text), 1)) > 0
    assert 20 < fitted < 1000
