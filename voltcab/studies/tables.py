"""Tables on their way to spreadsheets and JSON."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from voltcab.files.text import shield_formula


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula is kept as text."""
    safe = table.astype(object).map(shield_formula).rename(columns=shield_formula)
    safe.to_csv(path, index=False, lineterminator="\n")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows of plain values, with null for what is missing."""
    rows: list[dict[str, Any]] = json.loads(table.to_json(orient="records", double_precision=15, date_format="iso"))
    return rows
