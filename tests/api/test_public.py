"""The public surface is a promise: its names, arguments, defaults and result columns are pinned here."""

import inspect
import pkgutil

import pytest

import frame_collinear
from tests.data import correlated
from tests.libraries import to_pandas

ROWS = "columns=None, weights=None, intercept=True, missing='drop'"
SHARED, PENALTY = f"{ROWS}, by=None", "penalty=None, scale='auto'"
ERRORS = "cov='classical', cluster=None, lags=None"
SIGNATURES = {
    "collin": "frame",
    "set_progress": "enabled",
    "vdp": f"center=False, scale='unit', *, y=None, {SHARED}",
    "vif": f"y=None, *, per='term', {SHARED}",
    "model": f"y=None, *, {SHARED}, groups=None, absorb=None, family=None, time=None, event=None, "
    "cov=None, cluster=None, lags=None",
    "glm": f"y=None, family=None, level=0.95, *, {ERRORS}, {SHARED}",
    "dependencies": f"index=30, proportion=0.5, *, center=False, max_vif=10, y=None, {SHARED}",
    "auxiliary": f"index=30, proportion=0.5, *, y=None, {SHARED}",
    "summary": f"y=None, *, {SHARED}",
    "corr": f"partial=False, *, y=None, {SHARED}",
    "influence": f"y=None, top=200, *, dfbetas=False, {SHARED}",
    "sensitivity": f"y=None, noise=0.01, repeats=100, seed=0, *, {SHARED}",
    "prune": f"max_vif=10, keep=(), method='vif', *, prefer=None, y=None, {ROWS}, max_loss=None",
    "prune_steps": f"max_vif=10, keep=(), method='vif', *, prefer=None, y=None, {SHARED}, max_loss=None",
    "standardize": "center=True, scale='std', *, y=None, columns=None, weights=None, missing='drop'",
    "ols": f"y, singular='drop', level=0.95, *, {ERRORS}, {SHARED}",
    "ridge": f"y, lam='loocv', *, {PENALTY}, groups=None, {SHARED}",
    "ridge_path": f"y, lams=None, *, {PENALTY}, {SHARED}",
    "loocv": f"y=None, lams=None, groups=None, *, {PENALTY}, {SHARED}",
    "select_lambda": f"y, *, {PENALTY}, groups=None, {SHARED}",
    "shrinkage": f"lam, *, y=None, {PENALTY}, {SHARED}",
    "compare": f"y, *, {PENALTY}, groups=None, {SHARED}",
    "residuals": f"y, lam=0, *, {PENALTY}, groups=None, {SHARED}",
    "fit": f"y, lam=0, *, {PENALTY}, groups=None, {ROWS}",
    "report": f"y=None, *, index=30, proportion=0.5, max_vif=10, groups=None, {ROWS}, keep=()",
    "contrast": f"y, of=None, level=0.95, *, {ERRORS}, family=None, {SHARED}",
    "joint": f"y, sets=None, *, {ERRORS}, family=None, {SHARED}",
    "importance": f"y, sets=None, seed=0, *, {SHARED}",
    "plot": None,
    "plot.coef": f"y, lam='loocv', level=0.95, *, ax=None, {ERRORS}, {PENALTY}, groups=None, {ROWS}",
    "plot.corr": f"partial=False, *, ax=None, y=None, {ROWS}",
    "plot.importance": f"y, sets=None, seed=0, *, ax=None, {ROWS}",
    "plot.vdp": f"center=False, scale='unit', *, ax=None, y=None, {ROWS}",
    "plot.vif": f"y=None, *, ax=None, {ROWS}",
    "plot.ridge_path": f"y, lams=None, *, lam='loocv', ax=None, {PENALTY}, groups=None, {ROWS}",
    "plot.loocv": f"y, lams=None, groups=None, *, ax=None, {PENALTY}, {ROWS}",
    "plot.influence": f"y=None, top=200, *, ax=None, {ROWS}",
    "Fit.coef": None,
    "Fit.stats": None,
    "Fit.predict": "frame, unseen='raise'",
    "Fit.assign": "frame, name='prediction', unseen='raise', interval=None",
    "Report.verdict": None,
    "Report.model": None,
    "Report.steps": None,
    "Report.code": None,
    "Report.apply": "frame=None",
    "Report.findings": None,
    "Report.advice": None,
    "Report.tables": None,
    "Report.to_html": "path=None",
    "Report.to_markdown": "path=None",
    "Report.to_latex": "path=None, *, standalone=True",
    "Report.to_excel": "path",
    "Report.to_gt": "name",
}
COLUMNS = {
    "vdp": "component singular_value condition_index (intercept) x0 x1",
    "vif": "term vif df vif_adjusted tolerance r2",
    "dependencies": "dependency kind condition_index pivot terms equation r2 cause",
    "auxiliary": "pivot term coef se t r2",
    "summary": "statistic value",
    "corr": "term x0 x1",
    "influence": "index leverage cond_without cond_change effect student_resid cooks_d dffits covratio",
    "sensitivity": "term max_elasticity elasticity_bound coef coef_sd sign_flips",
    "prune_steps": "step dropped vif explained_by max_vif_after error",
    "contrast": "contrast estimate se t p_value ci_low ci_high estimable",
    "joint": "set columns df f p_value r2_lost",
    "importance": "term r2 r2_se r2_alone r2_last",
    "ols": "term coef se t p_value ci_low ci_high vif estimable",
    "ridge": "term coef coef_scaled se vif lam",
    "ridge_path": "lam (intercept) x0 x1",
    "loocv": "lam df mse mse_se r2 gcv best best_1se",
    "select_lambda": "rule lam df mse",
    "shrinkage": "component singular_value variance_share factor",
    "compare": "model lam df mse mse_se mse_nested best best_1se",
    "residuals": "index fitted resid leverage loo_fitted loo_resid",
}


