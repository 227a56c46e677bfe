"""Run one case: make each call, and compare its result with the oracle's."""

import re
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from frame_collinear import CollinError
from tests.libraries import to_pandas

from . import claims, refusals
from .calls import HOLD_OUT, PER_ROW, Call
from .checks import check
from .claims import Mismatch
from .oracle import NoAnswer, Undecidable
from .oracle.dense import dense
from .results import perform
from .routes import AnyLibrary, switched


@dataclass
class Fault:
    """`kind` stays the same while a case shrinks, and groups the failures of a long run."""

    call: object
    kind: str
    text: str


@dataclass
class Verdict:
    faults: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)


def judge(case):
    """All calls of a case share one `model()`, so that what one leaves behind can spoil the next."""
    frame, library, verdict = case.data.frame(), AnyLibrary(case.library), Verdict()
    oracle = _Oracle(frame, case.model, verdict.counts)
    with switched(case.switches):
        native, accessor = library.make(frame), None
        for call in case.calls:
            try:
                try:
                    if accessor is None:
                        accessor = _accessor(native, case.model, frame)
                    result = perform(call, case.model, frame, accessor, library)
                except CollinError as error:
                    result = error
                with np.errstate(all="ignore"), warnings.catch_warnings():
                    warnings.simplefilter("ignore", RuntimeWarning)
                    verdict.counts[oracle.examine(call, result)] += 1
            except Undecidable:
                verdict.counts["calls at a threshold"] += 1
            except Mismatch as error:
                kind = re.sub(r"\d+|\[.*", "", str(error).partition(":")[0])
                verdict.faults.append(Fault(call, f"{call.method}: {kind}", str(error)))
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                kind = f"{type(error).__name__} in {place.name}"
                verdict.faults.append(Fault(call, kind, "".join(traceback.format_exception(error, limit=-3))))
        if case.library == "pandas" and not to_pandas(native).equals(frame):
            verdict.faults.append(Fault(case.calls[-1], "changed", "The user's frame was changed."))
    return verdict


def _accessor(native, model, frame):
    return native.collin.model(**model.arguments(frame)) if model.bound else native.collin


