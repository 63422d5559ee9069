"""Durations and distances whose cells carry their own unit."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltcab.city_data.tables import Table, as_text
from voltcab.scenario.fleet_sections import KM_PER_MILE
from voltcab.timing.clock import DAY_S, HOUR_S


def _spellings(units: dict[str, float]) -> dict[str, float]:
    return {name + plural: size for plural in ("s", "") for names, size in units.items() for name in names.split()}


SECONDS = _spellings({"s sec second": 1, "m min minute": 60, "h hr hour": HOUR_S, "d day": DAY_S})
SECONDS |= _spellings({"ms millisecond": 0.001})
KILOMETRES = _spellings({"km kilometre kilometer": 1, "m metre meter": 0.001, "mi mile": KM_PER_MILE})
KILOMETRES |= {"ft": KM_PER_MILE / 5280, "feet": KM_PER_MILE / 5280}

_TERM = r"(\d[\d.,]*)\s*([a-z]+)[.,]?\s*"
_CLOCK = r"^(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)$"
_TWO_PARTS = r"^(\d+):([0-5]\d)$"


def worded(table: Table, cells: pd.Series, units: Mapping[str, float]) -> np.ndarray:
    """The sizes of cells like 3.2 km, 1 h 5 min or PT12M; NaN for others."""
    words = as_text(cells).str.lower().str.replace("[\u202f\u00a0]", " ", regex=True).str.removeprefix("pt")
    terms = words[words.str.fullmatch(f"(?:{_TERM})+")].map(re.compile(_TERM).findall).explode()
    if terms.empty:
        return np.full(len(cells), np.nan)
    sizes = table.numbers(terms.str[0]) * terms.str[1].map(units).to_numpy(dtype=float)
    totals = pd.Series(np.nan_to_num(sizes, nan=np.inf), terms.index).groupby(level=0).sum()
    return totals.replace(np.inf, np.nan).reindex(cells.index).to_numpy()


def clock_seconds(cells: pd.Series) -> np.ndarray:
    """Seconds in cells like 00:12:00 or 0 days 00:12:00; NaN for others."""
    parts = as_text(cells).str.replace(r"(\d),(\d+)$", r"\1.\2", regex=True).str.extract(_CLOCK).astype(float)
    return parts.fillna({0: 0}).to_numpy() @ np.array([DAY_S, HOUR_S, 60, 1])


def two_parts(cells: pd.Series) -> np.ndarray:
    """Cells like 12:30 in their smaller unit, which may be seconds or minutes; NaN for others."""
    return as_text(cells).str.extract(_TWO_PARTS).astype(float).to_numpy() @ np.array([60.0, 1.0])
