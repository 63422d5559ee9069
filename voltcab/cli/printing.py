"""Plain text for the terminal."""

import textwrap
from collections.abc import Iterable, Sequence


def print_table(rows: Iterable[Sequence[object]], header: Sequence[str] | None = None) -> None:
    """With a header, columns after the first are set to the right."""
    lines = [[str(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = [
            cell.rjust(w) if header and n else cell.ljust(w)
            for n, (cell, w) in enumerate(zip(line, widths, strict=True))
        ]
        print("  " + "  ".join(cells).rstrip())


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(
            textwrap.fill(
                f"Note: {note}",
                110,
                subsequent_indent="      ",
                break_on_hyphens=False,
                break_long_words=False,
            )
        )
