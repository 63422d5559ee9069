"""Numbers and ids as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from voltcab.checks.errors import InputError

_DRESS = re.compile(r"[\s'\u2019$\u20ac\u00a3\u00b0]")  # spaces, Swiss thousands, currencies, degrees
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_MISSING = {"", "nan", "na", "n/a", "null", "none", "<na>", "-"}


def _text(cells: pd.Series) -> pd.Series:
    return cells.astype("str").where(cells.notna(), "")


def _undress(cell: str) -> str:
    cell = _DRESS.sub("", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")
    if cell.endswith("-"):
        return f"-{cell[:-1]}"
    return f"-{cell[1:-1]}" if cell[:1] == "(" and cell[-1:] == ")" else cell  # an accountant's minus


def _evident_mark(cell: str) -> str | None:
    """The decimal mark, if the number can be read only one way; 1,020 can be read in two."""
    place = max(cell.rfind("."), cell.rfind(","))
    if place < 0:
        return "."
    mark = cell[place]
    if not _GROUPED[mark].fullmatch(cell):
        return mark
    return _OTHER[mark] if cell.count(mark) > 1 else None


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that a file's clear numbers use, or None if only doubtful ones would tell."""
    votes = {".": 0, ",": 0}
    for cell in map(_undress, set(cells)):
        if cell.count(".") + cell.count(",") and _NUMBER.fullmatch(cell):
            mark = _evident_mark(cell)
            if mark and cell.count(mark) == 1:
                votes[mark] += 1
    if votes["."] != votes[","]:
        return max(votes, key=lambda mark: votes[mark])
    return "." if separator == "," else None


def _parse_one(cell: str, file_mark: str | None) -> float:
    cell = _undress(cell)
    if not _NUMBER.fullmatch(cell):
        return math.nan
    mark = _evident_mark(cell) or file_mark
    if mark is None:
        raise LookupError(cell)
    whole = cell.partition(mark)[0]
    if cell.count(mark) > 1 or (_OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole)):
        return math.nan
    return float(cell.replace(_OTHER[mark], "").replace(mark, "."))


def parse(cells: pd.Series, file_mark: str | None, path: Path) -> np.ndarray:
    """Floats, with NaN for what is missing or is not a number."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, distinct = pd.factorize(_text(cells))
        plain = np.asarray(distinct.str.fullmatch(r"-?[0-9]+(\.[0-9]+)?" if file_mark == "." else r"-?[0-9]+"))
        parsed = np.empty(len(distinct))
        parsed[plain] = distinct[plain].astype(float)
        for code, cell in zip(np.flatnonzero(~plain), distinct[~plain], strict=True):
            try:
                parsed[code] = _parse_one(cell, file_mark)
            except LookupError:
                raise InputError(
                    f"{path}, row {cells.index[np.argmax(codes == code)]}: '{cell}' in '{cells.name}' could hold "
                    "a decimal mark or a thousands mark. Save the file with commas between cells and "
                    "decimal points."
                ) from None
        values = parsed[codes]
    return np.where(np.isfinite(values), values, np.nan)


def is_missing(cells: pd.Series) -> np.ndarray:
    return _text(cells).str.strip().str.lower().isin(_MISSING).to_numpy()


def plain_id(value: object) -> str:
    """An id in one spelling, whether it was stored as 8, 8.0 or "08". Empty if missing."""
    name = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    # 1.61e+02 is 161, but a spreadsheet's 1.70311e+10 has lost the digits that made it an id.
    if (power := re.fullmatch(r"\d\.(\d+)e\+(\d\d?)", name)) and len(power[1]) >= int(power[2]):
        name = f"{float(name):.15g}"
    if whole := re.fullmatch(r"0*(\d+)([.,]0{1,2}|\.0+)?", name):
        return whole[1]
    if _GROUPED[","].fullmatch(name):
        return name.replace(",", "")
    return "" if name in _MISSING else name


def plain_ids(cells: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([*map(plain_id, distinct), ""], dtype=object)[codes]
