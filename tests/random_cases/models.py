"""Random models, and the arguments that say them to the library."""

from dataclasses import dataclass

from .data import numbered

# Each entry is a right-hand side, as its terms. "x*" stands for x2 and all later columns.
PLAIN = [
    "x0 + x1 + x*",
    "x0 + x1 + x*",
    "x0 + x1 + x* + g",
    "g + x0 + x1 + x* + pos",
    "x0 + x1",
    "x0",
]
COMPUTED = [
    "x0 + x1 + x* + C(h)",
    "x0 + g + C(h)",
    "C(many) + x0 + x1",
    "x0 + x* + C(many) + g",
    "x0 + C(h, ref=1)",
    "C(h)",
    "g + C(h)",
    "x0 + x1 + x0:x1",
    "x0 + x1 + g + x0:g",
    "g + x1 + g:x0",
    "x0 + g + C(h) + g:C(h)",
    "x0 + C(many) + x0:C(many)",
    "center(x0) + center(x1) + x*",
    "center(x0) + center(x1) + center(x0):center(x1)",
    "scale(x0) + scale(x1) + g",
    "poly(x0, 2) + x1 + x*",
    "x0 + I(x0 ** 2) + log(pos)",
    "x0 + x1 + I(x0 - x1) + sqrt(pos)",
    "x0 + I(x1 > 0) + np.log(pos) + factor(h)",
]
TARGETS = {
    None: ["y", "y", "y", "y", "y", "y", "y2", "hit", "log(pos)", "I(y - y2)", "y - y2", "y + y2"],
    "binomial": ["hit", "hit", "share", "outcome"],
    "poisson": ["count"],
}
EFFECTS = [
    ("f",),
    ("f",),
    ("f", "t"),
    ("f", "t"),
    ("f", "s"),
    ("f", "t", "s"),
    ("s",),
    ("f:s",),
    ("f", "t:s"),
]


@dataclass(frozen=True)
class Model:
    """What is fitted, and how it is spelt."""

    terms: str = "x0"
    target: str = "y"
    formula: bool = True  # or else y= and columns=
    bound: bool = True  # through model(), or else as arguments of each method
    intercept: bool = True
    weights: str | None = None
    missing: str = "drop"
    absorb: tuple = ()
    family: str | None = None
    event: str | None = None
    offset: str | None = None
    by: str | None = None
    groups: str | None = None
    time: str | None = None

    @property
    def targets(self):
        return self.target.split(" + ")

    def term_list(self, frame):
        return self.terms.replace("x*", " + ".join(numbered(frame)[2:])).split(" + ")

    @property
    def is_valid(self):
        """Whether the model can be spelt in the way that it asks for."""
        is_plain = all(term.isalnum() or term == "x*" for term in self.terms.split(" + "))
        needs_formula = (
            not is_plain
            or "(" in self.target
            or "-" in self.target
            or self.offset
            or ":" in "".join(self.absorb)
        )
        needs_model = self.absorb or self.family or self.time
        return (
            (self.formula or not needs_formula)
            and (self.bound or not needs_model)
            and self.target in TARGETS[self.family]
            and self.target not in self.terms.replace("np.", "").split(" + ")
            and (self.event is None or self.target == "outcome")
            and self.target != self.offset
        )

    def arguments(self, frame):
        """The arguments of `model()`, without those that are at their defaults."""
        terms = self.term_list(frame)
        if self.formula:
            if self.offset:
                terms.append(f"offset({self.offset})")
            if not self.intercept:
                terms.insert(0, "0")
            arguments = {"y": f"{self.target} ~ {' + '.join(terms)}"}
            if self.absorb:
                arguments["y"] += f" | {' + '.join(self.absorb)}"
        else:
            arguments = {"y": self.targets if len(self.targets) > 1 else self.target, "columns": terms}
            if not self.intercept:
                arguments["intercept"] = False
            if self.absorb:
                arguments["absorb"] = list(self.absorb)
        for name in ("weights", "missing", "family", "event", "by", "groups", "time"):
            if getattr(self, name) != getattr(Model, name):
                arguments[name] = getattr(self, name)
        return arguments


def pick(random, choices):
    return choices[random.integers(len(choices))]


def draw_model(random):
    def sometimes(chance, *choices):
        return pick(random, choices) if random.random() < chance else None

    while True:
        family = sometimes(0.2, "binomial", "binomial", "poisson")
        absorb = sometimes(0.01 if family else 0.3, *EFFECTS) or ()
        target, time = pick(random, TARGETS[family]), sometimes(0.2, "t")
        model = Model(
            terms=pick(random, PLAIN if random.random() < 0.45 else COMPUTED),
            target=target,
            formula=bool(random.random() < 0.6),
            bound=bool(random.random() < 0.7),
            intercept=bool(absorb or random.random() < 0.85),
            weights=sometimes(0.45, "w"),
            missing=sometimes(0.15, "level") or "drop",
            absorb=absorb,
            family=family,
            event=sometimes(0.7, "case", "control") if target == "outcome" else None,
            offset=sometimes(0.3 if family else 0.12, "log(pos)"),
            by=sometimes(0.2, "part"),
            groups=sometimes(0.02 if absorb or time else 0.3, "fold"),
            time=time,
        )
        if model.is_valid:
            return model
