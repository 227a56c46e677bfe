"""Run the benchmarks and print a Markdown table. The exit status is 1 if a target is missed."""

import argparse
import os
import warnings
from importlib import import_module
from importlib.metadata import version

from threadpoolctl import threadpool_info

import frame_collinear

from .measure import Results

SECTIONS = {
    **dict.fromkeys(["shapes", "untidy", "growth"], "one_pass"),
    **dict.fromkeys(["defaults", "tables", "wide", "groups", "importing"], "everyday"),
    **dict.fromkeys(["formulas", "categoricals", "effects", "logistic"], "models"),
    **dict.fromkeys(["parquet", "dask"], "out_of_core"),
    **dict.fromkeys(["robust", "few_clusters"], "standard_errors"),
    "shares": "shares",
    "conclusions": "conclusions",
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "sections", nargs="*", metavar="section", help=f"any of {', '.join(SECTIONS)}; default: all"
)
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"no such section: {', '.join(unknown)}")

warnings.simplefilter("ignore", frame_collinear.CollinWarning)
frame_collinear.set_progress(False)
blas = next(library for library in threadpool_info() if library["user_api"] == "blas")
print(
    f"{os.cpu_count()} cores; {blas['internal_api']} {blas.get('architecture', '')} with "
    f"{blas['num_threads']} threads"
)
print(", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "polars")), end="\n\n")
results = Results()
for section in arguments.sections or SECTIONS:
    getattr(import_module(f"benchmarks.{SECTIONS[section]}"), section)(results)
raise SystemExit(bool(results.missed))
