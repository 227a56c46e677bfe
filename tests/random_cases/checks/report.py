"""Checks of the report's recipe: its script runs and equals `apply()`, and its errors equal real refits."""

from ..claims import DIGITS, DIGITS_OF_LIKELIHOOD, Mismatch, at_most, equal, require
from ..models import Model
from ..oracle import NoAnswer
from ..oracle.dense import dense as dense_of
from ..oracle.inflation import adjusted_vifs
from ..oracle.likelihood import at_maximum
from . import penalised
from .ridge import error_claim

HARMLESS = ("exact", "reexpress", "near", "ridge")


def _model(y, columns=None, absorb=(), **arguments):
    """The model that a script's arguments of `model()` describe."""
    if columns is not None:
        return Model(" + ".join(columns), y, formula=False, absorb=tuple(absorb), **arguments)
    target, _, right = y.partition(" ~ ")
    right, _, effects = right.partition(" | ")
    terms = right.split(" + ")
    offsets = [term[len("offset(") : -1] for term in terms if term.startswith("offset(")]
    return Model(
        " + ".join(term for term in terms if term != "0" and not term.startswith("offset(")),
        target,
        intercept="0" not in terms,
        offset=offsets[0] if offsets else None,
        absorb=tuple(effects.split(" + ")) if effects else tuple(absorb),
        **arguments,
    )


def _step(name, dense, row, measure):
    yield equal(f"rows of {name}", row.rows, dense.n)
    yield equal(f"terms of {name}", row.terms, len(dense.names) + dense.z_span.rank)
    if row.lam == 0:
        vifs = adjusted_vifs(at_maximum(dense).conventional)
        yield equal(f"max_vif of {name}", row.max_vif, max(vifs.values()))
    if row.lam >= 0 and dense.model.family:
        yield penalised.error_claim(f"error of {name}", row.error, dense, row.lam, measure)
    elif row.lam >= 0:
        yield error_claim(f"error of {name}", row.error, dense, row.lam)


def report(dense, result, **_):
    require(result.clean.equals(result.applied), "the script's frame is not that of apply()")
    measure = "deviance" if dense.model.family else "mse"  # a `logistic` step does not change it
    steps = list(result.steps.itertuples())
    yield from _step("the first step", dense, steps[0], measure)
    if result.arguments is None:
        return
    arguments, clean = dict(result.arguments), result.clean
    if not isinstance(arguments.get("time", ""), str):  # the script counts the rows
        arguments["time"], clean = "row", clean.assign(row=range(len(clean)))
    model = _model(**arguments)
    try:
        last = dense_of(clean, model, model.target)
    except NoAnswer as reason:
        raise Mismatch(f"the script's model has no answer: {reason}") from None
    if dense.jitter is not None:
        last = last.jittered(dense.jitter)
    for claim in _step("the last step", last, steps[-1], measure):
        if model.family and not dense.model.family:  # a `logistic` step has the digits of any likelihood
            claim = claim._replace(unit=abs(claim.want) * DIGITS_OF_LIKELIHOOD / DIGITS)
        yield claim

    for row in steps:
        if row.action not in HARMLESS:
            margin = min(max(0.01, 2 / row.rows), 0.25)
            limit = row.error * (1 + margin) + 1e-12 * dense.y.var()
        yield at_most(f"the error of step {row.step}", row.error, limit, where=limit >= 0)
