"""Run the benchmarks and print a Markdown table. The exit status is 1 if a target is missed.

A section is a function of one of the modules beside this one, and can be run alone by its name.
"""

import argparse
import os
import time
import traceback
import warnings
from importlib import import_module
from importlib.metadata import version

from threadpoolctl import threadpool_info

import frame_collinear

from .measure import Results

# The sections of each module.
MODULES = {
    "one_pass": ["shapes", "untidy", "storage", "growth"],
    "everyday": ["defaults", "tables", "wide", "groups", "importing"],
    "models": ["formulas", "categoricals", "effects", "logistic"],
    "standard_errors": ["robust", "few_clusters"],
    "fixed_effects": ["two_large_effects", "wide_within_effects"],
    "holding_out": ["held_out_groups", "forward"],
    "penalised_likelihood": ["logistic_ridge"],
    "shares": ["shares"],
    "out_of_core": ["parquet", "dask"],
    "cliffs": ["cliffs", "switches"],
    "conclusions": ["conclusions"],
    "real_tables": ["real_tables"],
}
SECTIONS = {section: module for module, sections in MODULES.items() for section in sections}
# These take a minute or more each, so they run only when they are named, or under --all.
LONG = ["cliffs", "switches", "conclusions", "real_tables"]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="section", help=f"any of {', '.join(SECTIONS)}")
parser.add_argument("--all", action="store_true", help=f"also run the long sections: {', '.join(LONG)}")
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
results, seconds = Results(), {}
for section in arguments.sections or [name for name in SECTIONS if arguments.all or name not in LONG]:
    start = time.perf_counter()
    try:
        getattr(import_module(f"benchmarks.{SECTIONS[section]}"), section)(results)
    except Exception:  # the other sections still run
        traceback.print_exc()
        results.add(f"the section `{section}` failed", 1, most=0)
    seconds[section] = time.perf_counter() - start
print(
    f"\nThis took {sum(seconds.values()):.0f} s:", ", ".join(f"{name} {s:.0f}" for name, s in seconds.items())
)
raise SystemExit(bool(results.missed))
