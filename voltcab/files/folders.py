"""Writing a result folder so that it is always either the old result or the new one.

Files are written to a scratch folder, which one rename marks as ready; then they move into place,
`summary.json` last. A move that was cut short is finished by the next reader or writer.
"""

import json
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from voltcab.checks.errors import InputError, first_line
from voltcab.files import storage

SUMMARY = "summary.json"
FORMAT_VERSION = 1
_READY = ".voltcab-ready"
_SCRATCH = ".voltcab-scratch-"
_ABANDONED_S = 24 * 3600


def _own_files(folder: Path) -> set[str]:
    """The files that an earlier result says it wrote."""
    try:
        names = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["files"]
        return {name for name in names if name == Path(name).name and (folder / name).is_file()} | {SUMMARY}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _finish_move(folder: Path) -> None:
    ready = folder / _READY
    if (ready / SUMMARY).is_file():
        for name in _own_files(folder) - _own_files(ready):
            (folder / name).unlink(missing_ok=True)
        (folder / SUMMARY).unlink(missing_ok=True)
        for file in sorted(ready.iterdir(), key=lambda file: file.name == SUMMARY):
            file.replace(folder / file.name)
    with suppress(OSError):
        ready.rmdir()


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Refuse, before any work is done, a folder where these files would replace the user's own."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a folder that can be written to. Choose another with --out.")
    _finish_move(folder)
    for name in sorted({*names, SUMMARY} - _own_files(folder)):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} is not from a voltcab result, so it is kept. Choose another --out.")


@contextmanager
def writing(folder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """Yield a scratch folder. Its files, and the summary, replace the result in `folder` together."""
    check_writable(folder, [])
    for old in folder.glob(f"{_SCRATCH}*"):
        if time.time() - old.stat().st_mtime > _ABANDONED_S:
            shutil.rmtree(old, ignore_errors=True)
    scratch = folder / f"{_SCRATCH}{uuid.uuid4().hex}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
        names = sorted(file.name for file in scratch.iterdir())
        document = {"format_version": FORMAT_VERSION, **summary, "files": names}
        (scratch / SUMMARY).write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        for file in scratch.iterdir():
            storage.flush_to_disk(file)
        check_writable(folder, names)
        scratch.rename(folder / _READY)
        _finish_move(folder)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {first_line(error)}. Free some space or change --out.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def adding(folder: Path, name: str) -> Iterator[Path]:
    """Yield a scratch path for one more file of a finished result."""
    check_writable(folder, [name])
    with storage.replacing(folder / name) as scratch:
        yield scratch
        summary = read_summary(folder)
        if name not in summary["files"]:
            summary["files"].append(name)
            with storage.replacing(folder / SUMMARY) as listing:
                listing.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    _finish_move(folder)
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} holds no finished result: its {SUMMARY} is missing or damaged. Check the path, or run again."
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(f"{folder} has format version {version!r}; this voltcab reads 1. Upgrade voltcab.")
    return summary