def public_members():
    owners = {
        "": frame_collinear.CollinAccessor,
        "plot.": type(frame_collinear.collin(None).plot),
        "Fit.": frame_collinear.Fit,
        "Report.": frame_collinear.Report,
    }
    members = {
        prefix + name: getattr(cls, name)
        for prefix, cls in owners.items()
        for name in dir(cls)
        if name[0] != "_"
    }
    return members | {"collin": frame_collinear.collin, "set_progress": frame_collinear.set_progress}


def test_names():
    names = ["CollinAccessor", "CollinError", "CollinWarning", "Fit", "Report", "collin", "set_progress"]
    assert frame_collinear.__all__ == names
    assert [name for name in dir(frame_collinear) if name[0] != "_" and name != "sklearn"] == names
    assert [each.name for each in pkgutil.iter_modules(frame_collinear.__path__) if each.name[0] != "_"] == [
        "sklearn"
    ]
    assert issubclass(frame_collinear.CollinError, ValueError)
    assert issubclass(frame_collinear.CollinWarning, UserWarning)


def test_signatures():
    def bare(member):
        if isinstance(member, property):
            return None
        parameters = [
            p.replace(annotation=p.empty)
            for p in inspect.signature(member).parameters.values()
            if p.name != "self"
        ]
        return str(inspect.Signature(parameters))[1:-1]

    assert {name: bare(member) for name, member in public_members().items()} == SIGNATURES


@pytest.mark.parametrize("method", COLUMNS)
def test_result_columns(each, method):
    table = getattr(each(correlated(12, 2, noise=0.01)), method)(
        y="y", **({"lam": 1} if method == "shrinkage" else {})
    )
    assert " ".join(table.reset_index()) == COLUMNS[method]


def test_fixed_labels(each):
    calls = each(correlated())
    report = calls.report("y")
    assert (
        " ".join(to_pandas(report.steps).reset_index().columns[-9:])
        == "step action columns rows terms max_vif lam error text"
    )
    stats = to_pandas(calls.fit("y").stats).reset_index()["statistic"]
    assert " ".join(stats) == "rows rank df lam sigma r2 r2_adjusted f loo_mse"
    assert " ".join(calls.loocv().reset_index()) == "term df mse mse_se r2 gcv"
    assert " ".join(calls.select_lambda("y").index) == "loocv 1se gcv hkb lw ridgm sridg"
    assert " ".join(calls.summary().index) == (
        "rows rows_dropped terms rank cond_raw cond_centered cond_scaled cond_standardized "
        "max_vif det_corr farrar_glauber_chi2 farrar_glauber_p"
    )
