"""Plain text for the terminal."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from voltcab.checks.errors import WARNING

if TYPE_CHECKING:
    import pandas as pd


def print_table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None) -> None:
    """Columns of numbers are set to the right."""
    body = [[str(cell) for cell in row] for row in rows]
    lines = [list(header), *body] if header else body
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [
        bool(header) and all(cell[:1] in "+-0123456789" for cell in column) for column in zip(*body, strict=True)
    ]
    for line in lines:
        cells = (
            cell.rjust(w) if right else cell.ljust(w) for cell, w, right in zip(line, widths, numeric, strict=False)
        )
        print("  " + "  ".join(cells).rstrip())


def print_frame(table: "pd.DataFrame") -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "-" if math.isnan(value) else f"{value:,.1f}"
        return "-" if str(value) == "<NA>" else str(value)

    header = [str(name).replace("_per_h", "/h").replace("_", " ") for name in table.columns]
    print_table((list(map(cell, row)) for row in table.itertuples(index=False)), header)


def print_wrapped(paragraphs: Iterable[str], indent: str = "") -> None:
    for paragraph in paragraphs:
        print(textwrap.fill(paragraph, 110, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False))


def print_notes(notes: Iterable[str]) -> None:
    paragraphs = (note if note.startswith(WARNING) else f"Note: {note}" for note in dict.fromkeys(notes))
    print_wrapped(paragraphs, indent="      ")


def print_inputs(inputs: Mapping[str, Mapping[str, Any]]) -> None:
    """A line for each input from which something was dropped."""
    for kind, reading in inputs.items():
        if dropped := ", ".join(f"{count:,} {reason}" for reason, count in reading["dropped"].items()):
            rows = "nodes" if kind == "network" else "rows"
            print(f"Input {kind}: {reading['usable']:,} of {reading['rows']:,} {rows} used; dropped {dropped}")
