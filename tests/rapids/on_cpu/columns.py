"""pylibcudf's columns, tables and scalars, in libcudf's layout but in host memory."""

import ctypes
import weakref
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pylibcudf as plc
import rmm

from .arrays import DEVICES, double, on_host

Id = plc.TypeId
_UNITS = {"SECONDS": "s", "MILLISECONDS": "ms", "MICROSECONDS": "us", "NANOSECONDS": "ns"}
_TYPES = {
    "BOOL8": pa.bool_(),
    "STRING": pa.string(),
    "FLOAT32": pa.float32(),
    "FLOAT64": pa.float64(),
    **{
        f"{u}INT{bits}": pa.type_for_alias(f"{u}int{bits}".lower())
        for u in ("", "U")
        for bits in (8, 16, 32, 64)
    },
    **{f"TIMESTAMP_{word}": pa.timestamp(unit) for word, unit in _UNITS.items()},
    **{f"DURATION_{word}": pa.duration(unit) for word, unit in _UNITS.items()},
}
_DECIMALS = {
    "DECIMAL32": (pa.decimal32, 9),
    "DECIMAL64": (pa.decimal64, 18),
    "DECIMAL128": (pa.decimal128, 38),
}


def arrow_type(dtype):
    """Of a libcudf type without children, or of its identifier."""
    name = (dtype.id() if isinstance(dtype, plc.DataType) else dtype).name
    if name in _DECIMALS:
        return _DECIMALS[name][0](_DECIMALS[name][1], -dtype.scale())
    if name not in _TYPES:
        raise NotImplementedError(f"The stand-in does not model the type {name}")
    return _TYPES[name]


def _bytes_at(address, size):
    return (
        np.frombuffer((ctypes.c_char * size).from_address(address), np.uint8)
        if size
        else np.empty(0, np.uint8)
    )


class Buffer:
    """RMM's device buffer."""

    def __init__(self, content=None, *, ptr=None, size=None):
        if content is None:
            content = _bytes_at(ptr, size).copy() if ptr else np.zeros(size, np.uint8)
        self._content, self.ptr, self.size, self.nbytes = (
            content,
            content.ctypes.data,
            content.nbytes,
            content.nbytes,
        )
        DEVICES[self.ptr] = double.state.device
        weakref.finalize(self, DEVICES.pop, self.ptr, None)

    @property
    def __cuda_array_interface__(self):
        return {
            "data": (self.ptr, False),
            "shape": (self.size,),
            "strides": None,
            "typestr": "|u1",
            "version": 3,
        }

    @staticmethod
    def to_device(data):
        return Buffer(np.frombuffer(data or b"", np.uint8).copy())


def bitmask(valid):
    """libcudf pads its masks to 64 bytes."""
    bits = np.packbits(valid, bitorder="little")
    return Buffer(np.pad(bits, (0, -len(bits) % 64)))


def _arrow_buffer(buffer):
    return pa.py_buffer(b"" if buffer is None else _bytes_at(buffer.ptr, buffer.size).copy())


