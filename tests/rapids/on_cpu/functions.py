"""pylibcudf's functions, by pyarrow. Any other that would need a device raises `NotImplementedError`."""

import itertools
import sys
import zlib
from collections import defaultdict
from functools import partial, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrays import double
from .columns import Column, Scalar, Table, arrow_type, bitmask, column

ON_THE_HOST = {
    "aggregation",
    "types",
    "traits",
    "utils",
    "libcudf",
    "_interop_helpers",
    "interop",
    "expressions",
}
HOST_FUNCTIONS = {
    "column.is_c_contiguous",
    "unary.is_supported_cast",
    "null_mask.bitmask_allocation_size_bytes",
}
NO_MATCH = -(2**31)
MODELS = {}


def models(*paths):
    def register(function):
        MODELS.update(dict.fromkeys(paths, function))
        return function

    return register


def _each(source, change):
    if isinstance(source, Table):
        return Table(column(change(each.arrow)) for each in source.columns())
    return column(change(source.arrow))


def _rows(table, keys=None):
    """Hashable rows, in which NaN equals NaN."""
    columns = table.columns() if keys is None else [table.columns()[i] for i in keys]
    return list(zip(*([np.nan if v != v else v for v in c.arrow.to_pylist()] for c in columns), strict=True))


def _positions(values):
    return column(pa.array(values, pa.int32()))


def _cast(values, dtype):
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.decimal128(38, values.type.scale))
    return pc.cast(values, dtype, safe=False)


def _is_nan(values):
    return pc.is_nan(values).fill_null(False)


def _nulls_of(dtype, size, state=None):
    return column(pa.nulls(size, arrow_type(dtype)))


_UNARY = {"NOT": pc.invert, "ABS": pc.abs, "NEGATE": pc.negate, "BIT_INVERT": pc.bit_wise_not, "LOG": pc.ln}
MODELS |= {
    "unary.cast": lambda source, dtype: column(_cast(source.arrow, arrow_type(dtype))),
    "unary.is_null": lambda source: column(source.arrow.is_null()),
    "unary.is_valid": lambda source: column(source.arrow.is_valid()),
    "unary.is_nan": lambda source: column(_is_nan(source.arrow)),
    "unary.is_not_nan": lambda source: column(pc.invert(_is_nan(source.arrow))),
    "unary.unary_operation": lambda source, operation: column(_UNARY[operation.name](source.arrow)),
    "replace.replace_nulls": lambda source, other: column(pc.coalesce(source.arrow, other.arrow)),
    "transform.column_nans_to_nulls": lambda source: column(
        pc.if_else(_is_nan(source.arrow), None, source.arrow)
    ),
    "null_mask.create_null_mask": lambda size, state: bitmask(np.full(size, state.name == "ALL_VALID")),
    "column_factories.make_empty_column": partial(_nulls_of, size=0),
    "column_factories.make_numeric_column": _nulls_of,
    "column_factories.make_fixed_width_column": _nulls_of,
    "copying.empty_like": lambda source: _each(source, lambda values: values[:0]),
    "copying.get_element": lambda source, index: Scalar(source.arrow[index]),
    "copying.copy_if_else": lambda a, b, mask: column(
        pc.if_else(mask.arrow.fill_null(False), a.arrow, b.arrow)
    ),
    "copying.shift": lambda source, by, fill: column(
        pa.concat_arrays([pa.repeat(fill.arrow, by), source.arrow[:-by]])
    ),
    "search.contains": lambda among, sought: column(
        pc.if_else(sought.arrow.is_valid(), pc.is_in(sought.arrow, among.arrow), None)
    ),
    "reduce.minmax": lambda source: (Scalar(pc.min(source.arrow)), Scalar(pc.max(source.arrow))),
    "strings.convert.convert_fixed_point.from_fixed_point": lambda source: column(
        _cast(source.arrow, pa.string())
    ),
}


@models("filling.sequence")
def _sequence(size, start, step):
    return column(pa.array(start.arrow.as_py() + step.arrow.as_py() * np.arange(size), start.arrow.type))