class _Oracle:
    """The dense models of a case: one for each group of `by=` and each target."""

    def __init__(self, frame, model, counts):
        self.frame, self.model, self.counts = frame, model, counts
        self._models = {}

    def _pieces(self):
        keys = sorted(self.frame[self.model.by].dropna().unique()) if self.model.by else [None]
        return [(key, target) for key in keys for target in self.model.targets]

    def _rows(self, key):
        if key is None:
            return np.ones(len(self.frame), dtype=bool)
        return (self.frame[self.model.by] == key).to_numpy()

    def _dense(self, call, key, target):
        has_groups = self.model.bound or call.method in HOLD_OUT
        model = self.model if has_groups else replace(self.model, groups=None)
        name = (key, target, call.uses_target(model), model.groups)
        if name not in self._models:
            self._models[name] = dense(self.frame[self._rows(key)], model, target, call.uses_target(model))
        return self._models[name]

    def _reasons(self, call, key, target):
        """The patterns of the errors that one piece justifies."""
        reasons = []
        try:
            model = self._dense(call, key, target)
            reasons.extend(refusals.of_model(model, call))
            check(model, call, _NoResult())
        except NoAnswer as reason:
            reasons.append(str(reason))
        except _NeedsResult:
            pass
        return reasons

    def examine(self, call, result):
        """Raise Mismatch unless the result is right. Return what to count the call as."""
        if isinstance(result, CollinError):
            self._examine_refusal(call, str(result))
            return "calls rightly refused"
        for key, target in self._pieces():
            part = self._part(call, result, key, target)
            if key is not None and _is_blank(part) and self._reasons(call, key, target):
                continue
            try:
                self._compare_in_either_basis(call, self._dense(call, key, target), part, target)
            except NoAnswer as reason:
                raise Mismatch(f"answered, but should refuse for {reason}") from None
        return "calls answered rightly"

    def _examine_refusal(self, call, message):
        reasons = list(refusals.of_arguments(self.frame, self.model, call))
        if not any(re.search(reason, message, re.IGNORECASE) for reason in reasons):
            own = [self._reasons(call, *piece) for piece in self._pieces()]
            # With by=, a group that has no answer is missing. It is an error only if no group has one.
            has_no_answer = bool(reasons) or all(own)
            if not has_no_answer or not any(re.search(each, message, re.IGNORECASE) for each in chain(*own)):
                gist = " ".join(re.sub(r"'[^']*'", "", message).replace(":", "").split()[:6])
                raise Mismatch(f"refused, {gist}: {message} The case justifies {reasons + own}.")

    def _part(self, call, result, key, target):
        if key is not None and call.method in PER_ROW:
            result = result[self._rows(key)]
        elif key is not None:
            result = result[result[self.model.by] == key].drop(columns=self.model.by)
            if call.method in ("vdp", "corr", "ridge_path") and not _is_blank(result):
                result = _own_terms(result, self._dense(call, key, target))
        if len(self.model.targets) > 1:
            result = result[result["target"] == target].drop(columns="target")
        return result

    def _compare_in_either_basis(self, call, model, result, target):
        """Where the first terms are barely independent, the manual lets others be the dependent ones."""
        try:
            self._compare(call, model, result)
        except Mismatch:
            if not model.span.has_poor_basis:
                raise
            own, frame = replace(self.model, target=target, by=None), model.encoding.frame
            table = perform(Call("dependencies"), own, frame, _accessor(frame, own, frame), None)
            pivots = tuple(table["pivot"][table["kind"] == "exact"])
            self._compare(call, replace(model, dependent=pivots), result)

    def _compare(self, call, model, result):
        digits = claims.digits_of(model)
        stated, jittered = check(model, call, result), None
        for place, claim in enumerate(stated):
            self.counts["numbers"] += claim.got.size
            if not claim.wrong(digits).any():
                continue
            if jittered is None:
                jittered = [check(model.jittered(seed), call, result) for seed in range(claims.JITTERS)]
                if any([each.name for each in other] != [each.name for each in stated] for other in jittered):
                    raise Undecidable("rounding decides which numbers there are")
            self.counts["numbers that needed the conditioning"] += int(claim.wrong(digits).sum())
            slack = claim.slack([other[place] for other in jittered])
            wrong = claim.wrong(digits, slack)
            if wrong.any():
                raise Mismatch(_describe(claim, wrong, slack))


def _describe(claim, wrong, slack):
    at = tuple(np.argwhere(wrong)[0].tolist())
    relation = "at most " if claim.is_bound else ""
    return (
        f"{claim.name}: is {claim.got[at]:.12g} at {list(at)}, and should be {relation}"
        f"{claim.want[at]:.12g}. The conditioning allows {slack[at]:.1g}. "
        f"{wrong.sum()} of {wrong.size} are wrong."
    )


def _own_terms(table, model):
    """A table with a column for each term has those of all groups. The ones that a group lacks are empty."""
    filled = table.columns[table.notna().any()]
    labels = [name for name in model.labels if name in filled or name in model.conventional.labels]
    others = [name for name in filled if name not in labels]
    return table[[*others, *(name for name in labels if name in table)]]


def _is_blank(table):
    """Whether a group's part of a result has no number, apart from its labels."""
    labels = [name for name in ("component", "lam", "step", "dependency") if name in table.columns[:1]]
    return not table.drop(columns=labels).select_dtypes(float).notna().to_numpy().any()


class _NeedsResult(Exception):
    pass


class _NoResult:
    """Stands in for the result of a refused call. A check runs until it first looks at the result."""

    def _stop(self, *_):
        raise _NeedsResult

    __getattr__ = __getitem__ = __iter__ = _stop
