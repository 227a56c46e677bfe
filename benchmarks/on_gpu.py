"""cuDF against the pandas path and cuML. The project has no GPU, so this has never measured anything."""

from functools import partial
from importlib.util import find_spec

import pandas as pd

from .measure import LAMBDAS, Results, generate, race


def require_gpu():
    """Stop with a message unless cuDF can compute."""
    try:
        import cudf

        cudf.Series([1.0]).sum()
    except Exception as error:
        raise SystemExit(
            f"--gpu needs an NVIDIA GPU and the cuda12 or cuda13 extra, and found none that works: {error!r}"
        ) from None


def gpu(results: Results):
    import cudf
    import cupy

    def finished(call):
        call()
        cupy.cuda.Device().synchronize()

    methods = {"vdp": {}, "vif": {}, "ridge": {"lam": 1.0}, "loocv": {"lams": LAMBDAS}}
    for rows, columns in ((1_000_000, 50), (5_000_000, 10), (100_000, 500)):
        x, y = generate(rows, columns)
        host = pd.DataFrame(x).add_prefix("x").assign(y=y)
        device, shape = cudf.from_pandas(host), f"{rows:,} x {columns}"
        for method, options in methods.items():
            on_host, on_device = (
                partial(getattr(frame.collin, method), y="y", **options) for frame in (host, device)
            )
            times = race({"pandas": on_host, "cudf": partial(finished, on_device)})
            results.add(f"{shape}: `{method}`, pandas over cuDF", times["pandas"] / times["cudf"])
        if find_spec("cuml"):
            from cuml import Ridge

            peer = partial(Ridge(alpha=1.0).fit, device.drop(columns="y"), device["y"])
            times = race(
                {
                    "cuml": partial(finished, peer),
                    "cudf": partial(finished, partial(device.collin.ridge, "y", 1.0)),
                }
            )
            results.add(f"{shape}: cuML's Ridge over `ridge`", times["cuml"] / times["cudf"])
