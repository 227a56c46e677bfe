"""Prune, fit and score on a GPU. It needs the cuda12 or cuda13 extra.

This has run only on stand-ins for the device, and never on a GPU: see docs/gpu.md.
"""

import cudf
import cupy
import numpy as np

import frame_collinear  # noqa: F401  (registers .collin)

# A real pipeline would start from cudf.read_parquet(...).
load, wind, sun, noise = cupy.asarray(np.random.default_rng(0).normal(size=(4, 200_000)))
df = cudf.DataFrame(
    {
        "load": load,
        "wind": wind,
        "sun": sun,
        "net_load": load - wind - sun,
        "price": 40 + 9 * load - 4 * wind + noise,
    }
)

print(df.collin.dependencies(y="price").to_pandas().to_string())  # a result is a cuDF frame
pruned = df.collin.prune(y="price", keep=["load", "wind", "sun"])
fit = pruned.collin.fit("price", "loocv")
print(fit.coef.to_pandas())

df = fit.assign(df, "predicted", interval=0.95)  # values for each row stay on the device
df["loo_resid"] = pruned.collin.residuals("price")["loo_resid"]
print(df.head(3).to_pandas().to_string())
