"""One check for each method.

A check takes the oracle's model, the library's result and the options of the call, and yields a claim for
each number. It is given one group of `by=` and one target at a time, as a pandas frame with label columns.
"""

from . import combine, dependence, diagnose, infer, penalised, remedy, report, ridge

CHECKS = {
    "vif": diagnose.vif,
    "vdp": diagnose.vdp,
    "summary": diagnose.summary,
    "corr": diagnose.corr,
    "influence": diagnose.influence,
    "sensitivity": diagnose.sensitivity,
    "dependencies": dependence.dependencies,
    "auxiliary": dependence.auxiliary,
    "prune": remedy.prune,
    "prune_steps": remedy.prune_steps,
    "standardize": remedy.standardize,
    "ols": infer.ols,
    "glm": infer.ols,
    "contrast": combine.contrast,
    "joint": combine.joint,
    "importance": combine.importance,
    "ridge": ridge.ridge,
    "ridge_path": ridge.ridge_path,
    "loocv": ridge.loocv,
    "loocv_of_columns": ridge.loocv_of_columns,
    "select_lambda": ridge.select_lambda,
    "shrinkage": ridge.shrinkage,
    "compare": ridge.compare,
    "residuals": ridge.residuals,
    "fit": ridge.fit,
    "report": report.report,
}
UNDER_A_FAMILY = CHECKS | {
    "ridge": penalised.ridge,
    "ridge_path": penalised.ridge_path,
    "loocv": penalised.loocv,
    "select_lambda": penalised.select_lambda,
    "fit": penalised.fit,
}


def check(dense, call, result):
    """The claims on one result."""
    checks = UNDER_A_FAMILY if dense.model.family else CHECKS
    return list(checks[call.method](dense, result, **call.options))
