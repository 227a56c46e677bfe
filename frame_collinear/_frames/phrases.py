"""How each frame library spells the conversions and the reader's options that messages suggest."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._types import Name
from .kinds import Role

_ARRAY_NAMES = "[f'x{j}' for j in range(df.shape[1])]"


@dataclass(frozen=True)
class Phrases:
    """One library's spellings. The defaults are pandas', whose CSV and Excel readers take the same options.

    In the conversions, `{0}` stands for the column's name. In the options it stands for the option's value.
    """

    date_to_number: str = "(df[{0}] - df[{0}].min()).dt.days"
    duration_to_number: str = "df[{0}].dt.total_seconds()"
    complex_to_number: str = "df[{0}].to_numpy().real"
    text_to_number: str = "pd.to_numeric(df[{0}], errors='coerce')"
    padded_text_to_number: str = "pd.to_numeric(df[{0}], errors='coerce')"

    # Code that makes a frame of `df`, where that is an array or an Arrow stream, and the import for it.
    import_line: str = "import pandas as pd"
    array_to_frame: str = f"pd.DataFrame(df, columns={_ARRAY_NAMES})"
    stream_to_frame: str = "pa.table(df).to_pandas(types_mapper=pd.ArrowDtype)"

    separator: str = "sep={0!r}"
    line_end: str = "lineterminator='\\r'"
    gap_markers: str = "na_values={0}"
    no_header: str = "header=None"
    no_index: str = "index_col=False"
    skip_lines: str = "skiprows={0}"
    header_row: str = "header={0}"
    skip_units: str = "skiprows=[1]"
    infer_from_all_rows: str | None = None  # only a reader that looks at the first rows alone needs this
    # The options of an Excel reader that differs from the CSV reader.
    excel_header_row: str | None = None
    excel_skip_units: str | None = None

    def conversion(self, role: Role, name: Name) -> str | None:
        """Return code that turns a column of dates, durations, complex numbers or numeric text to numbers."""
        templates = {
            Role.DATE: self.date_to_number,
            Role.DURATION: self.duration_to_number,
            Role.COMPLEX: self.complex_to_number,
            Role.NUMBER: self.text_to_number,
        }
        return templates[role].format(repr(name)) if role in templates else None

    def gaps_option(self, markers: Sequence[str]) -> str:
        """Return the option with which the reader takes these texts for missing values."""
        quoted = ", ".join(json.dumps(marker, ensure_ascii=False) for marker in markers)
        return self.gap_markers.format(quoted if len(markers) == 1 else f"[{quoted}]")


PANDAS = Phrases()
CUDF = Phrases(
    import_line="import cudf",
    array_to_frame=f"cudf.DataFrame(df, columns={_ARRAY_NAMES})",
    text_to_number="cudf.to_numeric(df[{0}], errors='coerce')",
    padded_text_to_number="cudf.to_numeric(df[{0}].str.strip(), errors='coerce')",
    skip_units="skiprows=2, header=None, names=list(df.columns)",  # its skiprows takes no list
)
POLARS = Phrases(
    import_line="import polars as pl",
    array_to_frame=f"pl.DataFrame(df, schema={_ARRAY_NAMES}, orient='row')",
    stream_to_frame="pl.DataFrame(df)",
    date_to_number="pl.col({0}).dt.epoch('d')",
    duration_to_number="pl.col({0}).dt.total_seconds()",
    complex_to_number="its real part",
    text_to_number="pl.col({0}).cast(pl.Float64, strict=False)",
    padded_text_to_number="pl.col({0}).str.strip_chars().cast(pl.Float64)",
    separator="separator={0!r}",
    line_end="eol_char='\\r'",
    gap_markers="null_values={0} (in read_csv or scan_csv)",
    no_header="has_header=False",
    skip_lines="skip_rows={0}",
    header_row="skip_rows={0}",
    skip_units="skip_rows_after_header=1",
    infer_from_all_rows="infer_schema_length=None",
    excel_header_row='read_options={{"header_row": {0}}}',
    excel_skip_units='read_options={"skip_rows": 1}',
)


def under_dask(partitions: Phrases) -> Phrases:
    """Return the spellings for a Dask frame, given those of the library of its partitions."""
    to_numeric = "dd.to_numeric(df[{0}], errors='coerce')"
    return replace(
        partitions,
        complex_to_number="df[{0}].astype(float)",
        text_to_number=to_numeric,
        padded_text_to_number=to_numeric,
    )
