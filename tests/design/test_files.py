"""A CSV as people save it gives the clean result, or one short message with the cause and the reader's
option.
"""

import io
import re

import pandas as pd
import polars as pl
import pytest

from frame_collinear import CollinError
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
