"""CuPy: the strict double put into the real package, with the few further calls that cuDF itself makes."""

import importlib.util
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import cupy
import cupyx
import numpy as np

_spec = importlib.util.spec_from_file_location(
    "cupy_double", Path(__file__).parents[2] / "doubles" / "cupy.py"
)
double = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(double)
Array = double.ndarray
DEVICES = {}  # by the address of each buffer


def on_host(exporter):
    """A NumPy view of anything that has the CUDA array interface. It keeps the exporter alive."""
    if isinstance(exporter, Array):
        return exporter._host
    interface = exporter.__cuda_array_interface__
    if interface.get("mask") is not None:
        raise ValueError("CuPy takes no masked arrays.")
    if not np.prod(interface["shape"]):
        return np.empty(interface["shape"], interface["typestr"])
    plain = {key: interface.get(key) for key in ("data", "shape", "strides", "typestr")}
    return np.asarray(SimpleNamespace(__array_interface__=plain | {"version": 3}, owner=exporter))


def asarray(source, dtype=None):
    if isinstance(source, Array) and (dtype is None or source.dtype == dtype):
        return source
    if hasattr(source, "__cuda_array_interface__"):
        values = on_host(source)
        return Array(np.asarray(values, dtype), DEVICES.get(values.ctypes.data, double.state.device))
    return double.asarray(np.asarray(source, dtype))


@contextmanager
def errstate(*, linalg):
    before, double.state.checked = double.state.checked, linalg == "raise"
    try:
        yield
    finally:
        double.state.checked = before


def _on_own_device(method):
    """For a view, which CuPy makes on any device."""

    def call(self, *args, **kwargs):
        with self.device:
            return method(self, *args, **kwargs)

    return call


def install():
    Array.reshape = _on_own_device(Array.reshape)
    double.CALLS["arange"], double.CALLS["full"] = (3, ("dtype",)), (2, ("dtype",))
    double.METHODS["reshape"], double.METHODS["astype"] = (3, ("order",)), (1, ("copy",))
    Array.__cuda_array_interface__ = property(lambda self: dict(self._host.__array_interface__))
    Array.size = property(lambda self: self._host.size)
    Array.copy = lambda self: Array(self._host.copy())
    Array.item = lambda self: self.get().item()
    for name in double.CALLS:
        package, _, function = name.rpartition(".")
        setattr(
            cupy.linalg if package else cupy,
            function,
            getattr(double.linalg if package else double, function),
        )
    for name, value in vars(double.cuda).items():
        setattr(cupy.cuda, name, value)
    cupy.ndarray, cupy.state, cupy.asarray, cupyx.errstate = Array, double.state, asarray, errstate
    cupy.held = double.held
    cupy.array = lambda source, dtype=None: asarray(source, dtype).copy()
    cupy.ascontiguousarray = lambda array: Array(np.ascontiguousarray(on_host(array)))
