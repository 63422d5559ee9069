"""Whether a station is open, public and electric, from the words that lists use."""

import numpy as np
import pandas as pd

from voltcab.city_data import numbers
from voltcab.city_data.station_rows import StationRows

_YES, _NO = r"yes|y|true|1|1 0|x|ja|oui", r"no|n|false|0|0 0|nein|non"
_CLOSED = (
    r"p|t|no|false|(temporarily |temp |permanently |currently )?(closed|unavailable|out of (service|order|use)"
    r"|(not|non) ?(in service|in use|operational|working|available|open|active)|planned|proposed|coming soon"
    r"|(under |in )?(construction|maintenance|repair)|decommissioned|removed|retired|disused|inactive|inoperative"
    r"|offline|broken|fault[ye]d?|outoforder)( .*)?"
    r"|in wartung|ausser betrieb|geplant|stillgelegt|defekt|hors service|en maintenance|en projet|fermée?"
)
_OPEN = (
    r"e|yes|true|ok|open|(fully |partly )?operational|operative|operating|in (service|use|operation)|active|available"
    r"|online|live|working|existing|installed|occupied|charging|in betrieb|en service"
)
_PRIVATE = r"(private|privat|privé|(not|non) ?public|employee|staff|resident|fleet).*|no"
_PUBLIC = r"(public|öffentlich).*|yes|permissive|customers|destination|designated|accès libre"
_OTHER_FUEL = r".*\b(gas|gasoline|petrol|diesel|hydrogen|cng|lpg)\b.*"


def _says(cells: pd.Series, pattern: str) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    # Python's own strings, as Arrow's patterns take accented letters for punctuation.
    words = pd.Series(list(distinct), dtype=object).str.normalize("NFKC").str.casefold()
    return words.str.replace(r"[\W_]+", " ", regex=True).str.strip().str.fullmatch(pattern).to_numpy(bool)[codes]


def is_yes(cells: pd.Series) -> np.ndarray:
    return _says(cells, _YES)


def is_closed(statuses: pd.Series) -> np.ndarray:
    return _says(statuses, _CLOSED)


def faults(rows: StationRows) -> dict[str, np.ndarray]:
    """Why each row may be of no use to a fleet."""

    def says(field: str, pattern: str) -> np.ndarray:
        return _says(rows.field(field), pattern)

    other_fuel = ("fuel" in rows.columns) & ~says("fuel", "elec.*")
    for_bicycles = says("for_bicycles", f"{_YES}|designated") & ~says("for_cars", f"{_YES}|designated")
    closed = says("status", _CLOSED) | says("closed", f"{_YES}|charging station") | says("open", _NO)
    private = says("access", _PRIVATE) | says("private", _YES) | says("public", _NO)
    return {
        "other_fuel": other_fuel | says("level", _OTHER_FUEL) | ~says("amenity", "|.*charging station.*"),
        "not_for_cars": says("for_cars", _NO) | for_bicycles,
        "not_open": closed & rows.settings.open_only,
        "not_public": private & rows.settings.public_only,
    }


def doubts(rows: StationRows, kept: np.ndarray) -> list[str]:
    """A sentence for each filter that met words it does not know."""
    filters = (
        ("status", f"{_OPEN}|{_CLOSED}", "open", rows.settings.open_only),
        ("access", f"{_PUBLIC}|{_PRIVATE}", "public", rows.settings.public_only),
    )
    notes = []
    for field, known, meaning, asked in filters:
        cells = rows.field(field)
        unknown = cells[kept & ~_says(cells, known) & ~numbers.is_missing(cells)]
        if asked and len(unknown):
            words = " or ".join(repr(word[:40]) for word in unknown.unique()[:5])
            notes.append(f"rows whose '{rows.columns[field]}' is {words} were taken as {meaning} ({len(unknown):,}).")
    return notes
