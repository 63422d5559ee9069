"""CSV and Parquet tables, however they were saved."""

import codecs
import csv
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from voltcab import limits, storage, text
from voltcab.city_data import numbers
from voltcab.errors import InputError, first_line

MALFORMED = "<malformed>"  # a column of every chunk: the row does not fit the header
_CHUNK_ROWS = 250_000
_TITLE_ROWS = 50
_LONGEST_LINE = 2**20


def _as_legacy(error: Any) -> tuple[str, int]:
    """A file can be plain ASCII for megabytes before its first accent shows that it is not UTF-8."""
    return error.object[error.start : error.end].decode(text.LEGACY_ENCODING, "replace"), error.end


codecs.register_error("voltcab-legacy", _as_legacy)


def plain_name(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


class Table(ABC):
    def __init__(self, path: Path, columns: list[str]) -> None:
        self.path = path
        self.columns = columns
        self.notes: list[str] = []
        self.decimal_mark: str | None = "."

    def find(self, aliases: Iterable[str]) -> str | None:
        """The column that bears the first of these plain names."""
        for alias in aliases:
            found = [column for column in self.columns if plain_name(column) == alias]
            if len(found) > 1:
                raise InputError(f"{self.path} has two columns named '{found[0]}'. Remove or rename one.")
            if found:
                return found[0]
        return None

    @abstractmethod
    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        """The rows in order, or those a mask picks, indexed by their number in the file. At least one chunk."""

    def read(self, columns: Iterable[str | None]) -> pd.DataFrame:
        """The whole of a small table, in which every row matters."""
        rows = pd.concat(self.chunks(list(dict.fromkeys(name for name in columns if name))))
        if rows[MALFORMED].any():
            raise InputError(
                f"{self.path}, row {rows[MALFORMED].idxmax()}: its cells do not fit the header. "
                "Put quotes around cells that hold the separator, and check that the file is complete."
            )
        return rows

    def numbers(self, cells: pd.Series) -> np.ndarray:
        return numbers.parse(cells, self.decimal_mark, self.path)

    def column_list(self) -> str:
        return ", ".join(repr(column[:40]) for column in self.columns[:30])


class FrameTable(Table):
    """Records that are in memory already."""

    def __init__(self, path: Path, frame: pd.DataFrame) -> None:
        super().__init__(path, [str(column) for column in frame.columns])
        self._frame = frame.set_axis(self.columns, axis=1).set_axis(range(1, len(frame) + 1))

    def chunks(self, columns: list[str], wanted: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        frame = self._frame[columns].assign(**{MALFORMED: False})
        yield frame if wanted is None else frame[wanted]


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
                        batch, rows = batch.filter(wanted[rows]), rows[wanted[rows]]
                    yield frame(batch, rows)


class TextTable(Table):
    def __init__(self, path: Path, known_names: Collection[str]) -> None:
        head = storage.read_head(path, 2**20)
        self._encoding = text.detect_encoding(head)
        sample = head.decode(self._encoding, errors="replace")
        lines = list(islice(io.StringIO(sample, newline=None), 2000))
        self._separator, self._header_line, header = _find_header(lines, known_names)
        super().__init__(path, header)
        if self._encoding == text.LEGACY_ENCODING:
            self.notes.append(f"{path.name} is not UTF-8 and was read as Windows-1252; check accents in names.")
        cells = (cell for line in lines[self._header_line :] for cell in _split(line, self._separator))
        self.decimal_mark = numbers.decimal_mark(cells, self._separator)

    def _lines(self, file: io.TextIOWrapper) -> Iterator[str]:
        self._last_line = "\n"
        while line := file.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise csv.Error("a line is over a million characters long")
            self._last_line = line
            yield line

    def _rows(self) -> Iterator[tuple[int, list[str], bool]]:
        width = len(self.columns)
        with storage.open_unpacked(self.path, limits.TABLE_BYTES) as file:
            errors = "voltcab-legacy" if self._encoding.startswith("utf-8") else "replace"
            lines = self._lines(io.TextIOWrapper(file, self._encoding, errors))
            reader = csv.reader(
                islice(lines, self._header_line, None),
                delimiter=self._separator,
                skipinitialspace=True,
                strict=True,
            )
            number = self._header_line
            try:
                for row in reader:
                    number = self._header_line + reader.line_num
                    if not (row and row[0].strip()) and not "".join(row).strip(" \t\xa0\x1a"):
                        continue
                    if row[0] == self.columns[0] and row[:width] == self.columns:  # files joined end to end
                        continue
                    malformed = False
                    if len(row) > width:
                        malformed = bool("".join(row[width:]).strip())
                    elif len(row) < width:
                        malformed = not self._last_line.endswith("\n")  # cut off, perhaps inside a number
                        row += [""] * (width - len(row))
                    yield number, row, malformed
            except csv.Error as error:
                raise InputError(
                    f"{self.path}, after row {number}: {error}. Look for a stray quote there, or a cut-off file."
                ) from None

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


def _find_header(lines: list[str], known_names: Collection[str]) -> tuple[str, int, list[str]]:
    """The separator, line number and cells of the first line with the most known names."""
    best: tuple[tuple[int, int], str, int, list[str]] = ((0, 0), ",", 1, [])
    for number, line in enumerate(lines[:_TITLE_ROWS], start=1):
        for separator in ",;\t|":
            cells = _split(line, separator)
            score = (len({plain_name(cell) for cell in cells} & set(known_names)), sum(map(bool, cells)))
            if score > best[0]:
                best = (score, separator, number, cells)
    return best[1:]


def open_table(path: Path, known_names: Collection[str]) -> Table:
    """Open a table whose header holds some of these plain names."""
    storage.check_file(path, limits.TABLE_BYTES)
    magic = storage.read_head(path, 4)
    if magic == b"PAR1":
        return ParquetTable(path)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is a spreadsheet. Save the sheet as CSV.")
    return TextTable(path, known_names)


def as_text(cells: pd.Series) -> pd.Series:
    """Trimmed text, empty where a cell is missing."""
    return cells.astype("str").fillna("").str.strip()
