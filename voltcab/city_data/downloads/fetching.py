"""Requests with time-outs and retries, and a cache that holds only whole, readable files."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import requests
from urllib3.exceptions import ConnectTimeoutError

from voltcab import __version__, limits, progress, storage
from voltcab.errors import DownloadError, InputError, first_line
from voltcab.scenario.sections import ServiceSettings

CONNECT_S = 5
USER_AGENT = f"voltcab/{__version__}"
_LONGEST_PAUSE_S = 60
Answer = TypeVar("Answer")


class BrokenAnswerError(Exception):
    """The service answered, but not in full. Another try may work."""


def _unreachable(error: Exception) -> bool:
    reason = getattr(error.args[0], "reason", None) if error.args else None
    return isinstance(reason, ConnectTimeoutError) or isinstance(error, requests.exceptions.ProxyError)


def retrying(address: str, services: ServiceSettings, attempt: Callable[[], Answer]) -> Answer:
    """Try again after a busy or broken answer; give up at once if there is no connection or no such file."""
    tries = 0
    while True:
        try:
            return attempt()
        except (requests.RequestException, BrokenAnswerError) as error:
            if _unreachable(error):
                raise DownloadError(f"Cannot reach {address}.") from error
            response = error.response if isinstance(error, requests.HTTPError) else None
            refused = response is not None and response.status_code < 500 and response.status_code not in (408, 429)
            tries += 1
            if refused or isinstance(error, ValueError) or tries > services.retries:
                problem = first_line(error) if response is None else f"{response.status_code} {response.reason}"
                raise DownloadError(f"The download from {address} failed: {problem}.") from error
            asked = response.headers.get("Retry-After", "") if response is not None else ""
            time.sleep(min(_LONGEST_PAUSE_S, int(asked) if asked.isdecimal() else 2 ** (tries - 1)))


def get(address: str, services: ServiceSettings, query: dict[str, str] | None = None) -> requests.Response:
    timeouts = (min(CONNECT_S, services.timeout_s), services.timeout_s)
    response = requests.get(address, query, headers={"User-Agent": USER_AGENT}, timeout=timeouts, stream=True)
    response.raise_for_status()
    return response


def save(address: str, path: Path, services: ServiceSettings) -> None:
    def attempt() -> None:
        with get(address, services) as response, path.open("wb") as file:
            length = response.headers.get("Content-Length", "")
            name = address.partition("?")[0].rpartition("/")[2]
            with progress.task(f"Downloading {name}", int(length) if length.isdecimal() else None) as advance:
                for block in response.iter_content(2**18):
                    advance(file.write(block))
                    limits.check(f"Bytes from {address}", file.tell(), limits.TABLE_BYTES, "Check the address.")

    retrying(address, services, attempt)


def cached(name: str, request: str, fetch: Callable[[Path], object], check: Callable[[Path], object]) -> Path:
    """The file for this request, fetched if it is missing or damaged, and kept only if `check` can read it."""
    path = storage.cache_dir("downloads") / storage.text_digest(request)[:16] / name
    seal = path.with_name("sha256")
    with suppress(OSError, InputError):
        if seal.read_bytes() == storage.digest(path).encode():
            return path
    with storage.replacing(path) as scratch:
        fetch(scratch)
        try:
            check(scratch)
        except InputError as error:
            problem = str(error).replace(str(scratch), name)
            raise DownloadError(f"The download of {name} was not kept: {problem}") from error
        with storage.replacing(seal) as new_seal:
            new_seal.write_text(storage.digest(scratch))
    return path
