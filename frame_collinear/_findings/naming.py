"""What the name of a column says of it. A name decides only where the values cannot."""

import re

from .._types import Name

# The plurals are absent, since "hours" and "years" are durations and no times.
_TIME_WORDS = {
    *("t", "time", "trend", "date", "datetime", "timestamp", "period", "wave", "season", "step"),
    *("year", "yr", "quarter", "qtr", "month", "week", "day", "hour", "minute"),
}
_AMOUNT_WORDS = {"count", "per", "total", "avg", "mean"}  # "step_count" and "pay_per_hour" are no times
# A key keeps its meaning when it repeats, and as a part of a longer name, such as "school_id".
_KEY_WORDS = {"id", "idno", "ids", "uid", "uuid", "identifier"}
# These name a key only when they stand alone: "patient" is one, and "patient_age" is not.
SUBJECT_WORDS = {
    "subject",
    "subj",
    "patient",
    "respondent",
    "student",
    "participant",
    "person",
    "nr",
    "rownames",
}
# Labels, if such a word stands alone or with one of `_NUMBERING`: of units, of kinds, and of either or of an
# amount, as "school" can be years of schooling.
_UNITS = {
    *("firm", "company", "store", "individual", "animal", "dog", "rat", "mouse", "cow", "herd", "litter"),
    *("pig", "chick", "bird", "horse", "sheep", "woman", "infant", "worker", "customer", "inst"),
    *("rabbit", "monkey", "calf", "lamb", "hen", "goat", "ewe", "sow"),
    *("city", "town", "village", "community", "county", "district", "province", "state", "country"),
    *("block", "plot", "site", "batch", "cluster", "stratum", "strata", "zip", "hospital"),
}
_KINDS = {"region", "race", "ethnicity", "occupation", "industry", "sector", "variety", "brand", "origin"}
_DOUBTFUL_UNITS = {
    *("school", "family", "household", "team", "lot", "ship", "plant", "tree", "species", "location"),
    *("center", "centre", "clinic", "lab", "rater", "judge", "operator", "machine", "wafer", "tray"),
    *("cage", "tank", "pen", "rep", "replicate", "group", "treatment", "type", "class"),
}
_NUMBERING = {"no", "nr", "num", "number", "code", "fips"}
_PERIODS = {"month": 12, "mon": 12, "quarter": 4, "qtr": 4, "season": 4, "weekday": 7, "dow": 7, "hour": 24}
_QUANTITY = re.compile(
    r"^(age|educ|exper|dose|temp|size|score|grade|rank|trial|round|session)", re.IGNORECASE
)
_PLAIN_WORD_IN_ID = re.compile(
    r"(paid|^aid|caid|acid|[oa]lid|[ql]uid|[gb]rid|[ia]pid|humid|oid|covid|^[bkm]id)$"
)
_COORDINATES = {"lat", "latitude", "lon", "long", "longitude", "northing", "easting", "coord"}
_WEIGHTS = {"freq", "frequency", "weights", "pweight", "sampwt", "sampweight", "pwgt"}
# These say that a column was computed from others.
_COMPUTED = re.compile(
    r"^(tot|sum|diff|delta|change|net|avg|mean|average)|(total|diff|change|rate|ratio|pct)$"
)


