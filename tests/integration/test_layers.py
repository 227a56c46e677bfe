"""Imports go one way. docs/architecture.md draws the same order."""

import ast
from pathlib import Path

import pytest

import frame_collinear

PACKAGE = Path(frame_collinear.__file__).parent
LAYERS = [
    "_types _cached _errors _wording _table _progress _register",
    "_blocks",
    "_passes",
    "_kernels _frames",
    "_core _sources",
    "_formula _diagnostics _likelihood",
    "_design _regression",
    "_inference",
    "_engine",
    "_findings",
    "_recipe",
    "_report",
    "_api",
    "__init__ sklearn",
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
MATHEMATICS = {
    "_blocks",
    "_passes",
    "_kernels",
    "_core",
    "_diagnostics",
    "_regression",
    "_inference",
    "_likelihood",
}
LIBRARIES = {"_frames", "_sources", "_design", "pandas", "polars", "cudf", "cupy", "dask"}


def imports(parts, tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = parts[: len(parts) - node.level] if node.level else ()
            yield from ((*base, *(node.module or alias.name).split("."))[0] for alias in node.names)


@pytest.mark.parametrize("layer", HEIGHT)
def test_a_layer_imports_only_from_below(layer):
    assert {path.stem for path in PACKAGE.iterdir()} - {"__pycache__", "py"} <= set(HEIGHT)
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]:
        used = set(imports(path.relative_to(PACKAGE).with_suffix("").parts, ast.parse(path.read_text()))) - {
            layer
        }
        assert not {name for name in used if HEIGHT.get(name, -1) >= max(HEIGHT[layer], 1)}, path
        assert layer not in MATHEMATICS or not used & LIBRARIES, path
