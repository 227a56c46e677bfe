"""The model that a report is about: the user's arguments, with the choices that they leave open made.

Without `columns=` or a formula it has every usable column, text too, with a gap as a level. It has no
identifier, and no text column with more levels than the rows can support.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._blocks.rows import add_each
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
from .._findings.finding import Finding, LeftOut, Marked, Thresholds
from .._findings.groups import key_of_the_target
from .._findings.identifiers import LEAST_KEYS, find_identifiers
from .._findings.labels import ROWS_A_LEVEL, cannot_be_a_term
from .._findings.naming import is_named_like_a_key, is_named_like_a_subject, is_named_like_time
from .._findings.nesting import MANY_LEVELS
from .._findings.sample import Sample, take_sample
from .._frames.kinds import Role
from .._sources.base import Partition, Source
from .._types import Floats, Ints, Name
from .candidate import Brief, Candidate

# A level of so few rows cannot be estimated. Such gaps cost their rows instead, up to this share of all rows.
FEW_GAPS, FEW_GAPS_SHARE = 2, 0.02
# Text columns may bring this many terms for each row. Beyond 500 terms a report takes over a second, so a
# table needs ten rows a term for more, and 2,000 is the most.
TERMS_A_ROW, USUAL_TERMS, ROWS_FOR_MORE, MOST_TERMS = 0.5, 500, 10, 2_000
LEAST_REMARKS = 8  # a column with fewer levels is taken for a categorical, however rare they are
NAMESAKES = 0.7  # two columns name the same things if each tells the other in this share of the rows
_IDENTIFIER = Reason("identifier", "It looks like an identifier.")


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


class _Unwanted(NamedTuple):
    reasons: dict[Name, Reason]
    namesakes: list[list[Name]]  # see `LeftOut`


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
    codes = [name for name, why in left_out.items() if why.kind == "numbers" and is_named_like_a_key(name)]
    widest = Candidate(frame, spec, Brief(thresholds, keep, [*dates, *codes]), source, reading)

    unwanted = _unwanted(widest, [*keep, *unused_target]) if is_open else _Unwanted({}, [])
    gone = [name for name in [*unwanted.reasons, *unused_target] if name in design.selection.predictors]
    if len(gone) == len(design.selection.predictors):  # a model needs some predictor
        unwanted = _Unwanted({}, [])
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
    omitted = LeftOut(reasons, unwanted.namesakes, _count_marks(source, reasons))
    return Opening(candidate, omitted, findings, about_roles)


def _for_honest_errors(widest: Candidate, reading: Reading, gaps_were_chosen: bool) -> dict[str, Any]:
    """The arguments to change, if the target is a trait of some unit, or if text has only a few gaps."""
    selection, sample = reading.design.selection, widest.sample
    changes: dict[str, Any] = {}
    columns = list(selection.predictors)
    if widest.target and not selection.keys and selection.time is None and widest.spec.cov is None:
        key = key_of_the_target(sample, _sampled_target(widest))
        # A time keeps its slope. Any other key would give the target away.
        is_time = key in sample.numbers and is_named_like_time(key)
        others = [name for name in columns if name != key or is_time]
        if key is not None and key not in widest.brief.keep and others:
            changes, columns = {"groups": key, "cluster": key}, others
    if not gaps_were_chosen and _is_rarely_empty(widest, columns):
        changes["missing"] = "drop"
    return changes | {"columns": columns} if changes else {}


def _sampled_target(widest: Candidate) -> Floats:
    """The target on the rows of the sample, with NaN for a row that the model does not use."""
    reading, sample = widest.reading, widest.sample
    gappy = [name for name in widest.predictors if np.isnan(sample.numbers.get(name, 0.0)).any()]
    # If gaps cost most rows, the recipe may bring them back, and so they count here.
    if sample.used.mean() < 0.5 and 0 < len(gappy) < len(widest.predictors):
        reading = Reading(widest.source, widest.spec, True, reading.design.selection.without(gappy))
        fuller = take_sample(reading)
        reading, sample = (
            (reading, fuller) if len(fuller.used) == len(sample.used) else (widest.reading, sample)
        )
    return np.where(sample.used, sample.terms[reading.design.target_slots[0]], np.nan)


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


def _unwanted(widest: Candidate, spared: Sequence[Name]) -> _Unwanted:
    """Find the identifiers, and the text columns that have too many levels."""
    design, sample = widest.reading.design, widest.sample
    levels = design.terms.levels
    numbers = [name for name in design.selection.predictors if name not in levels and name not in spared]
    y = _sampled_target(widest) if widest.target else None
    keys = find_identifiers(sample, numbers, y)
    left_out = design.selection.left_out
    keys += [
        name for name in widest.brief.bystanders if name in sample.codes and left_out[name].kind != "dates"
    ]
    keys += [name for name in levels if name not in spared and _names_subjects(name, widest, y)]
    reasons = dict.fromkeys(keys, _IDENTIFIER)

    widths = {name: len(own) - 1 for name, own in levels.items() if name not in spared}
    fine = sorted((name for name in widths if widths[name] + 1 >= MANY_LEVELS), key=widths.__getitem__)
    room = min(
        TERMS_A_ROW * sample.frame_rows, np.clip(sample.frame_rows / ROWS_FOR_MORE, USUAL_TERMS, MOST_TERMS)
    )
    thin = [name for name in fine if ROWS_A_LEVEL * widths[name] > sample.frame_rows]
    thin += [name for name in widths if name in sample.codes and _is_free_text(sample.codes[name])]
    namesakes = []
    if sum(width for name, width in widths.items() if name not in thin) > room:
        namesakes = _namesakes(sample, [name for name in fine if name not in thin])
    for first, *others in namesakes:
        reasons |= dict.fromkeys(others, Reason("namesake", f"It nearly repeats {first!r}."))
    for name in sorted(widths, key=lambda name: -widths[name]):
        excess = sum(width for other, width in widths.items() if other not in reasons) > room
        if name not in reasons and (excess or name in thin):
            reasons[name] = Reason(
                "levels", f"{name!r} has too many levels ({widths[name] + 1:,}) for these rows."
            )
    return _Unwanted(reasons, [columns for columns in namesakes if columns[0] not in reasons])


def _names_subjects(name: Name, widest: Candidate, y: Floats | None) -> bool:
    """Whether a text column is called like "subject", and has many levels or swallows another column."""
    sample = widest.sample
    if name not in sample.codes or not is_named_like_a_subject(name):
        return False
    return sample.codes[name].max() + 1 >= LEAST_KEYS or cannot_be_a_term(name, sample, widest.predictors, y)


def _is_free_text(codes: Ints) -> bool:
    """Whether nearly every level has one row, as with remarks that were made on a few of the rows."""
    rows = np.bincount(codes)
    return len(rows) >= LEAST_REMARKS and bool((rows == 1).mean() >= 0.75)


def _about_the_key(target: str, key: Name) -> Finding:
    fact = f"{target} is the same in all rows of each {key}"
    detail = f"The model therefore holds out one whole {key} at a time, and clusters its tests on {key}."
    return Finding("serial", False, [key], f"{fact}.", detail, brief=f"{fact}, so each is held out whole")


def _is_rarely_empty(widest: Candidate, columns: Sequence[Name]) -> bool:
    """Whether gaps as levels would only give levels that are too small to be estimated."""
    design, sample = widest.reading.design, widest.sample
    gappy = [name for name in columns if MISSING in design.terms.levels.get(name, ())]
    if not gappy or len(sample.used) < sample.frame_rows:
        return False
    # A gap is the last level, and so has the last term.
    is_gap = sample.terms[[design.terms.of(design.terms.columns.index(name))[-1] for name in gappy]] > 0
    return bool(is_gap.sum(axis=1).max() <= FEW_GAPS and is_gap.any(axis=0).mean() <= FEW_GAPS_SHARE)


def _namesakes(sample: Sample, columns: list[Name]) -> list[list[Name]]:
    """Sort many-levelled columns into sets that name nearly the same things, the one to keep first."""
    sets: list[list[Name]] = []
    for name in columns:
        codes = sample.codes[name]
        for members in sets:
            others = (sample.codes[other] for other in members)
            if any(min(_told(codes, other), _told(other, codes)) >= NAMESAKES for other in others):
                members.append(name)
                break
        else:
            sets.append([name])
    # A column with many gaps has few levels too, so the one that tells most about the others comes first.
    for members in sets:
        told = {a: sum(_told(sample.codes[a], sample.codes[b]) for b in members) for a in members}
        members.sort(key=lambda name: told[name] < 0.9 * max(told.values()))
    return [members for members in sets if len(members) > 1]


def _told(given: Ints, wanted: Ints) -> float:
    """The share of the entropy of one column that knowing another removes."""

    def entropy(codes: Ints) -> float:
        shares = np.unique(codes, return_counts=True)[1] / len(codes)
        return float(-shares @ np.log(shares))

    both = entropy(given * (wanted.max() + 1) + wanted)
    return 1 - (both - entropy(given)) / entropy(wanted)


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


def _count_marks(source: Source, reasons: dict[Name, Reason]) -> Marked | None:
    names = [name for name, reason in reasons.items() if reason.marker is not None]
    counts = source.reduce(names, partial(_marks_in, names), add_each) if names else None
    if not counts:
        return None
    marks, complete, rows = counts
    return Marked(int((marks > rows / 4).sum()), int(complete), int(rows))


def _marks_in(names: Sequence[Name], partition: Partition) -> tuple[Floats, int, int]:
    """Count the marks for gaps in each column, the rows without any, and all rows."""
    frame = partition.frame
    counts, lost = [], frame.xp.zeros(len(frame), dtype=bool)
    for name in names:
        table = np.array([*(messages.is_placeholder(str(value)) for value in frame.labels(name)), True])
        marks = frame.xp.asarray(table)[frame.coded(name).codes]
        counts.append(int(marks.sum()))
        lost |= marks
    return np.array(counts), len(frame) - int(lost.sum()), len(frame)
