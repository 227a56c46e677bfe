"""Variance inflation factors and condition numbers, from their definitions."""

import numpy as np

from .span import careful_qr, inverse, lengths


def log_volume(columns):
    """The logarithm of the determinant of `columns.T @ columns`."""
    return 2 * np.log(np.abs(np.linalg.qr(columns, mode="r").diagonal())).sum()


def log_vif(dense, own, about=None):
    """The logarithm of the generalised VIF of some columns of x.

    It is their volume over the volume of what all other columns leave of them. The first volume is that
    within z, unless `about` gives the columns in another form.
    """
    if dense.involved[own].any():
        return np.inf
    places = dense.z.shape[1] + own
    others = np.setdiff1d(dense.span.kept, places)
    r = np.linalg.qr(dense.span.matrix[:, [*others, *places]], mode="r")
    left = 2 * np.log(np.abs(r.diagonal()[len(others) :])).sum()
    return log_volume((dense.within if about is None else about)[:, own]) - left


def adjusted_vifs(dense):
    """By term of the formula, the VIF to the power of one over its number of columns."""
    return {term: np.exp(log_vif(dense, own) / len(own)) for term, own in dense.terms.items()}


def column_vifs(dense):
    """By label, the VIF of each column on its own. An intercept and a level in its place have none."""
    usual = dense.conventional
    vifs = {name: np.exp(log_vif(usual, np.array([j]))) for j, name in enumerate(usual.names)}
    return np.array([vifs.get(label, np.nan) for label in dense.labels])


def uncentred(dense):
    """The weighted columns that have a label. Fixed effects are taken out of them."""
    return dense.within if dense.model.absorb else dense.span.matrix


def independent(dense):
    """The places among the labels of the columns that the earlier ones do not explain."""
    places = dense.span.kept - dense.shown.start
    return places[places >= 0]


def condition(columns):
    """From the triangle and its inverse. An SVD would lose a small value that only light rows give."""
    r = careful_qr(columns)[1]
    return np.linalg.norm(r, 2) * np.linalg.norm(inverse(r), 2)


def scaled_condition(columns):
    return condition(columns / lengths(columns))
