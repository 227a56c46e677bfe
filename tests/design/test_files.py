"""A misread file gets one short message with the cause and the reader's option. A guess refuses nothing."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from frame_collinear import CollinError, CollinWarning
from tests.data import correlated
from tests.libraries import to_pandas, warnings_of
from tests.oracles import close

CLEAN = correlated(40, 25).round(3)
HEADER, _, BODY = CLEAN.to_csv(index=False, lineterminator="\n").partition("\n")
FILES = {
    "title": (f"Sales by region{',' * 25}\n{HEADER}\n{BODY}", "header=1|skip_?rows=1"),
    "bare title": (f"Sales by region\n{HEADER}\n{BODY}", "header=1|skip_?rows=1"),
    "sep": (f"sep=,\n{HEADER}\n{BODY}", "header=1|skip_?rows=1"),
    "two headers": (f"size{',' * 12}cost{',' * 13}\n{HEADER}\n{BODY}", "header=1|skip_?rows=1"),
    "units": (f"{HEADER}\n{','.join(['kg', 'm'] * 13)}\n{BODY}", r"skiprows=\[1\]|skip_rows_after_header=1"),
    "marks": (
        CLEAN.astype(str).mask(CLEAN > 4, "?").assign(y=CLEAN["y"]).to_csv(index=False),
        r'(na|null)_values="\?"',
    ),
}


@pytest.mark.parametrize("method", ["vif", "ridge", "prune", "report"])
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("name", FILES)
def test_the_cause_and_the_option_are_named(name, read, method):
    text, option = FILES[name]
    try:
        frame = read(io.StringIO(text))
    except (pd.errors.ParserError, pl.exceptions.ComputeError):
        pytest.skip("the reader itself refuses this file")
    try:
        with warnings_of() as messages:
            getattr(frame.collin, method)(y="y")
    except CollinError as error:
        messages = [str(error)]
    (message,) = messages
    assert re.search(option, message), message
    assert len(message) < 450


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_separator_at_the_end_of_each_line_gives_the_clean_result(read):
    with warnings_of() as messages:
        table = read(io.StringIO(f"{HEADER}\n{BODY}".replace("\n", ",\n"))).collin.ols("y")
    close(to_pandas(table)["coef"], CLEAN.collin.ols("y")["coef"])
    assert len(messages) == 1


@pytest.mark.parametrize(("old", "new", "message"), [("\n", "\r", "eol_char"), (",", ", ", "strip_chars")])
def test_what_only_polars_misreads(old, new, message):
    frame = pl.read_csv(io.StringIO(f"{HEADER}\n{BODY}".replace(old, new), newline=""))
    with pytest.raises(CollinError, match=message):
        frame.collin.vif(columns=frame.columns[:3])


def advised(message):
    """The first option that a message suggests for reading the file again, as keywords."""
    option = re.search(r"again with (\w+=(\{.*?\}|\[1\]|\d+))", message)[1]
    return eval(f"dict({option})")


def workbook(text):
    def cell(value):
        return float(value) if re.fullmatch(r"-?[\d.]+", value) else value or None

    rows = [list(map(cell, line.split(","))) for line in text.splitlines()]
    pd.DataFrame(rows).to_excel(file := io.BytesIO(), header=False, index=False)
    return file.getvalue()


@pytest.mark.filterwarnings("ignore:.*from_arrow:FutureWarning")
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv, pd.read_excel, pl.read_excel])
@pytest.mark.parametrize("name", ["title", "two headers", "units"])
def test_following_the_advice_gives_the_clean_result(name, read):
    text = FILES[name][0]
    content = workbook(text) if "excel" in read.__name__ else text.encode()
    if read is pl.read_excel:
        pytest.importorskip("fastexcel")
    with pytest.raises(CollinError) as caught:
        read(io.BytesIO(content)).collin.ols("y")
    message = str(caught.value)
    if read is pl.read_excel:  # a row of units does not show which reader made the frame, so both are named
        message = re.sub(r"\S+ \(read_excel: ", "", message)
    table = read(io.BytesIO(content), **advised(message)).collin.ols("y")
    close(to_pandas(table)["coef"], CLEAN.collin.ols("y")["coef"])


def test_a_guess_refuses_no_call_that_can_be_answered(each):
    frame = CLEAN[["y"]].assign(grade=["K", *"123" * 13], floor=["G", "1", "1", "2"] + ["1", "2"] * 18)
    numbered = frame.replace({"K": "9", "G": "1"})
    frame.loc[4, "grade"], numbered.loc[4, "grade"] = "K", "9"
    frame.loc[7, "floor"] = "G"
    numbered.loc[[0, 7], "floor"] = "9"
    formula = "y ~ C(grade) + C(floor)"
    close(each(frame).ols(formula)["coef"], numbered.collin.ols(formula)["coef"])
    lone = CLEAN[["x0"]].set_axis(["len;cm"], axis=1)
    close(each(lone).ols(CLEAN["y"].to_numpy())["coef"], CLEAN.collin.ols("y ~ x0")["coef"])
    assert len(each(lone[::2]).vif()) == 1
    for name in ("sep=,", "Unnamed: 0"):
        assert len(each(lone.set_axis([name], axis=1)).vif(columns=name)) == 1


def test_a_guess_does_not_hide_an_error_that_it_cannot_explain():
    frame = CLEAN[["x0", "y"]].assign(a=["K", *"123" * 13], b=["G", *"121" * 13])
    with pytest.raises(CollinError, match="infinity in 'x0'") as caught:
        frame.assign(x0=np.inf).collin.ols("y ~ x0 + C(a) + C(b)")
    assert "units" not in str(caught.value)


def test_a_misread_file_is_explained_when_predicting():
    with pytest.raises(CollinError, match=r"lacks 'x0'.*wrong separator"):
        CLEAN.collin.fit("y").predict(pd.read_csv(io.StringIO(CLEAN.to_csv(sep=";"))))


@pytest.mark.parametrize("name", ["Unnamed: 0", "", "index", "__index_level_0__"])
def test_a_saved_index_is_used_with_a_warning(each, name):
    frame = CLEAN[["x0", "y"]].copy()
    frame.insert(0, name, np.arange(40))
    with pytest.warns(CollinWarning, match=f"number the rows.*{name!r}"):
        assert name in each(frame).ols("y").index
    each(frame).ols("y", columns=[name, "x0"])
    each(frame.assign(**{name: CLEAN["x1"]})).ols("y")


def test_the_index_of_a_shuffled_frame_is_recognised():
    text = CLEAN.sample(frac=0.8, random_state=0).to_csv()
    for read in (pd.read_csv, pl.read_csv):
        with pytest.warns(CollinWarning, match="number the rows"):
            read(io.StringIO(text)).collin.vif()


def test_dask_is_told_its_own_conversion():
    import dask.dataframe as dd

    with pytest.warns(CollinWarning, match=r"dd\.to_numeric\(df\['x0'\]"):
        dd.from_pandas(CLEAN.astype({"x0": str}), 2).collin.vif()
