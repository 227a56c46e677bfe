"""Ways to read a report, whatever its library, and to check the promises that every recipe makes."""

import numpy as np
import pandas as pd
import pytest

from tests.libraries import to_pandas

REPAIRS = {"start", "totals", "leak", "identifier", "sparse", "time"}


def steps(report):
    return to_pandas(report.steps).reset_index(drop=True)


def actions(report):
    return steps(report)["action"].tolist()[1:]


def findings(report, kind):
    """The severity and the columns of each finding of one kind."""
    table = to_pandas(report.findings).query("kind == @kind")
    return [
        (severity, set(columns))
        for severity, columns in zip(table["severity"], table["columns"], strict=True)
    ]


def dropped(report, frame):
    return set(frame) - set(to_pandas(report.apply()))


def words(report):
    return " ".join(str(report).split())


def run_script(report, native):
    made = {"df": native}
    exec(report.code, made)
    return made


def check_promises(report, native):
    """Check the script against `apply` and the steps, and return what it makes."""
    before, table = to_pandas(native).copy(), steps(report)
    made, last = run_script(report, native), table.iloc[-1]
    pd.testing.assert_frame_equal(to_pandas(native), before)
    assert type(made["clean"]) is type(report.apply()) is type(native)
    pd.testing.assert_frame_equal(to_pandas(made["clean"]), to_pandas(report.apply()))
    if "fit" in made:
        curve = to_pandas(made["model"].loocv(lams=[last["lam"]]))
        is_deviance = "deviance" in curve and "logistic" not in set(table["action"])
        assert curve["deviance" if is_deviance else "mse"].item() == pytest.approx(last["error"], rel=1e-5)
        sound = table[table["action"].isin(REPAIRS)].iloc[-1]
        assert last["error"] <= sound["error"] * (1 + np.clip(2 / sound["rows"], 0.01, 0.25))
        assert len(to_pandas(made["fit"].predict(report.apply(native), "missing"))) == len(before)
    if last["lam"] == 0 or "fit" not in made:
        summary = to_pandas(made["model"].summary()).reset_index().set_index("statistic")["value"]
        assert summary[["rows", "terms", "max_vif"]].tolist() == pytest.approx(
            last[["rows", "terms", "max_vif"]].tolist()
        )
    return made
