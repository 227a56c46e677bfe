"""What a column's type means for a design."""

import re
from enum import Enum
from typing import Any

# The rounding that a stored value can carry, relative to its size, with a margin. Integers carry none.
PRECISION = {"exact": 1e-26, "float64": 1e-13, "float32": 2e-7, "float16": 1.6e-3}


class Role(Enum):
    NUMBER = "numbers"
    BOOLEAN = "booleans"
    CATEGORY = "categories"
    TEXT = "text"
    DATE = "dates or times"
    DURATION = "durations"
    COMPLEX = "complex numbers"
    EMPTY = "no values"
    OTHER = "values that are not numbers"


class Kind:
    """A role and, for numbers, a key of `PRECISION`."""

    def __init__(self, role: Role, storage: str = "exact") -> None:
        self.role, self.storage, self.numeric = role, storage, role in (Role.NUMBER, Role.BOOLEAN)


_BY_NAME = [
    (r"category|dictionary", Kind(Role.CATEGORY)),
    (r"decimal", Kind(Role.NUMBER, "float64")),
    (r"str|large_string|object$", Kind(Role.TEXT)),
    (r"period|time32|time64", Kind(Role.DATE)),
    (r"null", Kind(Role.EMPTY)),
]
_BY_CHARACTER = {
    "i": Role.NUMBER,
    "u": Role.NUMBER,
    "b": Role.BOOLEAN,
    "M": Role.DATE,
    "m": Role.DURATION,
    "c": Role.COMPLEX,
    "U": Role.TEXT,
}


def kind_of(dtype: Any) -> Kind:
    """The kind of a NumPy, pandas or cuDF type."""
    character = getattr(dtype, "kind", "O")
    if character == "f":
        size = getattr(dtype, "subtype", dtype).itemsize
        return Kind(Role.NUMBER, {2: "float16", 4: "float32"}.get(size, "float64"))
    if character in _BY_CHARACTER:
        return Kind(_BY_CHARACTER[character])
    name = str(dtype.name)
    if name.startswith("struct"):
        return Kind(Role.OTHER)
    return next((kind for pattern, kind in _BY_NAME if re.match(pattern, name)), Kind(Role.OTHER))
