"""Combine six correlated forecasts of 60 years, and ask whether tuned weights beat the plain average.

The forecasts are generated: each is the truth, plus an error that all share, plus one of its own. Since the
rows are years, the weights are judged as they would be used, by predicting later years from earlier ones.
"""

import numpy as np
import pandas as pd

import frame_collinear  # noqa: F401  (registers .collin)

YEARS = 60
random = np.random.default_rng(7)
truth = random.normal(size=YEARS)
shared = 0.5 * random.normal(size=YEARS)
own = random.normal(size=(YEARS, 6)) * [0.10, 0.12, 0.15, 0.15, 0.2, 0.3]
df = pd.DataFrame((truth + shared)[:, None] + own, columns=[f"model_{letter}" for letter in "abcdef"])
df = df.assign(observed=truth, year=np.arange(1965, 1965 + YEARS))

model = df.collin.model("observed", time="year")

print("Least squares (lam = 0) gives wild weights. The penalty 'equal' pulls them toward one another.")
print(model.ridge_path(lams=[0, 1, 10, 100, np.inf], penalty="equal").round(2), end="\n\n")

print("Each of the last 30 years is predicted from earlier years only. mse flatters the tuned models, whose")
print("lambda has seen those years. mse_nested chooses lambda from the earlier years too.")
print(model.compare().round(3))
