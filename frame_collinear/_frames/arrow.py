"""Arrow's dictionary columns, which are its categoricals."""

from importlib import import_module
from typing import Any

import numpy as np


def dictionary_codes(chunks: Any) -> tuple[Any, Any]:
    """Return a chunked dictionary column as NumPy codes, with -1 for a gap, and an Arrow array of categories.

    Each chunk has a dictionary of its own, which may lack the categories that the chunk does not use. So the
    order is taken from the longest dictionary first.
    """
    pa, pc = import_module("pyarrow"), import_module("pyarrow.compute")
    dictionaries = sorted((chunk.dictionary for chunk in chunks.chunks), key=len, reverse=True)
    categories = pa.chunked_array(dictionaries, chunks.type.value_type).unique().drop_null()
    if pa.types.is_floating(categories.type):
        categories = categories.filter(pc.invert(pc.is_nan(categories)))
    codes = [np.zeros(0, dtype=np.int32)]
    for chunk in chunks.chunks:
        places = pc.index_in(chunk.dictionary, value_set=categories)
        codes.append(places.take(chunk.indices).fill_null(-1).to_numpy())
    return np.concatenate(codes), categories
