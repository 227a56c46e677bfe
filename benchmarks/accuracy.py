"""Correct digits of the worst OLS coefficient on NIST's reference sets: `python -m benchmarks.accuracy`.

It reads the sets and their certified values from ../shared/data, as the tests do.
"""

import warnings
from decimal import Decimal

import statsmodels.api as sm
from sklearn.linear_model import LinearRegression

import frame_collinear
from tests import data


def digits(values, certified):
    errors = [
        abs(Decimal(float(value)) / Decimal(text) - 1) for value, text in zip(values, certified, strict=True)
    ]
    return max(0.0, -float(max(*errors, Decimal("1e-15")).log10()))


warnings.simplefilter("ignore")
print("| set | exact solution | frame_collinear | statsmodels | scikit-learn |\n|---|--:|--:|--:|--:|")
for name in data.expected("nist"):
    frame, case = data.nist(name)
    (x, y), intercept = data.split(frame), case["intercept"]
    peer = LinearRegression(fit_intercept=intercept).fit(x, y)
    fits = [
        frame_collinear.collin(frame).ols("y", intercept=intercept)["coef"],
        sm.OLS(y, sm.add_constant(x) if intercept else x).fit().params,
        [peer.intercept_, *peer.coef_] if intercept else peer.coef_,
    ]
    limit = case["computed_here"]["min_correct_digits"]["exact_solve_of_float64_inputs_coef"]
    print(f"| {name} | {limit:.1f} |", *(f"{digits(fit, case['published']['coef']):.1f} |" for fit in fits))