def words_of(name: Name) -> set[str]:
    """Split a name at signs, digits and capitals: "yearID" has the words "year" and "id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]|of[A-Z])|(?<=[A-Z])(?=ID\b)", " ", str(name))
    return set(re.findall(r"[^\W\d_]+", spaced.lower()))


def is_named_like_time(name: Name) -> bool:
    """Whether a column is called something like "t", "year" or "trend"."""
    words = words_of(name)
    return (
        bool(words & _TIME_WORDS)
        and words.isdisjoint(_AMOUNT_WORDS)
        and ("t" not in words or str(name).strip().lower() == "t")
    )


def _is_one_of(name: Name, nouns: set[str]) -> bool:
    words = words_of(name) - _NUMBERING
    return len(words) == 1 and words <= nouns


def is_named_like_a_unit(name: Name) -> bool:
    """Whether a column is called something like "firm", "block_no" or "subject"."""
    return is_named_like_a_key(name) or _is_one_of(name, _UNITS)


def may_name_a_unit(name: Name) -> bool:
    """Whether a column is called something like "school" or "lot", which can also be a measurement."""
    return _is_one_of(name, _DOUBTFUL_UNITS)


def is_named_like_a_kind(name: Name) -> bool:
    """Whether a column is called something like "region" or "occupation"."""
    return _is_one_of(name, _KINDS)


def is_named_like_a_code(name: Name) -> bool:
    """Whether a column is called something like "zipcode" or "state_fips"."""
    return bool(re.search(r".(code|fips)$", str(name), re.IGNORECASE))


def ends_like_a_number(name: Name) -> bool:
    """Whether a column is called something like "townid" or "provnum", and not like "paid"."""
    text = str(name).lower()
    return text.endswith(("id", "fip", "num")) and not _PLAIN_WORD_IN_ID.search(text)


def hides_a_key(name: Name) -> bool:
    """Whether some word of a name ends in "id", as in "caseid_old", and is no plain word such as "paid"."""
    return any(word.endswith("id") and not _PLAIN_WORD_IN_ID.search(word) for word in words_of(name))


def period_of(name: Name) -> int:
    """The length of the cycle that a column such as "month" counts; zero for any other name."""
    words = words_of(name)
    return _PERIODS.get(words.pop(), 0) if len(words) == 1 else 0


def is_named_like_elapsed_time(name: Name) -> bool:
    """Whether a time is called like one that starts anew for each subject, as "week" does and "year" not."""
    return bool(words_of(name) & {"time", "week", "day", "hour", "minute"})


def is_named_like_a_place(name: Name) -> bool:
    """Whether a column is called something like "latitude", "easting" or "x_coord"."""
    return bool(words_of(name) & _COORDINATES)


def is_named_like_a_quantity(name: Name) -> bool:
    """Whether a column is called like an amount that a design sets to 1, 2, 3 and so on, such as "dose"."""
    return bool(_QUANTITY.search(str(name))) or is_named_like_a_place(name)


def is_named_like_weights(name: Name) -> bool:
    """Whether a column is called "Freq" or the like. A plain "weight" is more often that of a body."""
    return str(name).strip().lower() in _WEIGHTS


def is_named_like_a_result(name: Name) -> bool:
    """Whether a column is called something like "total", "price_diff" or "Totcare"."""
    return any(_COMPUTED.search(word) for word in words_of(name))


def is_named_after(name: Name, other: Name) -> bool:
    """Whether a name is another one with an addition, as "income_per_head" is, and not that of its past."""
    own, stem = (str(each).strip().lower() for each in (name, other))
    if len(stem) < 4 or stem not in own or own == stem:
        return False
    addition = own.replace(stem, "", 1)
    is_apart = len(addition) <= 3 or words_of(other) < words_of(name)  # "carpool" is not named after "car"
    return is_apart and not re.search(r"\d|lag|last|past|pre", addition)


def are_named_alike(first: Name, second: Name) -> bool:
    """Whether two names share a word, or the first or last three letters."""
    one, other = (str(name).strip().lower() for name in (first, second))
    return bool(words_of(first) & words_of(second)) or one[:3] == other[:3] or one[-3:] == other[-3:]


def is_named_like_a_subject(name: Name) -> bool:
    """Whether a column is called something like "subject", "patient_id" or just "id"."""
    words = words_of(name)
    return bool(words) and words <= SUBJECT_WORDS | _KEY_WORDS


def is_named_like_a_key(name: Name) -> bool:
    """Whether a column is called something like "id", "school_nr" or "subject"."""
    words = words_of(name)
    is_subject = len(words) == 1 and words <= {*SUBJECT_WORDS, "fold"}
    is_foreign_key = len(words) > 1 and "key" in words  # alone it may be the key of a piece of music
    return (
        is_subject
        or is_foreign_key
        or bool(words & _KEY_WORDS)
        or bool(re.search(r"(_nr|[a-z]N[rR])$", str(name)))
    )
