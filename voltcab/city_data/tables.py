"""CSV, Parquet and workbook tables, however they were saved."""

import codecs
import csv
import io
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from voltcab.checks import limits
from voltcab.checks.errors import InputError, VoltcabError, first_line
from voltcab.city_data import numbers
from voltcab.files import storage, text

MALFORMED = "<malformed>"  # a column of every chunk: the row does not fit the header
NOT_UTF8 = "is not UTF-8 and was read as Windows-1252; check accents in names."
_CHUNK_ROWS = 250_000
_TITLE_ROWS = 50
_LONGEST_LINE = 2**20
_MOST_MEMBERS = 1000
# A workbook is held whole, and a sheet as the rectangle around its filled cells.
MOST_WORKBOOK_BYTES = 2**28
_MOST_CELLS = 10_000_000
_SAVE_AS_CSV = "Save the sheet as CSV."
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')


def _as_legacy(error: Any) -> tuple[str, int]:
    """A file can be plain ASCII for megabytes before its first accent shows that it is not UTF-8."""
    return error.object[error.start : error.end].decode(text.LEGACY_ENCODING, "replace"), error.end


codecs.register_error("voltcab-legacy", _as_legacy)


def plain_name(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def open_table(path: Path, known_names: Collection[str], named: Iterable[str] = ()) -> "Table":
    """Open a table whose header holds some of these plain names, or of the columns that a scenario has `named`."""
    storage.check_file(path, limits.TABLE_BYTES)
    known_names = {*known_names, *map(plain_name, named)}
    if storage.is_workbook(path):
        return SheetTable(path, known_names)
    return ParquetTable(path) if storage.read_head(path, 4) == b"PAR1" else TextTable(path, known_names)


class Table(ABC):
    def __init__(self, path: Path, columns: list[str]) -> None:
        self.path = path
        self.columns = columns
        self.notes: list[str] = []
        self.decimal_mark: str | None = "."
        self.names: dict[str, list[str]] = {}  # the columns that bear each plain name
        for column in columns:
            self.names.setdefault(plain_name(column), []).append(column)

    def has(self, pattern: str) -> bool:
        """Whether some column's plain name matches."""
        return any(re.fullmatch(pattern, name) for name in self.names)

    def find(self, aliases: Iterable[str]) -> str | None:
        """The column that bears the first of these plain names."""
        for alias in aliases:
            found = self.names.get(alias, [])
            if len(found) > 1:
                raise InputError(f"{self.path} has two columns named '{found[0]}'. Remove or rename one.")
            if found:
                return found[0]
        return None

    @abstractmethod
    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        """The rows in order, indexed by their number in the file. At least one chunk.

        A mask picks rows, and none past its end.
        """

    def read(self, columns: Iterable[str | None]) -> pd.DataFrame:
        """The whole of a small table, in which every row matters."""
        rows = pd.concat(self.chunks(list(dict.fromkeys(name for name in columns if name))))
        if rows[MALFORMED].any():
            raise InputError(
                f"{self.path}, row {rows[MALFORMED].idxmax()}: its cells do not fit the header. "
                "Put quotes around cells that hold the separator, and check that the file is complete."
            )
        return rows

    def head(self, columns: Iterable[str], rows: int = 2000) -> pd.DataFrame:
        """The first rows, from which to learn how the file writes things."""
        chunks = self.chunks(list(dict.fromkeys(columns)), np.ones(rows, dtype=bool))
        return pd.concat(chunks)

    def numbers(self, cells: pd.Series) -> np.ndarray:
        return numbers.parse(cells, self.decimal_mark, self.path)

    def column_list(self) -> str:
        return ", ".join(repr(column[:40]) for column in self.columns[:30]) or "none"

    def note(self, remark: str) -> None:
        self.notes.append(f"{self.path.name}: {remark}")

    def refuse(self, cells: pd.Series, odd: np.ndarray | pd.Series, problem: str) -> None:
        """Stop at the first odd cell, if there is one."""
        if odd.any():
            row = cells.index[np.argmax(odd)]
            cell = numbers.as_text(cells)[row][:40]
            raise InputError(f"{self.path}, row {row}: '{cell}' in '{cells.name}' {problem}")


class FrameTable(Table):
    """Records that are in memory already."""

    def __init__(self, path: Path, frame: pd.DataFrame, row_numbers: Iterable[int] | None = None) -> None:
        super().__init__(path, [str(column) for column in frame.columns])
        index = pd.Index(range(1, len(frame) + 1) if row_numbers is None else row_numbers, dtype=int)
        self._frame = frame.set_axis(self.columns, axis=1).set_axis(index)

    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        frame = self._frame[columns].assign(**{MALFORMED: False})
        yield frame if wanted is None else frame[: len(wanted)][wanted[: len(frame)]]


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            super().__init__(path, file.schema_arrow.names)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with pq.ParquetFile(self.path, page_checksum_verification=True) as file:
                yield file
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{self.path} is damaged ({first_line(error)}). Download it again.") from error

    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        def frame(rows: pa.RecordBatch | pa.Table, row_numbers: np.ndarray) -> pd.DataFrame:
            rows.validate(full=True)
            # Stored pandas metadata is not trusted, and would turn a column into the index.
            cells = rows.replace_schema_metadata().to_pandas()
            return cells.set_axis(row_numbers + 1).assign(**{MALFORMED: False})

        with self._open() as file:
            yield frame(file.schema_arrow.empty_table().select(columns), np.arange(0))
            end = 0
            for group in range(file.num_row_groups):
                first, end = end, end + file.metadata.row_group(group).num_rows
                if wanted is not None and not wanted[first:end].any():
                    continue
                for batch in file.iter_batches(_CHUNK_ROWS, [group], columns):
                    rows = np.arange(first, first + len(batch))
                    first += len(batch)
                    if wanted is not None:
                        picked = np.flatnonzero(wanted[first - len(batch) : first])
                        batch, rows = batch.take(picked), rows[picked]
                    yield frame(batch, rows)
                    if wanted is not None and first >= len(wanted):
                        return


class SheetTable(FrameTable):
    """The sheet of a workbook whose header has the most known names."""

    def __init__(self, path: Path, known_names: Collection[str]) -> None:
        sheets = _read_sheets(path)
        headers = {}
        for name, rows in sheets.items():
            titles = [[_cell_text(cell) for cell in row] for row in rows[:_TITLE_ROWS]]
            header = max(titles, key=lambda cells: _header_score(cells, known_names))
            headers[name] = (_header_score(header, known_names)[0], titles.index(header) + 1, header)
        name = max(headers, key=lambda name: headers[name][0])
        known, header_row, header = headers[name]
        if known and len(alike := [repr(other) for other in headers if headers[other][0] == known]) > 1:
            raise InputError(
                f"{path}: the sheets {', '.join(alike[:10])} could each be the table. Join them, or hide all but one."
            )
        body = sheets[name][header_row:]
        # Only numbers typed as text have a decimal mark; the others are given the same one.
        mark = numbers.decimal_mark((c for row in body[:2000] for c in row if isinstance(c, str)), ",") or "."
        texts = ([_cell_text(cell, mark) for cell in row] for row in body)
        filled = {number: row for number, row in enumerate(texts, header_row + 1) if any(row) and row != header}
        super().__init__(path, pd.DataFrame(list(filled.values()), columns=header, dtype="str"), list(filled))
        self.decimal_mark = mark
        if len(sheets) > 1:
            others = ", ".join(repr(other) for other in sheets if other != name)
            self.note(f"the sheet '{name}' was read, and not {others[:300]}.")


@dataclass
class _Layout:
    """How one text file is written."""

    member: str | None  # its name in a zip
    encoding: str
    separator: str
    header_line: int
    header: list[str]
    first_lines: list[str]


def _layout(path: Path, member: str | None, known_names: Collection[str], size: int) -> _Layout:
    """The header is the first line with the most known names."""
    head = storage.read_head(path, size, member)
    encoding = text.detect_encoding(head)
    lines = list(islice(io.StringIO(head.decode(encoding, errors="replace"), newline=None), 2000))
    titles = enumerate(lines[:_TITLE_ROWS] or [""], start=1)
    choices = ((separator, number, _split(line, separator)) for number, line in titles for separator in ",;\t|")
    separator, number, header = max(choices, key=lambda choice: _header_score(choice[2], known_names))
    return _Layout(member, encoding, separator, number, header, lines[number:])


class TextTable(Table):
    """A text file, or the CSVs of a zip end to end, in the order of their names."""

    def __init__(self, path: Path, known_names: Collection[str]) -> None:
        members = sorted(storage.zip_members(path))
        tables = [name for name in members if name.lower().endswith((".csv", ".tsv"))] or members
        limits.check(f"Files in {path}", len(tables), _MOST_MEMBERS, "Keep those of the days you study.")
        if len(tables) > 1:
            limits.check(f"Unpacked bytes in {path}", storage.zip_bytes(path), limits.TABLE_BYTES, "Cut the file down.")
        first = _layout(path, tables[0] if tables else None, known_names, _LONGEST_LINE)
        self._layouts = [first, *(_layout(path, name, known_names, 2**16) for name in tables[1:])]
        super().__init__(path, first.header)
        for other in self._layouts[1:]:
            if list(map(plain_name, other.header)) != list(map(plain_name, first.header)):
                raise InputError(
                    f"{path}: {first.member} and {other.member} have different columns. "
                    "Unpack it and name the one you mean."
                )
        if len(tables) > 1:
            self.note(f"its {len(tables)} files were read, and their rows numbered, as one table.")
        if others := [name for name in members if name not in tables]:
            self.note(f"only its CSV files were read, and not {', '.join(others[:10])}.")
        if any(layout.encoding == text.LEGACY_ENCODING for layout in self._layouts):
            self.notes.append(f"{path.name} {NOT_UTF8}")
        cells = (cell for line in first.first_lines for cell in _split(line, first.separator))
        self.decimal_mark = numbers.decimal_mark(cells, first.separator)

    def _lines(self, file: io.TextIOWrapper) -> Iterator[str]:
        self._last_line = "\n"
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise csv.Error("a line is over a million characters long")
            self._last_line = line
            yield line

    def _rows(self) -> Iterator[tuple[int, list[str], bool]]:
        lines_before = 0
        for layout in self._layouts:
            lines_before = yield from self._rows_of(layout, lines_before)

    def _rows_of(self, layout: _Layout, lines_before: int) -> Generator[tuple[int, list[str], bool], None, int]:
        width = usual = len(self.columns)
        with storage.open_unpacked(self.path, limits.TABLE_BYTES, layout.member) as file:
            errors = "voltcab-legacy" if layout.encoding.startswith("utf-8") else "replace"
            lines = self._lines(io.TextIOWrapper(file, layout.encoding, errors))
            reader = csv.reader(
                islice(lines, layout.header_line, None),
                delimiter=layout.separator,
                skipinitialspace=True,
                strict=True,
            )
            number = first = lines_before + layout.header_line
            try:
                for row in reader:
                    number = first + reader.line_num
                    if not (row and row[0].strip()) and not "".join(row).strip(" \t\xa0\x1a"):
                        continue
                    if row[0] == self.columns[0] and row[:width] == self.columns:  # files joined end to end
                        continue
                    malformed = False
                    before, usual = usual, len(row)
                    if len(row) > width:
                        malformed = bool("".join(row[width:]).strip())
                    elif len(row) < width:
                        # Cut off, perhaps inside a number; unless the publisher leaves every row this short.
                        malformed = len(row) < before and not self._last_line.endswith("\n")
                        row += [""] * (width - len(row))
                    yield number, row, malformed
            except csv.Error as error:
                raise InputError(
                    f"{self.path}, after row {number}: {error}. Look for a stray quote there, or a cut-off file."
                ) from None
        return number

    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        places = [self.columns.index(column) for column in columns]
        rows = self._rows()
        if wanted is not None:
            rows = (row for row, keep in zip(rows, wanted, strict=False) if keep)
        while True:
            chunk = [(number, bad, *[row[p] for p in places]) for number, row, bad in islice(rows, _CHUNK_ROWS)]
            row_numbers, malformed, *cells = zip(*chunk, strict=True) if chunk else [()] * (2 + len(places))
            frame = pd.DataFrame(dict(zip(columns, cells, strict=True)), index=list(row_numbers), dtype="str")
            yield frame.assign(**{MALFORMED: np.array(malformed, dtype=bool)})
            if len(chunk) < _CHUNK_ROWS:
                return


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _header_score(cells: list[str], known_names: Collection[str]) -> tuple[int, int]:
    return sum(name in known_names for name in set(map(plain_name, cells))), sum(map(bool, cells))


def _read_sheets(path: Path) -> dict[str, list[list[Any]]]:
    """The rows of each visible sheet that has any, from its row 1."""
    try:
        _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {}
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_name(about.name)
                if sheet.end is not None:
                    _check_cells(path, sheet.end[0] + 1, sheet.end[1] + 1)
                    sheets[about.name] = sheet.to_python(skip_empty_area=False)
    except (VoltcabError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(f"{path} cannot be read as a workbook ({first_line(error)}). {_SAVE_AS_CSV}") from error
    if not sheets:
        raise InputError(f"{path} has no visible sheet with cells. Unhide the sheet, or export it again.")
    return sheets


def _check_cells(path: Path, rows: int, columns: int) -> None:
    cure = f"Clear stray cells far from the table, or else: {_SAVE_AS_CSV}"
    limits.check(f"Cells in a sheet of {path}", rows * columns, _MOST_CELLS, cure)


def _check_size(path: Path) -> None:
    """Before the reader starts, since one stray cell in a far corner would make it ask for all memory."""
    limits.check(f"Bytes in {path}", path.stat().st_size, MOST_WORKBOOK_BYTES, _SAVE_AS_CSV)
    if not storage.zip_members(path):
        return
    limits.check(f"Unpacked bytes in {path}", storage.zip_bytes(path), MOST_WORKBOOK_BYTES, _SAVE_AS_CSV)
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                rows = columns = 0
                with archive.open(name) as sheet:
                    while block := sheet.read(2**22):
                        cells = _FILLED_CELL.findall(block)
                        rows = max(rows, int(cells[-1][1]) if cells else 0)
                        columns = max([columns, *map(_column_number, {letters for letters, _ in cells})])
                        _check_cells(path, rows, columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _cell_text(cell: Any, decimal_mark: str = ".") -> str:
    """A cell as a CSV would hold it, with dates year first and times as hh:mm:ss."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell).replace(".", decimal_mark)
    if isinstance(cell, datetime):  # stored as days, so 08:00 may come back a hair short
        return str((cell + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        seconds = abs(round(cell.total_seconds()))
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(cell).strip()
