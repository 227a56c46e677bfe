"""Measures that magnify the rounding of a far outlier, against rational arithmetic."""

import numpy as np

from tests.data import independent
from tests.oracles import close
from tests.rational import exact, exact_inverse


def test_dfbetas_hc3_and_elasticities_keep_their_digits(each):
    frame = independent(14, "aby").round(2)
    frame.loc[0, "a"] = 9999999.0
    frame["ab"] = frame["a"] * frame["b"]
    x, y = exact(frame.assign(one=1.0)[["one", "a", "b", "ab"]].to_numpy()), exact(frame["y"].to_numpy())
    inverse = exact_inverse(x.T @ x)
    pulls = x @ inverse
    residuals, complements = y - x @ (pulls.T @ y), 1 - (pulls * x).sum(axis=1)
    changes = (pulls * (residuals / complements)[:, None]).astype(float)
    variances = ((residuals @ residuals - residuals**2 / complements) / 9).astype(float)
    elasticities = 2 * np.abs(pulls[:, :, None] * inverse[:, 1:] * x[:, None, 1:]).max(axis=(0, 2))

    model, diagonal = each(frame).model("y"), inverse.diagonal().astype(float)
    close(model.ols(cov="hc3")["se"], np.linalg.norm(changes, axis=0), 1e-8)
    dfbetas = model.influence(dfbetas=True).filter(like="dfbetas")
    close(dfbetas.iloc[0], changes[0] / np.sqrt(variances[0] * diagonal), 1e-8)
    close(model.sensitivity()["max_elasticity"], elasticities.astype(float) / diagonal, 1e-7)