class Column:
    def __init__(self, data_type, size, data, mask, null_count, offset, children, validate=True):
        self._type, self._size, self._data, self._mask = data_type, size, data, mask
        self._nulls, self._offset, self._children = null_count, offset, list(children)

    def type(self):
        return self._type

    def size(self):
        return self._size

    def data(self):
        return self._data

    def null_mask(self):
        return self._mask

    def null_count(self):
        return self._nulls

    def offset(self):
        return self._offset

    def children(self):
        return self._children

    def num_children(self):
        return len(self._children)

    def child(self, index):
        return self._children[index]

    def list_view(self):
        offsets, items = self._children
        return SimpleNamespace(offsets=lambda: offsets, child=lambda: items, get_sliced_child=lambda: items)

    def with_mask(self, mask, null_count):
        return Column(self._type, self._size, self._data, mask, null_count, self._offset, self._children)

    def copy(self, stream=None):
        return column(self.arrow)

    @property
    def arrow(self):
        """The values, for the stand-in's own use: this is not counted as a transfer."""
        kind, mask = (
            self._type.id(),
            _arrow_buffer(self._mask) if self._mask is not None and self._nulls else None,
        )

        def built(dtype, *buffers, children=None):
            whole = [mask, *map(_arrow_buffer, buffers)]
            return pa.Array.from_buffers(dtype, self._size, whole, offset=self._offset, children=children)

        if kind == Id.EMPTY:
            return pa.nulls(self._size)
        if kind == Id.STRING:
            return (
                built(pa.string(), self.child(0).data(), self._data)
                if self._size
                else pa.array([], pa.string())
            )
        if kind == Id.LIST:
            items = self.child(1).arrow
            return built(pa.list_(items.type), self.child(0).data(), children=[items])
        if kind == Id.STRUCT:
            fields = [child.arrow for child in self._children]
            return built(pa.struct([(str(i), field.type) for i, field in enumerate(fields)]), children=fields)
        if kind == Id.BOOL8:
            return built(pa.uint8(), self._data).cast(pa.bool_())
        return built(arrow_type(self._type), self._data)

    def to_arrow(self, metadata=None, stream=None):
        values = self.arrow
        double.transferred(values.nbytes)
        if metadata and self._type.id() == Id.STRUCT:
            names = [child.name for child in metadata.children_meta]
            return pa.StructArray.from_arrays(values.flatten(), names, mask=values.is_null())
        return values

    @staticmethod
    def from_arrow(values, dtype=None, stream=None):
        return column(values)

    @staticmethod
    def from_scalar(value, size, stream=None):
        return column(pa.repeat(value.arrow, size))

    @staticmethod
    def from_array_interface(values, stream=None):
        return column(values)

    @staticmethod
    def from_iterable_of_py(values, dtype=None, stream=None):
        return column(pa.array(values, dtype and arrow_type(dtype)))

    @staticmethod
    def from_cuda_array_interface(exporter, stream=None):
        values = on_host(exporter)
        if not values.flags.c_contiguous:
            raise ValueError("The data must be contiguous")
        dtype = plc.DataType.from_arrow(pa.from_numpy_dtype(values.dtype))
        return Column(dtype, len(values), Buffer(values.view(np.uint8)), None, 0, 0, [])

    @staticmethod
    def all_null_like(like, size, stream=None):
        return column(pa.nulls(size, like.arrow.type))


def column(values):
    """A column with a copy of some Arrow or NumPy values."""
    values = pa.array(values) if isinstance(values, np.ndarray) else values
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    values = getattr(values, "storage", values)
    if pa.types.is_null(values.type):
        return Column(plc.DataType(Id.EMPTY), len(values), None, None, len(values), 0, [])
    if pa.types.is_large_string(values.type) or pa.types.is_timestamp(values.type):
        values = values.cast(
            pa.timestamp(values.type.unit) if pa.types.is_timestamp(values.type) else pa.string()
        )
    values = pa.concat_arrays([values])  # without an offset
    dtype, buffers, data, children = plc.DataType.from_arrow(values.type), values.buffers(), None, []
    if dtype.id() in (Id.STRING, Id.LIST):
        children = [column(np.frombuffer(buffers[1], np.int32)[: len(values) + 1])]
    if dtype.id() == Id.STRING:
        data = Buffer.to_device(buffers[2])
    elif dtype.id() == Id.LIST:
        children.append(column(values.values))
    elif dtype.id() == Id.STRUCT:
        children = list(map(column, values.flatten()))
    else:
        arrow_type(dtype)
        data = Buffer.to_device((values.cast(pa.uint8()) if dtype.id() == Id.BOOL8 else values).buffers()[1])
    mask = bitmask(np.asarray(values.is_valid())) if values.null_count else None
    return Column(dtype, len(values), data, mask, values.null_count, 0, children)


class Table:
    def __init__(self, columns, num_rows=None):
        self._columns = list(columns)

    def columns(self):
        return self._columns

    release = columns

    def num_columns(self):
        return len(self._columns)

    def num_rows(self):
        return self._columns[0].size() if self._columns else 0


class Scalar:
    def __init__(self, arrow):
        self.arrow = arrow

    @staticmethod
    def from_arrow(value, dtype=None, stream=None):
        return Scalar(value)

    @staticmethod
    def from_py(value, dtype=None, stream=None):
        return Scalar(pa.scalar(value, dtype and arrow_type(dtype)))

    @staticmethod
    def from_numpy(value, stream=None):
        return Scalar(pa.scalar(value))

    def type(self):
        return plc.DataType.from_arrow(self.arrow.type)

    def is_valid(self, stream=None):
        return self.arrow.is_valid

    def to_arrow(self, metadata=None, stream=None):
        double.transferred(8)
        return self.arrow

    def to_py(self, stream=None):
        return self.to_arrow().as_py()


def install():
    rmm.DeviceBuffer, plc.Column, plc.Table, plc.Scalar = Buffer, Column, Table, Scalar