@models("transform.bools_to_mask")
def _bools_to_mask(source):
    valid = np.asarray(source.arrow.fill_null(False))
    return bitmask(valid), int((~valid).sum())


@models("copying.slice")
def _slice(source, ends):
    return [_each(source, lambda values, at=at: values[at]) for at in map(slice, ends[::2], ends[1::2])]


@models("copying.gather")
def _gather(table, indices, policy):
    count, places = table.num_rows(), np.asarray(indices.arrow.fill_null(0)).astype(np.int64)
    places += count * (places < 0)
    outside = (places < 0) | (places >= count)
    if outside.any() and policy.name != "NULLIFY":
        raise IndexError("libcudf would read beyond the column")
    return _each(table, lambda values: values.take(pa.array(places, mask=outside)))


def _scatter(sources, places, table):
    def written(source, target):
        values = target.arrow.to_pylist()
        new = (
            itertools.repeat(source.arrow.as_py()) if isinstance(source, Scalar) else source.arrow.to_pylist()
        )
        for place, value in zip(places, new, strict=False):
            values[place] = value
        return column(pa.array(values, target.arrow.type))

    return Table(map(written, sources.columns() if isinstance(sources, Table) else sources, table.columns()))


MODELS["copying.scatter"] = lambda sources, places, table: _scatter(sources, places.arrow.to_pylist(), table)
MODELS["copying.boolean_mask_scatter"] = lambda sources, table, mask: _scatter(
    sources, np.flatnonzero(mask.arrow.fill_null(False)), table
)


@models("replace.find_and_replace_all")
def _replace(source, old, new):
    changes = dict(zip(old.arrow.to_pylist(), new.arrow.to_pylist(), strict=True))
    return column(
        pa.array([changes.get(value, value) for value in source.arrow.to_pylist()], source.arrow.type)
    )


@models("concatenate.concatenate")
def _concatenate(parts):
    if isinstance(parts[0], Column):
        return column(pa.concat_arrays([part.arrow for part in parts]))
    return Table(map(_concatenate, zip(*(part.columns() for part in parts), strict=True)))


def _keep_rows(counts, table, keys, least):
    enough = sum(np.asarray(counts(table.columns()[i].arrow)).astype(int) for i in keys) >= least
    return _each(table, lambda values: values.filter(pa.array(enough, pa.bool_())))


MODELS["stream_compaction.drop_nulls"] = partial(_keep_rows, pc.is_valid)
MODELS["stream_compaction.drop_nans"] = partial(_keep_rows, lambda values: pc.invert(_is_nan(values)))


@models("stream_compaction.apply_boolean_mask", "stream_compaction.apply_retention_mask")
def _filter(table, mask):
    return _each(table, lambda values: values.filter(mask.arrow))


@models("stream_compaction.stable_distinct")
def _distinct(table, keys, keep, nulls_equal, nans_equal):
    places = defaultdict(list)
    for i, row in enumerate(_rows(table, keys)):
        places[row].append(i)
    kept = [
        own[-1 if keep.name == "KEEP_LAST" else 0]
        for own in places.values()
        if keep.name != "KEEP_NONE" or len(own) == 1
    ]
    return _each(table, lambda values: values.take(pa.array(sorted(kept), pa.int64())))


@models("reduce.distinct_count")
def _distinct_count(source, nulls, nans):
    values = {
        None if value is np.nan and nans.name == "NAN_IS_NULL" else value
        for (value,) in _rows(Table([source]))
    }
    return len(values - {None} if nulls.name == "EXCLUDE" else values)


def _join(how, left, right, nulls_equal):
    if [c.type() for c in left.columns()] != [c.type() for c in right.columns()]:
        raise TypeError("Mismatch in the types of the join keys")
    places = defaultdict(list)
    for j, row in enumerate(_rows(right)):
        places[row].append(j)
    if how in ("left_semi", "left_anti"):
        return _positions([i for i, row in enumerate(_rows(left)) if (row in places) == (how == "left_semi")])
    pairs = [
        (i, j) for i, row in enumerate(_rows(left)) for j in places.get(row, [NO_MATCH] * (how != "inner"))
    ]
    if how == "full":
        pairs += [(NO_MATCH, j) for j in sorted(set(range(right.num_rows())) - {j for _, j in pairs})]
    pairs.reverse()  # libcudf promises no order
    return _positions([i for i, _ in pairs]), _positions([j for _, j in pairs])


