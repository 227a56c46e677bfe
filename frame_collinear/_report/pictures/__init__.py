"""The pictures of the HTML page, as data: which picture explains which finding, and the numbers in it.

Nothing here draws, and nothing needs matplotlib. `page.drawings` turns a chart into markup. To give a kind of
finding a picture, write a function in `findings.py` and list it in `EXPLAINERS` there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._findings.finding import Finding
from ..._recipe.candidate import Candidate
from ..._recipe.plan import Recipe
from ..tables import Tables
from .charts import Picture
from .comparison import before_and_after
from .findings import EXPLAINERS, Subject

MOST_EXPLAINED = 20  # findings; nobody studies more pictures than that, and each adds to the page's size


@dataclass(frozen=True)
class Pictures:
    """Finished charts, which no longer refer to the frame."""

    of_recipe: list[Picture]
    of_findings: dict[str, list[Picture]]  # by the finding's headline


def pictures_of(recipe: Recipe, findings: Sequence[Finding], examined: Candidate, tables: Tables) -> Pictures:
    """Choose a report's pictures. `examined` is the model that the findings are about. It may read rows."""
    subject = Subject(recipe, examined, tables)
    explained: dict[str, list[Picture]] = {}
    for finding in findings:
        if finding.kind in EXPLAINERS and len(explained) < MOST_EXPLAINED:
            pictures = list(EXPLAINERS[finding.kind](finding, subject))
            if pictures:
                explained[finding.headline] = pictures
    has_like_errors = any(each.kind == "serial" for each in findings)
    return Pictures(list(before_and_after(recipe, has_like_errors=has_like_errors)), explained)
