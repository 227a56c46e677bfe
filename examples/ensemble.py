"""Combine six correlated forecasts of 29 years, and ask whether tuned weights beat the plain average.

The forecasts are generated: each is the truth, plus an error that all share, plus one of its own.
"""

import numpy as np
import pandas as pd

import frame_collinear  # noqa: F401  (registers .collin)

random = np.random.default_rng(7)
truth = random.normal(size=29)
shared = 0.5 * random.normal(size=29)
own = random.normal(size=(29, 6)) * [0.10, 0.12, 0.15, 0.15, 0.2, 0.3]
df = pd.DataFrame((truth + shared)[:, None] + own, columns=[f"model_{c}" for c in "abcdef"]).assign(
    observed=truth
)

print("Least squares (lam = 0) gives wild weights. The penalty 'equal' pulls them toward one another.")
print(df.collin.ridge_path("observed", [0, 1, 10, 100, np.inf], penalty="equal").round(2), end="\n\n")

print("mse flatters the tuned models. mse_nested chooses lambda without the year that it predicts.")
print(df.collin.compare("observed").round(3))
