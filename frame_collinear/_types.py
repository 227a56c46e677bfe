"""The type aliases that all layers of the package use."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = Any  # a NumPy or a CuPy array
Name: TypeAlias = Hashable  # the label of a column or a term
