"""Which of day, month and year comes first in dates like 01/02/03, decided once for a file."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError
from voltcab.city_data.tables import Table

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"


def decide(table: Table, chunks: Iterable[pd.DataFrame], given: str | None, key: str, usual: str) -> str:
    """Chunks of dates are read only until one settles it.

    Each has the numbers `one`, `two` and `three`, the `mark` between them, and the `cell` and its `row`.
    """
    seen = []
    for chunk in chunks:
        seen.append(chunk.drop_duplicates(["one", "two", "three"]))
        dates = pd.concat(seen)
        if dates.empty:
            continue
        _check_one_order(table, dates, given, key)
        if given:
            return given
        year_first = _is_year_first(dates)
        if year_first:
            return _noted(table, dates.iloc[0], YEAR_FIRST, "which puts its dates closest together", key)
        if year_first is not None and (proved := _proved(dates)):
            return proved
    return _by_custom(table, dates, key, usual) if seen and len(dates) else MONTH_FIRST


def _against(dates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The dates that rule out each order. One that fits no order proves nothing."""
    day_first, month_first = (dates.one > 12) & (dates.two <= 12), (dates.two > 12) & (dates.one <= 12)
    return {
        DAY_FIRST: dates[month_first],
        MONTH_FIRST: dates[day_first],
        YEAR_FIRST: dates[month_first | (dates.three > 31) | (dates.three == 0)],
    }


def _check_one_order(table: Table, dates: pd.DataFrame, given: str | None, key: str) -> None:
    against = _against(dates)
    odd = against[given] if given else against[MONTH_FIRST][: len(against[DAY_FIRST])]
    if len(odd):
        raise InputError(
            f"{table.path}, row {odd.row.iloc[0]}: '{odd.cell.iloc[0]}' has day and month in another order "
            f"than {key if given else 'other rows'}. Write all dates as 2024-01-31."
        )


def _proved(dates: pd.DataFrame) -> str | None:
    against = _against(dates)
    return DAY_FIRST if len(against[MONTH_FIRST]) else MONTH_FIRST if len(against[DAY_FIRST]) else None


def _is_year_first(dates: pd.DataFrame) -> bool | None:
    """Days taken for years scatter a file over many times its true span. None if that does not tell."""
    if len(_against(dates)[YEAR_FIRST]) or not dates.cell.str.contains(r"^\D*\d\d").all():
        return False
    as_year = np.ptp((dates.one * 372 + dates.two * 31 + dates.three).to_numpy())
    as_day = np.ptp((dates.three * 372 + dates.two * 31 + dates.one).to_numpy())
    if as_year * 3 < as_day and (dates.one > 12).all():
        return True
    return False if as_day * 3 < as_year else None


def _by_custom(table: Table, dates: pd.DataFrame, key: str, usual: str) -> str:
    """The order that the spelling suggests, when the numbers leave it open."""
    unequal = dates[dates.one != dates.two]
    date = (unequal if len(unequal) else dates).iloc[0]
    maybe_year = _is_year_first(dates) is None
    if not maybe_year and unequal.empty:
        return MONTH_FIRST
    if date.mark.startswith(".") or (date.mark.startswith("/") and (_proved(dates) or unequal.empty)):
        return _noted(table, date, DAY_FIRST, "as is usual for this form", key)
    if usual and re.fullmatch(usual, date.cell, re.IGNORECASE):
        return _noted(table, date, MONTH_FIRST, "as is usual for this form", key)
    orders = [order for order, odd in _against(dates).items() if odd.empty and (maybe_year or order != YEAR_FIRST)]
    raise InputError(
        f"{table.path}, row {date.row}: the date '{date.cell}' is ambiguous: the order of its parts is in doubt. "
        f"Set {key} to {' or '.join(map(repr, orders))}."
    )


def _noted(table: Table, date: pd.Series, order: str, reason: str, key: str) -> str:
    first = order.removesuffix("-first")
    table.notes.append(
        f"{table.path.name}: '{date.cell}' was read with the {first} first, {reason}; {key} changes that."
    )
    return order
