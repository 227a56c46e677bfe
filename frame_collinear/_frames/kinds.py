"""The kinds of column that matter to a model, and how to tell them from a NumPy, pandas or cuDF type."""

import re
from enum import Enum
from typing import Any

# The relative rounding error that a stored value may carry. Two columns that agree to within it are treated
# as exactly dependent. A float64 is allowed some hundreds of roundings from the arithmetic that made it, and
# the shorter floats about three. Integers carry none, and their figure only keeps the bound above zero.
PRECISION = {"exact": 1e-26, "float64": 1e-13, "float32": 2e-7, "float16": 1.6e-3}


class Role(Enum):
    """What a column holds. Each value is the phrase that messages use."""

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
    """What a column holds and, for numbers, how they are stored: a key of `PRECISION`."""

    def __init__(self, role: Role, storage: str = "exact") -> None:
        self.role, self.storage = role, storage
        self.numeric = role in (Role.NUMBER, Role.BOOLEAN)


# Most types are told by NumPy's one-character `dtype.kind`, and the others by the start of their name.
_BY_CHARACTER = {
    "i": Role.NUMBER,
    "u": Role.NUMBER,
    "b": Role.BOOLEAN,
    "M": Role.DATE,
    "m": Role.DURATION,
    "c": Role.COMPLEX,
    "U": Role.TEXT,
}
_BY_NAME = [
    (r"struct", Kind(Role.OTHER)),  # before "str"
    (r"category|dictionary", Kind(Role.CATEGORY)),
    (r"decimal", Kind(Role.NUMBER, "float64")),
    (r"str|large_string|object$", Kind(Role.TEXT)),
    (r"period|time32|time64", Kind(Role.DATE)),
    (r"null", Kind(Role.EMPTY)),
]


def kind_of(dtype: Any) -> Kind:
    """Return the kind of column that a NumPy, pandas or cuDF type stands for."""
    character = getattr(dtype, "kind", "O")
    if character == "f":
        size = getattr(dtype, "subtype", dtype).itemsize  # a sparse type has its size in `subtype`
        return Kind(Role.NUMBER, {2: "float16", 4: "float32"}.get(size, "float64"))
    if character in _BY_CHARACTER:
        return Kind(_BY_CHARACTER[character])
    name = str(dtype.name)
    return next((kind for pattern, kind in _BY_NAME if re.match(pattern, name)), Kind(Role.OTHER))
