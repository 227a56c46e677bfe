"""From diagnosis to remedy on the diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004).

Total cholesterol (s1) is nearly the sum of its parts, so their coefficients are poorly determined.
"""

import pandas as pd
from sklearn.datasets import load_diabetes

import frame_collinear  # noqa: F401  (registers .collin)

pd.set_option("display.width", 160, "display.max_columns", 20, "display.max_colwidth", 90)
model = load_diabetes(as_frame=True, scaled=False).frame.collin.model("target")

print(model.report(), end="\n\n")

print("The dependent columns are uncertain one by one. Do they matter as a whole?")
print(model.joint().round(3), end="\n\n")

print("Belsley's proportions. Read the rows with a condition index above 30.")
print(model.vdp().round(2), end="\n\n")

print("How much does a penalty help? The error of each row, predicted from all the others.")
print(model.loocv(lams=[0, 0.1, 1, 10, 100, 1000]).round(3), end="\n\n")

print("The ridge fit, at the lambda of least leave-one-out error.")
print(model.ridge().round(3))
