"""The frame libraries, and the switches that send a small frame down the route of a large one.

This is the tester's only knowledge of the library's inside. A switch changes how a number is computed, and
must never change the number.
"""

import importlib
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pandas as pd

import frame_collinear
from tests.libraries import Library

# The chance of each library. Dask is rare because each of its calls costs as much as ten others.
LIBRARIES = {
    "pandas": 0.33,
    "pandas-sparse": 0.03,
    "pandas-nullable": 0.06,
    "pandas-arrow": 0.06,
    "polars": 0.25,
    "polars-lazy": 0.12,
    "cudf": 0.11,
    "dask": 0.04,
}

# Each switch sets some constants of the library. A name with a dot is looked for in that module only.
SWITCHES = {
    "gram_pass": {"DIRECT_CELLS": 0},
    "second_pass": {"DIRECT_CELLS": 0, "FAST_VIF_SUM": 0.0},
    "short_blocks": {"DIRECT_CELLS": 0, "HOST_BLOCK_ROWS": (13, 13), "DEVICE_BLOCK_ROWS": (17, 17)},
    "short_batches": {"BATCH_CELLS": 0, "LEAST_BATCH_ROWS": 23},
    "small_sample": {"DIRECT_CELLS": 0, "SAMPLE_ROWS": 4},
    "codes": {"DIRECT_CELLS": 0, "CODED_WIDTH": 1.01},
    "one_pass_search": {"error_curve.MANY_ROWS": 0, "UNITS_A_TERM": 2},
    "fold_grams": {"fold_factors.MANY_ROWS": 0},
    "rotated_fold_grams": {"fold_factors.MANY_ROWS": 0, "ROTATE_FROM": 0.0},
    "no_subtraction": {"SUBTRACT_UP_TO": 0.0},
    "graded_penalty": {"REGRADE_FROM": -1.0},
    "light_groups": {"LIGHT_LEVERAGE": 0.6},
    "groups_read_alone": {"STACKED_CELLS": 0},
    "guessed_lambda": {"likelihood_path.MANY_ROWS": 0, "ROWS_A_COMPONENT": 20},
    "rows_read_again": {"HELD_CELLS": 0},
    "preconditioned": {"DIRECT_CELLS": 0, "LEAST_ROWS_PER_SAMPLED": 0},
    "windows_of_clusters": {"WINDOW_VALUES": 40},
    "refined_stacks": {"REFINED_IN_A_STACK": 0.0},
    "several_stacks": {"stack.HOST_CELLS": 2000},
    "leverage_by_cells": {"dummies.FEW_LEVELS": 0},
    "sparse_dummies": {"DENSE_SPEEDUP": 0},
    "corrected_effects": {"demean.WELL_CONDITIONED": 0},
    "effects_without_codes": {"MOST_ERROR_FOR_CODES": 0},
    "short_crosstabs": {"crosstabs.CHUNK_ROWS": 11},
    "no_refinement": {"ALWAYS_REFINED_CELLS": 0, "REFINED_CELLS": 0},
    "strips": {"STRIP_CELLS": 1},
    "gram_spectrum": {"GRAM_SIZE": 2},
    "short_stacks": {"STACK_CELLS": 200},
}


class AnyLibrary(Library):
    """The suite's kinds of frame, and pandas with sparse columns."""

    def make(self, frame):
        native = super().make(frame)
        if self.name == "pandas-sparse":
            for name in ("x0", "x1", "y"):
                values = frame[name].to_numpy()
                is_whole = values.dtype == float and np.all(np.nan_to_num(values) % 1 == 0)
                dtype = pd.SparseDtype("int64" if is_whole else values.dtype, np.nan)
                native[name] = pd.arrays.SparseArray(values, fill_value=np.nan).astype(dtype)
        return native


def draw_route(random):
    """A library, and some switches."""
    library = str(random.choice(list(LIBRARIES), p=list(LIBRARIES.values())))
    return library, tuple(name for name in SWITCHES if random.random() < 0.2)


@cache
def _modules():
    """The modules that compute. The others hold no switch, and would import matplotlib or cuDF."""
    root = Path(frame_collinear.__file__).parent
    paths = [path for path in root.glob("_*/*.py") if path.parent.name not in ("_report", "_frames", "_api")]
    return [
        importlib.import_module(f"frame_collinear.{path.parent.name}.{path.stem}")
        for path in paths
        if path.stem != "__init__"
    ]


@cache
def holders(constant):
    """The modules that have a constant. It is found by name, so that it can move to another file."""
    module, _, name = constant.rpartition(".")
    found = [each for each in _modules() if each.__name__.endswith(module) and hasattr(each, name)]
    if not found:
        raise LookupError(f"The library has no constant {constant}. Correct SWITCHES in {__file__}.")
    return found


@contextmanager
def switched(switches):
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}))
        for switch in switches:
            for constant, value in SWITCHES[switch].items():
                for module in holders(constant):
                    stack.enter_context(mock.patch.object(module, constant.rpartition(".")[2], value))
        yield
