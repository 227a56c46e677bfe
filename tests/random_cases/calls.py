"""Random calls of the library's methods."""

from dataclasses import dataclass, field
from math import inf

from .models import pick

# How often each method is drawn, relative to the others.
DIAGNOSTICS = dict.fromkeys(
    ["vdp", "summary", "corr", "dependencies", "auxiliary", "influence", "sensitivity"], 1
)
ANY_MODEL = DIAGNOSTICS | {"vif": 2, "prune": 1, "prune_steps": 1, "contrast": 2, "joint": 2, "report": 2}
RIDGE = {
    "ridge": 4,
    "ridge_path": 2,
    "loocv": 4,
    "select_lambda": 2,
    "shrinkage": 2,
    "residuals": 2,
    "fit": 4,
}
LEAST_SQUARES = RIDGE | {"ols": 7, "compare": 1, "loocv_of_columns": 3, "standardize": 1, "importance": 1}
LIKELIHOOD = {"glm": 7, "ridge": 2, "ridge_path": 1, "loocv": 2, "select_lambda": 1, "fit": 2}

SEVERAL_TARGETS = {"ols", "ridge", "loocv", "select_lambda"}
HOLD_OUT = {"ridge", "loocv", "loocv_of_columns", "select_lambda", "compare", "residuals", "fit", "report"}
PER_ROW = {"influence", "residuals"}
WITHOUT_BY = {"prune", "standardize", "fit", "report"}
WITHOUT_TARGET = {"vif", "vdp", "summary", "corr", "dependencies", "auxiliary", "shrinkage", "standardize"}


@dataclass(frozen=True)
class Call:
    method: str
    options: dict = field(default_factory=dict)

    def suits(self, model):
        """Whether the method takes the model's arguments at all."""
        is_plain = "(" not in model.terms and ":" not in model.terms
        return (
            (len(model.targets) == 1 or self.method in SEVERAL_TARGETS)
            and (model.by is None or self.method not in WITHOUT_BY)
            and (is_plain or self.method not in ("prune", "prune_steps", "standardize"))
            and (model.intercept or self.method != "standardize")
            and (model.family is not None or self.method != "glm")
            and (self.method != "loocv_of_columns" or not (model.bound or model.offset))
        )

    def uses_target(self, model):
        """Whether a gap in the target costs a row."""
        if self.method in ("prune", "prune_steps"):
            return (
                model.bound
                or self.options.get("prefer") == "target"
                or self.options.get("max_loss") is not None
            )
        return model.bound or self.method not in (*WITHOUT_TARGET, "loocv_of_columns")


def draw_call(random, model):
    shares = ANY_MODEL | (LIKELIHOOD if model.family else LEAST_SQUARES)
    methods = [method for method, share in shares.items() for _ in range(share)]
    while True:
        method = pick(random, methods)
        call = Call(method, _draw_options(random, method, model))
        if call.suits(model):
            return call


def _draw_options(random, method, model):
    """Each option is left at its default half of the time."""
    lam = float(f"{10 ** random.uniform(-4, 4):.2g}")
    scales = ["std", "unit", "minmax", None]
    penalised = {"penalty": ["equal", "difference", "levels", {"x0": 0}, {"x0": 5}], "scale": scales}
    if model.terms == "x0 + x1":  # a matrix needs the number of terms
        penalised["penalty"] += [[[2, 1], [1, 3]], [[1, 2], [2, 4]]] * 2
    pruning = {"max_vif": [2, 5, inf], "keep": [["x0"]], "method": ["qr"], "prefer": ["target", ["x1", "x0"]]}
    pruning["max_loss"] = [None, 0.02, 0.5]
    sets = [{"first": ["x0"]}, {"pair": ["x0", "x1"]}, {"labels": ["g"], "second": ["x1"]}]
    sets = [each for each in sets if all(name in model.terms for names in each.values() for name in names)]
    choices = {
        "report": {"max_vif": [3], "keep": [["x0"]]},
        "contrast": {"level": [0.8]},
        "joint": {"sets": sets or [None]},
        "importance": {"sets": [each for each in sets if ":" not in model.terms] or [None]},
        "vif": {"per": ["column"]},
        "vdp": {"center": [True], "scale": scales},
        "corr": {"partial": [True]},
        "dependencies": {"index": [5, 100], "center": [True]},
        "auxiliary": {"index": [5, 100]},
        "influence": {"top": [3, None], "dfbetas": [True]},
        "sensitivity": {"noise": [0.001]},
        "prune": pruning,
        "prune_steps": pruning,
        "standardize": {"center": [False], "scale": scales},
        "ols": {"singular": ["minnorm", "minnorm", "raise"], "level": [0.8]},
        "glm": {"level": [0.8]},
        "ridge": {"lam": [0, lam, lam, lam, inf, "1se", "gcv", "hkb"], **penalised},
        "ridge_path": {"lams": [[lam, 0, inf]], **penalised},
        "loocv": {"lams": [[0, lam, inf], [100 * lam, lam]], **penalised},
        "loocv_of_columns": {"lams": [lam], "scale": scales},
        "select_lambda": penalised,
        "shrinkage": penalised,
        "compare": penalised,
        "residuals": {"lam": [lam, lam, inf], **penalised},
        "fit": {"lam": [lam, lam, "loocv"], **penalised},
    }.get(method, {})
    options = {name: pick(random, values) for name, values in choices.items() if random.random() < 0.5}
    if method == "shrinkage":
        options["lam"] = lam
    if method == "contrast" and random.random() < 0.8:
        options["of"] = _combinations(model)
    if method in ("ols", "glm", "contrast", "joint"):
        options |= _draw_errors(random, model)
    return options


def _combinations(model):
    """Sums of the first terms. The second is estimable if x1 is a copy of x0, and the first is not."""
    one_column_of = {"g": "g[b]", "C(h)": "h[2]", "x*": "x2", "poly(x0, 2)": "poly(x0, 2)[1]"}
    terms = [term for term in model.terms.split(" + ") if ":" not in term and "many" not in term]
    first, second = (f"`{one_column_of.get(term, term)}`" for term in (terms * 2)[:2])
    return [first, f"{first} + {second}", f"3*{first} - 2*{second}"]


def _draw_errors(random, model):
    if model.time and random.random() < 0.6:
        return pick(random, [{"cov": "hac"}, {"cov": "hac", "lags": int(random.integers(4))}])
    clusters = [{"cluster": key} for key in ("c", "c", "f", "h", ["c", "t"], ["f", "t"])]
    if "C(h)" in model.terms:  # clusters that are also terms
        clusters += [{"cluster": "h"}] * 4
    return pick(random, [{}, {}, {}, *({"cov": f"hc{kind}"} for kind in range(4)), *clusters])


def arguments_of(call, model, frame):
    """The library's name for the method, and its arguments."""
    arguments = {} if model.bound else model.arguments(frame)
    if call.method not in HOLD_OUT:
        arguments.pop("groups", None)
    if call.method != "loocv_of_columns":
        return call.method, arguments | call.options
    target = arguments.pop("y")
    if model.formula:
        arguments["y"] = target[target.index("~") :]
    return "loocv", arguments | call.options
