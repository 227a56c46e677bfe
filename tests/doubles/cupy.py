"""A strict stand-in for CuPy. It wraps NumPy, allows only listed calls, and counts calls, waits, transfers
and allocations.
"""

import operator
import threading
import weakref
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

# For each function: the most positional arguments, and the keywords, that it may be given.
CALLS = {
    **dict.fromkeys(["abs", "isinf", "isnan", "rint", "sqrt", "cumsum", "stack", "asarray"], (1, ())),
    **dict.fromkeys(["isfinite", "exp", "log", "log1p", "log2", "log10"], (1, ())),
    **dict.fromkeys(["empty", "zeros", "ones"], (1, ("dtype",))),
    "arange": (3, ()),
    "argsort": (1, ("kind",)),
    "bincount": (2, ("minlength",)),
    "concatenate": (1, ("axis",)),
    "copyto": (2, ("where",)),
    "eye": (1, ()),
    "full": (2, ("dtype",)),
    "maximum": (2, ()),
    "minimum": (2, ()),
    "searchsorted": (2, ("side",)),
    "multiply": (2, ("out",)),
    "subtract": (2, ("out", "dtype")),
    "unique": (1, ("return_inverse", "return_counts")),
    "where": (3, ()),
    "linalg.cholesky": (1, ()),
    "linalg.eigh": (1, ()),
    "linalg.eigvalsh": (1, ()),
    "linalg.solve": (2, ()),
    "linalg.svd": (1, ("compute_uv",)),
}
METHODS = {
    **dict.fromkeys(["all", "any", "max", "min", "sum"], (0, ("axis",))),
    **dict.fromkeys(["astype", "view"], (1, ())),
    "argmax": (0, ()),
    "reshape": (3, ()),
    "transpose": (3, ()),
}
_TAKE_SEQUENCES = {"stack", "concatenate"}
_WAITING = {"unique", "bincount"}  # the size of their result depends on the data
_SCALARS = (bool, int, float, str, np.generic, type, np.dtype, type(None))

state = SimpleNamespace(to_host=0, waits=0, calls=0, allocations=0, largest=0)  # counts
vars(state).update(
    free=2**31, most=np.inf, device=0, checked=False, failing=None
)  # `most` is of one allocation
_local, _owners = threading.local(), {}
held = weakref.WeakKeyDictionary()  # the size of each allocation that the driver has not been given back


def transferred(size):
    state.to_host += size
    state.waits += 1


class _Device:
    def __init__(self, device=None):
        self.id = state.device if device is None else device
        self._outer = []

    def __enter__(self):
        self._outer.append(state.device)
        state.device = self.id
        return self

    def __exit__(self, *_):
        state.device = self._outer.pop()

    @property
    def mem_info(self):
        return state.free, 2**34


class _Memory:
    pass


def _from_driver(size):
    if size > state.most:
        raise MemoryError(f"Out of memory allocating {size:,} bytes")
    state.allocations, state.largest = state.allocations + 1, max(state.largest, size)
    memory = _Memory()
    held[memory] = size
    return memory


