"""The errors that a case justifies, although the oracle might have an answer.

Each reason is a pattern that the library's message must match. A reason for which there is no answer at all,
such as separation, is raised by the oracle itself, as NoAnswer.
"""

import re

import numpy as np

from .calls import HOLD_OUT, RIDGE
from .checks.ridge import has_no_answer
from .oracle.covariance import check_keys
from .oracle.encoding import reads
from .oracle.inflation import adjusted_vifs
from .oracle.likelihood import at_maximum
from .oracle.ridge import penalty_of, splits
from .oracle.span import lengths


def of_arguments(frame, model, call):
    """Reasons that need no arithmetic: the manual's pairs of features that exclude one another."""
    options = call.options
    if model.absorb and model.family:
        yield "absorb|fixed effects"
    if model.absorb and model.groups:
        yield "groups"
    if model.time and (model.groups or (model.absorb and call.method in (*HOLD_OUT, "prune_steps"))):
        yield "time"
    if model.absorb and call.method == "standardize":
        yield "absorb"
    if model.family and options.get("dfbetas"):
        yield "family"
    if model.target == "y - y2":
        yield r"I\("
    if "ref=1" in model.terms and not (frame["h"] == 1).any():
        yield "ref"
    if isinstance(options.get("penalty"), dict) and "x0" not in model.term_list(frame):
        yield "penalty"


def of_model(dense, call):
    """Reasons that lie in one group's numbers. It raises NoAnswer where the oracle has no answer either."""
    options = call.options
    if call.method in (*RIDGE, "compare"):
        penalty = {name: options[name] for name in ("penalty", "scale") if name in options}
        sizes = lengths(dense.within) / penalty_of(dense, **penalty).scales
        if call.method == "compare":
            sizes = lengths(dense.within)
        is_tied = options.get("penalty") is not None or call.method == "compare"
        if is_tied and sizes.max() > 1e6 * sizes[sizes > 0].min(initial=np.inf):
            yield "side by side"
        rule = options.get("lam", "loocv" if call.method == "ridge" else 0)
        if isinstance(rule, str) and not dense.model.family and has_no_answer(dense, rule, penalty):
            yield "no answer"
    if any(term not in dense.labels for term in re.findall("`([^`]+)`", " ".join(options.get("of", ())))):
        yield "term"
    for names in (options.get("sets") or {}).values():
        if not set(names) <= set(reads(" ".join(dense.owners))):
            yield "set"
    check_keys(dense, *(options.get(name) for name in ("cov", "cluster", "lags")))
    if call.method == "loocv_of_columns" and len(dense.terms) == 1:
        yield "only column"
    if call.method in HOLD_OUT:
        splits(dense)
    if call.method in ("prune", "prune_steps"):
        usual = at_maximum(dense).conventional
        kept = usual.with_columns(
            [j for j, term in enumerate(usual.owners) if term in options.get("keep", ())]
        )
        if kept.names and max(adjusted_vifs(kept).values()) == np.inf:
            yield "keep"
