"""The model that a report is about: the user's arguments, with the choices that they leave open made.

Without `columns=` or a formula it has every usable column, text too, with a gap as a level. It has no
identifier, and no text column with more levels than the rows can support.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.terms import MISSING
from .._design import messages
from .._design.formulas import is_formula
from .._design.levels import survey_levels
from .._design.messages import Reason
from .._design.names import is_label, name_list, repeated
from .._design.select import select
from .._design.selection import Selection
from .._design.spec import Spec
from .._engine.call import Call
from .._engine.reading import Reading
from .._findings.finding import Finding, LeftOut, Thresholds
from .._findings.groups import key_of_the_target, marks_its_own_units
from .._findings.labels import is_constant_within
from .._findings.naming import is_named_like_a_key, is_named_like_a_unit, is_named_like_time, may_name_a_unit
from .._findings.nesting import MANY_LEVELS
from .._findings.sample import MOST_ROWS, Sample
from .._frames.kinds import Role
from .._sources.base import Source
from .._types import Floats, Name
from .candidate import Brief, Candidate
from .left_out import MOST_TERMS, Unwanted, count_marks, find_unwanted, sampled_target

# A level of so few rows cannot be estimated. Such gaps cost their rows instead, up to this share of all rows.
FEW_GAPS, FEW_GAPS_SHARE = 2, 0.02


@dataclass(frozen=True)
class Opening:
    """The first candidate, and what it leaves out."""

    candidate: Candidate
    left_out: LeftOut
    findings: list[Finding]  # that the model itself cannot show, such as a target that was left out
    about_roles: list[str]  # warnings on the columns behind values that were given for an argument

    def warnings(self, model: Candidate) -> list[str]:
        """The warnings that any other method would give, for the model that the report is about."""
        topics = dict(model.reading.notes)
        # The report itself says that it has left out dates and identifiers, and may use them for the order.
        if {why.kind for why in self.left_out.reasons.values()} <= {
            "dates",
            "identifier",
            "levels",
            "namesake",
        }:
            topics.pop("left out", None)
        return [*self.about_roles, *(note for topic in topics.values() for note in topic)]


def open_model(
    frame: Any, source: Source, spec: Spec, thresholds: Thresholds, keep: Any, *, gaps_were_chosen: bool
) -> Opening:
    """Choose the model. `gaps_were_chosen` says that the user has passed `missing=`."""
    keep = name_list(source, keep, "keep")
    spec, unused_target, findings = _without_a_many_labelled_target(source, _by_name(frame, source, spec))
    is_open = spec.columns is None and not is_formula(source.frame, spec.y)
    if is_open:
        spec = replace(spec, with_text=True, missing=spec.missing if gaps_were_chosen else "level")
    about_roles: list[str] = []
    reading = Reading(source, spec, True, select(source, spec, True, about_roles.append))
    design, dates = reading.design, _dates(source, reading.design.selection)
    # Codes such as "207a" look like numbers that were misread, but for their name.
    left_out = design.selection.left_out
    codes = [name for name, why in left_out.items() if why.kind == "numbers" and _names_a_key(name, why)]
    # Other text identifiers may name the rows or their units. Reading them is cheap only in a small table.
    texts = [name for name, why in left_out.items() if why.kind == "identifier"]
    if texts and source.count() <= MOST_ROWS:
        codes += texts
    widest = Candidate(frame, spec, Brief(thresholds, keep, [*dates, *codes]), source, reading)

    unwanted = find_unwanted(widest, [*keep, *unused_target]) if is_open else Unwanted({}, [])
    gone = [name for name in [*unwanted.reasons, *unused_target] if name in design.selection.predictors]
    if len(gone) == len(design.selection.predictors):  # a model needs some predictor
        unwanted = Unwanted({}, [])
    elif gone:
        reading = Reading(source, spec, True, design.selection.without(gone))
    if is_open and (changes := _for_honest_errors(widest, reading, gaps_were_chosen)):
        spec = replace(spec, with_text=False, **changes)
        reading = Reading(source, spec, True, select(source, spec, True, lambda _: None))
        if "groups" in changes:
            findings.append(_about_the_key(widest.target, spec.groups))
    with Call(reading, [], uses_y=True).sized(True):
        _ = reading.found  # which leaves out any column that proves to be empty
    selection = reading.design.selection

    if not is_formula(source.frame, spec.y):
        has_gap_level = any(MISSING in levels for levels in reading.design.terms.levels.values())
        missing = spec.missing if has_gap_level or gaps_were_chosen else "drop"
        spec = replace(spec, columns=list(selection.predictors), with_text=False, missing=missing)
    # A column that was left out may still count the rows, or name the unit of a panel.
    keys = [
        name
        for name, why in unwanted.reasons.items()
        if why.kind != "namesake" and name not in selection.keys
    ]
    candidate = Candidate(frame, spec, Brief(thresholds, keep, [*dates, *keys]), source, reading)
    if is_open and reading.design is design:
        candidate.sample = widest.sample

    reasons = design.selection.left_out | selection.left_out | unwanted.reasons
    reasons = {name: why for name, why in reasons.items() if name not in [*unused_target, *selection.keys]}
    omitted = LeftOut(reasons, unwanted.namesakes, count_marks(source, reasons))
    return Opening(candidate, omitted, findings, about_roles)


def _names_a_key(name: Name, why: Reason) -> bool:
    """Whether text that looks like numbers is rather a key. A mark such as "?" speaks against it."""
    return is_named_like_a_key(name) or (
        why.marker is None and (is_named_like_a_unit(name) or may_name_a_unit(name))
    )


def _for_honest_errors(widest: Candidate, reading: Reading, gaps_were_chosen: bool) -> dict[str, Any]:
    """The arguments to change, if the target is a trait of some unit, or if text has only a few gaps."""
    selection, sample = reading.design.selection, widest.sample
    changes: dict[str, Any] = {}
    columns = list(selection.predictors)
    if widest.target and not selection.keys and selection.time is None and widest.spec.cov is None:
        y = sampled_target(widest)
        key = key_of_the_target(sample, y)
        if key is None and is_label(widest.spec.y) and marks_its_own_units(widest.spec.y, sample, y):
            key = widest.spec.y
        # A time keeps its slope. Any other key would give the target away.
        is_time = key in sample.numbers and is_named_like_time(key)
        others = [name for name in columns if is_time or not _repeats_the_key(name, key, sample, y)]
        if key is not None and key not in widest.brief.keep and others:
            changes, columns = {"groups": key, "cluster": key}, others
    if not gaps_were_chosen and _is_rarely_empty(widest, columns):
        changes["missing"] = "drop"
    return changes | {"columns": columns} if changes else {}


def _repeats_the_key(name: Name, key: Name, sample: Sample, y: Floats) -> bool:
    """Whether a column is the key, or numbers its units in another way, as 12.1 and 12.2 do for school 12."""
    if name == key or name not in sample.numbers or key not in sample.numbers:
        return name == key
    if sample.last_place(name) == 1 and not is_named_like_time(name):
        levels = np.unique(sample.numbers[name])
        is_a_count_of_units = len(levels) >= MANY_LEVELS and levels[0] == 1 and levels[-1] == len(levels)
        if is_a_count_of_units and is_constant_within(sample.levels(name), y):
            return True
    return bool(np.array_equal(np.floor(sample.numbers[name]), sample.numbers[key]))


def _by_name(frame: Any, source: Source, spec: Spec) -> Spec:
    """Name the columns that were given as values, as in `y=df["y"]`, so that the script needs only `df`."""
    named: dict[str, Any] = {}
    for argument in ("y", "weights", "groups", "time", "cluster"):
        value = getattr(spec, argument)
        name = getattr(value, "name", None)
        is_candidate = not source.streamed and isinstance(name, str) and source.frame.names.count(name) == 1
        if is_candidate and type(value) is type(frame[name]) and value.equals(frame[name]):
            named[argument] = name
    return replace(spec, **named)


def _without_a_many_labelled_target(source: Source, spec: Spec) -> tuple[Spec, list[Name], list[Finding]]:
    """Take out a target of more than two labels, so that the predictors can still be examined."""
    frame, name, rest = source.frame, spec.y, None
    if is_formula(frame, name):
        left, tilde, right = name.partition("~")
        name, rest = left.strip().strip("`"), tilde + right
    if not is_label(name) or name not in frame.places:
        return spec, [], []
    if (role := source.kind(name).role) not in (Role.TEXT, Role.CATEGORY):
        return spec, [], []
    levels = survey_levels(source, {name: np.inf})[name]
    # Numbers that were read as text are better refused, with the advice to convert them.
    labels = [str(label) for label in list(levels.counts)[:200]]
    disguise = messages.disguised(name, labels, frame.phrases) if role is Role.TEXT else None
    if (
        levels.distinct == 2
        and disguise
        and disguise.kind == "dates"
        and spec.event is None
        and not spec.family
    ):
        return replace(spec, event=max(labels)), [], []  # two dates, such as two races, are two labels
    if levels.distinct <= 2 or disguise:
        return spec, [], []
    if rest is not None and "." in rest:
        rest = rest.replace("|", f"- `{name}` |", 1) if "|" in rest else f"{rest} - `{name}`"
    columns = spec.columns
    if columns is not None:
        columns = [each for each in name_list(source, columns, "columns") if each != name]
    headline = f"The target {name} has {levels.distinct:,} labels, and was left out."
    detail = "Only a numeric or two-valued target can be fitted. The predictors were examined without it."
    brief = f"nothing was fitted, since {name} has {levels.distinct:,} labels"
    finding = Finding("not_checked", False, [name], headline, detail, brief=brief)
    return replace(spec, y=rest, columns=columns, family=None, event=None), [name], [finding]


def _about_the_key(target: str, key: Name) -> Finding:
    fact = f"{target} is the same in all rows of each {key}"
    if str(key).strip() == target:
        fact = f"the rows that share a value of {target} seem to be one unit"
    detail = f"The model therefore holds out one whole {key} at a time, and clusters its tests on {key}."
    return Finding(
        "serial",
        False,
        [key],
        f"{fact}.".replace("the rows", "The rows", 1),
        detail,
        brief=f"{fact}, so each is held out whole",
    )


def _is_rarely_empty(widest: Candidate, columns: Sequence[Name]) -> bool:
    """Whether gaps as levels would only give levels that are too small to be estimated."""
    design, sample = widest.reading.design, widest.sample
    gappy = [name for name in columns if MISSING in design.terms.levels.get(name, ())]
    if not gappy or not sample.is_whole:
        return False
    # A gap is the last level, and so has the last term.
    is_gap = sample.terms[[design.terms.of(design.terms.columns.index(name))[-1] for name in gappy]] > 0
    return bool(is_gap.sum(axis=1).max() <= FEW_GAPS and is_gap.any(axis=0).mean() <= FEW_GAPS_SHARE)


def _dates(source: Source, selection: Selection) -> list[Name]:
    """The columns and index levels of dates, which may give the order of the rows."""
    frame = source.frame
    outside = [*selection.left_out, *frame.index_names]
    if selection.formula is not None or not selection.optional:  # then the other columns were not looked at
        outside += [name for name in frame.names[:MOST_TERMS] if name not in selection.kinds]
    ambiguous = repeated(frame.names)
    unique = [name for name in dict.fromkeys(outside) if name not in ambiguous]
    as_text = {name for name, why in selection.left_out.items() if why.kind == "dates"}
    kinds = zip(unique, frame.kinds(unique), strict=True)
    return [name for name, kind in kinds if kind.role is Role.DATE or name in as_text]