class _MemoryPool:
    """Like CuPy's, it serves a request from a larger free block, and cannot then give that block back."""

    def __init__(self, allocator):
        self._allocator, self._free = allocator, defaultdict(list)

    def malloc(self, size):
        size, memory = -(-size // 512) * 512, _Memory()
        size = min((own for own, blocks in list(self._free.items()) if blocks and own >= size), default=size)
        block = self._free[size].pop() if self._free[size] else self._allocator(size)
        weakref.finalize(memory, self._free[size].append, block).atexit = False
        return memory

    def free_all_blocks(self):
        self._free.clear()


def _get_allocator():
    return getattr(_local, "allocator", _from_driver)


@contextmanager
def _using_allocator(allocator):
    before, _local.allocator = _get_allocator(), allocator
    try:
        yield
    finally:
        _local.allocator = before


cuda = SimpleNamespace(
    Device=_Device, MemoryPool=_MemoryPool, get_allocator=_get_allocator, using_allocator=_using_allocator
)


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host, device=None):
        self._host = np.asarray(host)
        self._device = state.device if device is None else device
        if self._host.dtype.kind not in "fiub":
            raise TypeError(f"Unsupported dtype {self._host.dtype}")
        owner = self._host if self._host.base is None else self._host.base
        # A view, or an array of cuDF's, allocates nothing.
        if device is None and isinstance(owner, np.ndarray) and id(owner) not in _owners:
            _owners[id(owner)] = _get_allocator()(owner.nbytes)
            weakref.finalize(owner, _owners.pop, id(owner)).atexit = False

    shape = property(lambda self: self._host.shape)
    ndim = property(lambda self: self._host.ndim)
    dtype = property(lambda self: self._host.dtype)
    device = property(lambda self: _Device(self._device))
    T = property(lambda self: ndarray(_plain(self).T))

    def __len__(self):
        return len(self._host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get().")

    def get(self):
        transferred(self._host.nbytes)
        return self._host.copy()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def _key(self, key):
        parts, state.calls = [], state.calls + 1
        for axis, part in enumerate(key if isinstance(key, tuple) else (key,)):
            if isinstance(part, slice):
                assert all(isinstance(end, int | np.integer | None) for end in (part.start, part.stop))
            elif part is not Ellipsis:
                on_device, part = isinstance(part, ndarray), _plain(part)
                if on_device and part.dtype == bool:
                    state.waits += 1
                elif on_device and self.shape[axis]:
                    part = part.astype(np.int64) % self.shape[axis]  # out of range wraps
            parts.append(part)
        return tuple(parts)

    def __getitem__(self, key):
        return ndarray(_plain(self)[self._key(key)])

    def __setitem__(self, key, value):
        _plain(self)[self._key(key)] = _plain(value)


def _plain(value):
    """An operand as NumPy takes it. Host arrays, lists, other devices and other threads are refused."""
    if isinstance(value, ndarray):
        if value._device != state.device:
            raise ValueError(f"The array is on device {value._device}, and the current one is {state.device}")
        if threading.current_thread().name.startswith("collin"):
            raise AssertionError("Device work on a worker thread")
        return value._host
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, tuple) and all(isinstance(item, int | np.integer) for item in value):
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def _wrapped(result):
    if isinstance(result, tuple):
        return tuple(map(ndarray, result))
    return None if result is None else ndarray(result)


def _checked(name, allowed, args, kwargs):
    most, keywords = allowed
    state.calls += 1
    if len(args) > most or set(kwargs) - set(keywords):
        raise TypeError(f"{name} with {len(args)} arguments and {sorted(kwargs)} is not a listed call")
    if state.failing == name:
        raise MemoryError("Out of memory allocating 1,024 bytes")
    return {key: _plain(value) for key, value in kwargs.items()}


def _function(name):
    real = operator.attrgetter(name)(np)

    def call(*args, **kwargs):
        kwargs = _checked(name, CALLS[name], args, kwargs)
        if name == "asarray":
            return args[0] if isinstance(args[0], ndarray) else ndarray(np.array(args[0]))
        args = [[_plain(item) for item in args[0]]] if name in _TAKE_SEQUENCES else list(map(_plain, args))
        state.waits += name in _WAITING or (name.startswith("linalg") and state.checked)
        assert name != "bincount" or len(args) == 2, (
            "Without weights it needs a large workspace: use count_by."
        )
        if name == "empty":
            return ndarray(np.full(args[0], 77, **({"dtype": float} | kwargs)))
        try:
            with np.errstate(all="ignore"):
                return _wrapped(real(*args, **kwargs))
        except np.linalg.LinAlgError:
            if state.checked:
                raise
            return ndarray(np.full_like(args[-1], np.nan))  # the real library says nothing either

    return call


def _method(name):
    def call(self, *args, **kwargs):
        kwargs = _checked(name, METHODS[name], args, kwargs)
        with np.errstate(all="ignore"):
            return _wrapped(getattr(_plain(self), name)(*map(_plain, args), **kwargs))

    return call


def _operator(function, reflected=False):
    def call(*operands):
        operands, state.calls = list(map(_plain, operands)), state.calls + 1
        with np.errstate(all="ignore"):
            return ndarray(function(*(operands[::-1] if reflected else operands)))

    return call


def _in_place(function):
    def call(self, other):
        state.calls += 1
        with np.errstate(all="ignore"):
            function(_plain(self), _plain(other))
        return self

    return call


linalg = SimpleNamespace(**{name[7:]: _function(name) for name in CALLS if name.startswith("linalg.")})
globals().update({name: _function(name) for name in CALLS if "." not in name})
for _name in METHODS:
    setattr(ndarray, _name, _method(_name))
for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "matmul",
    "and",
    "or",
    "xor",
    "rshift",
]:
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(ndarray, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(ndarray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))
for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"]:
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
