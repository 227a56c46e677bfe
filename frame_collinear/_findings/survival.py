"""Signs of survival data, in which one column has a time of follow-up and another tells how that ended.

The two are one outcome. Neither can predict the other, and a censored time is not the time of an event.
"""

import re
from itertools import pairwise

import numpy as np

from .._types import Name
from .._wording import names, verb
from .finding import Evidence
from .naming import words_of
from .settling import is_two_valued
from .suspects import Suspect

MOST_ENDS = 4  # kinds of ending that a status has codes for
_EVENT_WORDS = {"status", "fustat", "event", "death", "dead", "died", "delta", "cens", "censor", "censored"}
_DURATION = re.compile(r"^(dur|surv|follow)|(time|days)$")
_PLAIN_TIMES = {"time", "futime", "survtime"}
_START = re.compile(r"entry|start|begin|wait")
# What is left of a name without these is its stem, as "rfs" is of both "rfsstat" and "rfstime".
_EVENT_AFFIX = re.compile(r"^(delta|status|event|d)[._]?|[._]?(status|stat|event|cens|ind|[._]s)$")
_TIME_AFFIX = re.compile(r"^(time|t)[._]?|[._]?(time|days|[._]t)$")


def follow_up(evidence: Evidence, everything: list[Name]) -> Suspect | None:
    """Ask about the predictors that belong to the same outcome as the target.

    `everything` has all columns of the frame, since a step may have dropped the target's own partner.
    """
    sample, target = evidence.sample, evidence.target
    if not is_two_valued(evidence):
        return _censoring(evidence, everything)
    if not _is_an_event(target) and not any(_are_a_pair(target, name) for name in everything):
        return None
    flags = [name for name in evidence.columns if sample.levels(name).max() == 1]
    numbers = [name for name in evidence.numeric if name not in flags]
    times = [
        name
        for name in numbers
        if _is_a_duration(name) or any(_are_a_pair(event, name) for event in [target, *flags])
    ]
    if not times:
        return None
    events = [name for name in flags if any(_are_a_pair(name, each) for each in everything)]
    found = [*times, *events]
    several = f"are {'times and events' if events else 'times'} of follow-up, they are"
    what = verb(found, "is the time until the event, it is", several)
    return Suspect(found, f"if {names(found, 5)} {what} a leak, and a survival model is needed")


def _censoring(evidence: Evidence, everything: list[Name]) -> Suspect | None:
    """The column that may tell whether a target that is a duration has ended with an event."""
    sample, target = evidence.sample, evidence.target
    if not _is_a_duration(target):
        return None
    coded = [name for name in evidence.numeric if sample.levels(name).max() < MOST_ENDS]
    events = [name for name in coded if _are_a_pair(name, target)] or list(filter(_is_an_event, coded))
    if not events and target.lower() in _PLAIN_TIMES:  # whatever its name, the event usually stands next
        following = dict(pairwise(everything)).get(target)
        events = [name for name in coded if name == following and np.isin(sample.numbers[name], (0, 1)).all()]
    if not events:
        return None
    marks = f"{events[0]} marks the rows in which {target} is censored"
    return Suspect(events[:1], f"if {marks}, it is a leak, and a survival model is needed")


def _is_an_event(name: Name) -> bool:
    return bool(words_of(name) & _EVENT_WORDS)


def _is_a_duration(name: Name) -> bool:
    """Whether a column is called something like "time" or "futime", and not like the start of follow-up."""
    return any(_DURATION.search(word) for word in words_of(name)) and not _START.search(str(name).lower())


def _are_a_pair(event: Name, time: Name) -> bool:
    """Whether two columns are named as "rfsstat" and "rfstime" are, or "d1" and "t1"."""
    first, marks_an_event = _EVENT_AFFIX.subn("", str(event).lower(), 1)
    second, marks_a_time = _TIME_AFFIX.subn("", str(time).lower(), 1)
    return bool(marks_an_event and marks_a_time and first and first == second)