MODELS |= {
    f"join.{how}_join": partial(_join, how) for how in ("left", "inner", "full", "left_semi", "left_anti")
}


def _order(keys, directions, nulls):
    columns, order = {}, []
    for i, key in enumerate(keys.columns()):
        direction = directions[i].name.lower() if directions else "ascending"
        null_is_large = bool(nulls) and nulls[i].name == "AFTER"
        columns |= {
            f"null{i}": key.arrow.is_null() if null_is_large else key.arrow.is_valid(),
            f"value{i}": key.arrow,
        }
        order += [(f"null{i}", direction), (f"value{i}", direction)]
    return pc.sort_indices(pa.table(columns), order).cast(pa.int32())


@models("sorting.sort_by_key", "sorting.stable_sort_by_key")
def _sort_by_key(table, keys, directions, nulls):
    order = _order(keys, directions, nulls)
    return _each(table, lambda values: values.take(order))


for _kind in ("", "stable_"):
    MODELS[f"sorting.{_kind}sort"] = lambda keys, *options: _sort_by_key(keys, keys, *options)
    MODELS[f"sorting.{_kind}sorted_order"] = lambda *arguments: column(_order(*arguments))
MODELS["sorting.is_sorted"] = lambda keys, *options: (
    _order(keys, *options).to_pylist() == list(range(keys.num_rows()))
)


@models("reduce.reduce")
def _reduce(source, aggregation, dtype):
    name = aggregation.kind().name.lower()
    values = source.arrow.cast(pa.bool_()) if name in ("all", "any") else source.arrow
    return Scalar(getattr(pc, name)(values).cast(arrow_type(dtype)))


_BINARY = {"SUB": "subtract", "MUL": "multiply", "TRUE_DIV": "divide", "DIV": "divide", "POW": "power"}
_BINARY |= {f"{kind}_{name.upper()}": f"{name}_" for kind in ("BITWISE", "LOGICAL") for name in ("and", "or")}


@models("binaryop.binary_operation")
def _binary(left, right, operation, dtype):
    left, right, name, dtype = left.arrow, right.arrow, operation.name, arrow_type(dtype)
    if name in ("NULL_EQUALS", "NULL_NOT_EQUALS"):
        equal = reduce(
            pc.or_, [pc.equal(left, right).fill_null(False), pc.and_(pc.is_null(left), pc.is_null(right))]
        )
        return column(equal if name == "NULL_EQUALS" else pc.invert(equal))
    if name.endswith("DIV"):
        left, right = left.cast(dtype), right.cast(dtype)
    return column(_cast(getattr(pc, _BINARY.get(name, name.lower()))(left, right), dtype))


@models("hashing.murmurhash3_x86_32")
def _hash(table, seed):
    return column(pa.array([zlib.crc32(repr(row).encode(), seed) for row in _rows(table)], pa.uint32()))


def _replacement(path):
    def call(*args, stream=None, **kwargs):
        if path not in MODELS:
            raise NotImplementedError(f"The stand-in does not model pylibcudf.{path}")
        double.state.calls += 1
        return MODELS[path](*args, **kwargs)

    return call


def install():
    replaced = set()
    for name, module in list(sys.modules.items()):
        package, _, inner = name.partition(".")
        if package == "pylibcudf" and inner and inner.partition(".")[0] not in ON_THE_HOST:
            for function, value in list(vars(module).items()):
                path = f"{inner}.{function}"
                compiled = (
                    callable(value)
                    and not isinstance(value, type)
                    and getattr(value, "__module__", "") == name
                )
                if compiled and function[0] != "_" and path not in HOST_FUNCTIONS:
                    setattr(module, function, _replacement(path))
                    replaced.add(path)
    assert not set(MODELS) - replaced, f"pylibcudf has no {set(MODELS) - replaced}"
