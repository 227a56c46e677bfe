"""Make a call, and bring its result into one form for all frame libraries."""

import ast
import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd

from frame_collinear import CollinError, CollinWarning
from tests.libraries import to_pandas

from .calls import PER_ROW, arguments_of
from .checks.prediction import LEVEL
from .data import numbered


def perform(call, model, frame, accessor, library):
    """Make a call, and give its result as pandas frames whose labels are columns."""
    method, arguments = arguments_of(call, model, frame)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", CollinWarning)
        result = getattr(accessor, method)(**arguments)
        if method == "fit":
            return _use_fit(result, frame, library)
        if method == "report":
            return _use_report(result, library.make(frame))
        table = _plain(result, labelled=method not in (*PER_ROW, "prune", "standardize"))
    texts = [str(each.message) for each in caught]
    if method in ("prune", "standardize"):
        return SimpleNamespace(frame=table, warnings=texts)
    table.attrs["warnings"] = texts
    return table


def _plain(native, labelled=False):
    table = to_pandas(native)
    table = table.reset_index(drop=not labelled or table.index.names == [None])
    for name, dtype in table.dtypes.items():
        if not isinstance(dtype, np.dtype) and pd.api.types.is_float_dtype(dtype):
            is_single = str(dtype).startswith(("Float32", "float[", "Sparse[float32"))
            table[name] = table[name].to_numpy("float32" if is_single else float, na_value=np.nan)
    return table


def _use_fit(fit, frame, library):
    """Predict from a pickled copy: some of the fitted rows, and rows that mix their values anew."""
    random = np.random.default_rng(0)
    rows = random.integers(len(frame), size=12)
    new = frame.iloc[rows].reset_index(drop=True)
    for name in [*numbered(frame)[:2], "g", "t"]:
        new[name] = frame[name].iloc[np.append(rows[:6], rows[:6])].reset_index(drop=True)
    fit, native = pickle.loads(pickle.dumps(fit)), library.make(new)
    try:
        with_interval = _plain(fit.assign(native, unseen="missing", interval=LEVEL))
    except CollinError:
        with_interval = None
    return SimpleNamespace(
        with_interval=with_interval,
        coef=_plain(fit.coef, labelled=True),
        stats=_plain(fit.stats, labelled=True),
        new=new,
        prediction=to_pandas(fit.predict(native, unseen="missing")).to_numpy(float, na_value=np.nan),
        assigned=_plain(fit.assign(native, unseen="missing")),
    )


def _use_report(report, native):
    """Print the report, run its script, and note the arguments that the script gives to `model()`."""
    assert report.verdict in " ".join(str(report).split())
    names, arguments = {"df": native}, None
    exec(report.code, names)
    for node in ast.walk(ast.parse(report.code)):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "model":
            node.func = ast.Name("note")
            arguments = eval(
                ast.unparse(node), {**names, "note": lambda y=None, **others: {"y": y, **others}}
            )
    return SimpleNamespace(
        steps=_plain(report.steps, labelled=True),
        clean=_plain(names["clean"]),
        applied=_plain(report.apply()),
        arguments=arguments,
    )
