"""The cells of a station table, as words, counts and powers."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltcab.checks import limits
from voltcab.checks.errors import InputError
from voltcab.city_data import numbers, ports
from voltcab.city_data.ports import Port
from voltcab.city_data.tables import Table, as_text, plain_name
from voltcab.scenario.sections import StationSettings

_POWER = r"(?i)^\s*(?P<number>.*?)\s*(?:(?P<unit>[km]?)(?:w|va|watts?))?\s*$"
_HEADER_UNIT = r"(?:^|[\W_]|power|output)([km]?)[ _]?(?:w|watts?)\W*$"
_UNIT_KW = {"": 0.001, "k": 1.0, "m": 1000.0}


class StationRows:
    """Methods take a column's name, and treat None as an empty column.

    A user's own table is `strict`: a cell that makes no sense stops the reading. Nobody can mend a public
    register, so there such a cell counts as not stated, which the notes then report.
    """

    def __init__(
        self, table: Table, columns: Mapping[str, str], details: str, settings: StationSettings, strict: bool
    ) -> None:
        """`details` is a pattern for the plain names of further columns to read."""
        self.table, self.columns, self.settings, self.strict = table, columns, settings, strict
        self.details = {
            plain_name(name): name for name in table.columns if details and re.fullmatch(details, plain_name(name))
        }
        self.cells = table.read([*columns.values(), *self.details.values()])

    def __len__(self) -> int:
        return len(self.cells)

    def place(self, position: int) -> str:
        return f"{self.table.path}, row {self.cells.index[position]}"

    def assumed(self, level: str = "") -> Port:
        return ports.assumed(level, self.settings.kw)

    def words(self, column: str | None) -> pd.Series:
        return as_text(self.cells[column] if column else pd.Series("", self.cells.index))

    def field(self, field: str) -> pd.Series:
        return self.words(self.columns.get(field))

    def values(self, column: str | None) -> np.ndarray:
        return self.table.numbers(self.words(column)) if column else np.full(len(self), np.nan)

    def counts(self, column: str | None) -> list[int | None]:
        values = self.values(column)
        self._refuse_unread(column, np.isnan(values))
        sound = (values >= 0) & (values <= limits.PORTS_PER_STATION) & (values % 1 == 0)
        usable = ~np.isnan(values) if self.strict else sound
        return [ports.whole(values[n], self.place(n)) if usable[n] else None for n in range(len(self))]

    def kilowatts(self, column: str | None) -> list[list[float]]:
        """The powers in each cell, like 22, '7400 W' or a register's '50; 22'. The header may give the unit."""
        found: list[list[float]] = [[] for _ in range(len(self))]
        cells = self.words(column).reset_index(drop=True)
        terms = cells[~numbers.is_missing(cells)]
        terms = terms if self.strict else terms.str.split(";").explode()
        if column is None or terms.empty:
            return found
        parts = terms.str.extract(_POWER)
        in_header = re.search(_HEADER_UNIT, column.lower())
        header_kw = _UNIT_KW[in_header[1]] if in_header else 1.0
        units = [_UNIT_KW[unit.lower()] if isinstance(unit, str) else header_kw for unit in parts.unit]
        values = self.table.numbers(parts.number.set_axis(self.cells.index[parts.index]).rename(column)) * units
        for position, kw in zip(terms.index, values.round(6).tolist(), strict=True):
            found[position] += [] if np.isnan(kw) else [kw]
        self._refuse_unread(column, np.array([not powers for powers in found]))
        return found

    def plugs(self, column: str | None) -> list[list[Port]]:
        """The stated powers in each cell."""
        powers = self.kilowatts(column)
        if not self.strict:
            return [list(filter(None, map(ports.stated, cell))) for cell in powers]
        return [list(map(Port, cell)) for cell in powers]

    def _refuse_unread(self, column: str | None, unread: np.ndarray) -> None:
        if self.strict and column and (unread := unread & ~numbers.is_missing(self.cells[column])).any():
            position = int(unread.argmax())
            cell = self.cells[column].iloc[position]
            raise InputError(f"{self.place(position)}: '{cell}' in '{column}' is not a number. Mend it.")
