"""The main job on an installed package that has one frame library and no other extra."""

import contextlib
import doctest
import io
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import frame_collinear

library = sys.argv[1]
assert find_spec({"pandas": "polars", "polars": "pandas"}[library]) is None
assert Path(frame_collinear.__file__).is_relative_to(sys.prefix)
assert Path(frame_collinear.__file__).with_name("py.typed").exists()

a, b, noise = np.random.default_rng(0).normal(size=(3, 100_000))
df = import_module(library).DataFrame({"a": a, "b": a + 0.01 * b, "y": a + noise})
assert list(df.collin.vdp(y="y")["condition_index"])[-1] > 100
assert abs(sum(list(df.collin.ridge("y")["coef"])[1:]) - 1) < 0.02
assert abs(min(df.collin.loocv("y")["mse"]) - 1) < 0.02
assert "a and b nearly depend on one another" in df.collin.report("y").to_html()
try:
    df.collin.plot.vif()
except frame_collinear.CollinError as error:
    missing = str(error)
assert "the 'plot' extra" in missing

# scikit-learn is there only for the data of the README's example.
readme = Path(__file__).parents[1].joinpath("README.md").read_text(encoding="utf-8")
source = "".join(example.source for example in doctest.DocTestParser().get_examples(readme))
if library == "polars":
    source = source.replace("pandas as pd", "polars as pd").replace(
        ".round(1)", ""
    )  # its frames have no round()
with contextlib.redirect_stdout(io.StringIO()) as output:
    exec(source, {})
assert "Drop s1" in output.getvalue()
print(f"the main job and the README's example run with {library} alone")
