"""The errors that a case justifies, although the oracle might have an answer.

Each reason is a pattern that the library's message must match. A reason for which there is no answer at all,
such as separation, is raised by the oracle itself, as NoAnswer.
"""

import re

import numpy as np

from .calls import HOLD_OUT, RIDGE
from .checks.ridge import has_no_answer
from .oracle import NoAnswer
from .oracle.covariance import check_keys
from .oracle.encoding import reads
from .oracle.inflation import adjusted_vifs
from .oracle.likelihood import at_maximum, check_target
from .oracle.ridge import penalty_of, splits, ties_terms
from .oracle.span import lengths

UNLIKE_SIZES = 1e6  # a sum of columns that differ by more keeps under ten digits of the smaller


def of_arguments(frame, model, call):
    """Reasons that need no arithmetic: the manual's pairs of features that exclude one another."""
    options = call.options
    if model.absorb and model.family:
        yield "absorb|fixed effects"
    if model.absorb and model.groups:
        yield "groups"
    if model.time and (model.groups or (model.absorb and call.method in (*HOLD_OUT, "prune", "prune_steps"))):
        yield "time"
    if model.absorb and call.method == "standardize":
        yield "absorb"
    if model.family and options.get("dfbetas"):
        yield "family"
    if model.target == "y - y2":
        yield r"I\("
    if "ref=1" in model.terms and not (frame["h"] == 1).any():
        yield "ref"
    if re.search(r"`(C|factor)\(", " ".join(options.get("of", ()))):  # only its levels have coefficients
        yield "term"
    if isinstance(options.get("penalty"), dict) and "x0" not in model.term_list(frame):
        yield "penalty"


def of_model(dense, call):
    """Reasons that lie in one group's numbers. Several can hold at once, and the library may give any."""
    for reasons in (_of_names, _of_penalty, _of_pruning, _of_errors, _of_splits, _of_target):
        try:
            yield from reasons(dense, call.method, call.options) or ()
        except NoAnswer as reason:
            yield str(reason)


def _of_names(dense, method, options):
    if any(term not in dense.labels for term in re.findall("`([^`]+)`", " ".join(options.get("of", ())))):
        yield "term"
    for names in (options.get("sets") or {}).values():
        if not set(names) <= set(reads(" ".join(dense.owners))):
            yield "set"
    if method == "loocv_of_columns" and len(dense.terms) == 1:
        yield "only column"


def _of_penalty(dense, method, options):
    if method not in (*RIDGE, "compare"):
        return
    penalty = {name: options[name] for name in ("penalty", "scale") if name in options}
    scales = penalty_of(dense, **penalty).scales
    sizes = lengths(dense.within) / (1.0 if method == "compare" else scales)
    is_tied = ties_terms(options.get("penalty")) or method == "compare"
    if is_tied and sizes.max() > UNLIKE_SIZES * sizes[sizes > 0].min(initial=np.inf):
        yield "side by side"
    rule = options.get("lam", "loocv" if method == "ridge" else 0)
    if isinstance(rule, str) and not dense.model.family and has_no_answer(dense, rule, penalty):
        yield "no answer"


def _of_pruning(dense, method, options):
    if method not in ("prune", "prune_steps"):
        return
    usual = at_maximum(dense).conventional
    kept = usual.with_columns([j for j, term in enumerate(usual.owners) if term in options.get("keep", ())])
    if kept.names and max(adjusted_vifs(kept).values()) == np.inf:
        yield "keep"


def _of_errors(dense, method, options):
    check_keys(dense, *(options.get(name) for name in ("cov", "cluster", "lags")))


def _of_splits(dense, method, options):
    if method in HOLD_OUT or options.get("max_loss"):
        splits(dense)


def _of_target(dense, method, options):
    if dense.model.family:
        check_target(dense)
