"""Print, as JSON, each call that the doubles allow: its path, its positional count and its keywords."""

import inspect
import json

import cudf
import cupy
import cupyx


def entry(path, function, bound):
    if isinstance(function, property):
        return [path, None, []]
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    parameters = [parameter for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
    keywords = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    return [path, len(parameters) - len(keywords) + bound, keywords]


calls = [[f"cupy.{name}", *allowed] for name, allowed in cupy.CALLS.items()]
calls += [[f"cupy.ndarray.{name}", count + 1, keywords] for name, (count, keywords) in cupy.METHODS.items()]
for owner, path in [
    (cupy.ndarray, "cupy.ndarray"),
    (cupy.cuda.Device, "cupy.cuda.Device"),
    (cupy.cuda.MemoryPool, "cupy.cuda.MemoryPool"),
    (cudf.DataFrame, "cudf.DataFrame"),
    (cudf.Series, "cudf.Series"),
    (cudf.Index, "cudf.Index"),
    (cudf.CategoricalAccessor, "cudf.core.accessors.categorical.CategoricalAccessor"),
]:
    names = [
        name
        for name in vars(owner)
        if name[0] != "_" and not (owner is cupy.ndarray and name in cupy.METHODS)
    ]
    calls += [entry(f"{path}.{name}", getattr(owner, name), 1) for name in names]
calls += [
    entry(f"cudf.{name}", getattr(cudf, name), 0)
    for name in ("DataFrame", "Series", "from_pandas", "get_option")
]
calls.append(entry("cupyx.errstate", cupyx.errstate, 0))
calls += [
    entry(f"cupy.cuda.{name}", getattr(cupy.cuda, name), 0) for name in ("get_allocator", "using_allocator")
]
calls.append(
    entry(
        "cudf.api.extensions.register_dataframe_accessor", cudf.api.extensions.register_dataframe_accessor, 0
    )
)
print(json.dumps(calls))
