"""Requests with time-outs and retries, and a cache that holds only whole, readable files."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import requests
from urllib3.exceptions import ConnectTimeoutError

from voltcab import __version__
from voltcab.checks import limits
from voltcab.checks.errors import DownloadError, InputError, first_line
from voltcab.files import storage
from voltcab.scenario.sections import ServiceSettings
from voltcab.timing import progress

CONNECT_S = 5
USER_AGENT = f"voltcab/{__version__}"
LONGEST_PAUSE_S = 300
TOKEN_HEADER = "X-App-Token"
Answer = TypeVar("Answer")


class BrokenAnswerError(Exception):
    """The service answered, but not in full. Another try may work."""


def _unreachable(error: Exception) -> bool:
    reason = getattr(error.args[0], "reason", None) if error.args else None
    return isinstance(reason, ConnectTimeoutError) or isinstance(error, requests.exceptions.ProxyError)


def retrying(
    address: str, services: ServiceSettings, attempt: Callable[[], Answer], pauses_s: Mapping[int, int] | None = None
) -> Answer:
    """Try again after a busy or broken answer; give up at once if there is no connection or no such file.

    `pauses_s` holds the pause that the service asks for after each status.
    """
    pauses_s = {408: 0, 429: 0, **(pauses_s or {})}
    tries = 0
    while True:
        try:
            return attempt()
        except (requests.RequestException, BrokenAnswerError) as error:
            if _unreachable(error):
                raise DownloadError(f"Cannot reach {address}.") from error
            response = error.response if isinstance(error, requests.HTTPError) else None
            status = 500 if response is None else response.status_code
            asked = "" if response is None else response.headers.get("Retry-After", "")
            pause_s = max(int(asked) if asked.isdecimal() else min(60, 2**tries), pauses_s.get(status, 0))
            refused = (status < 500 and status not in pauses_s) or isinstance(error, ValueError)
            tries += 1
            if refused or tries > services.retries or pause_s > LONGEST_PAUSE_S:
                problem = first_line(error) if response is None else f"{status} {response.reason}"
                wait = f" It asks for a pause of {pause_s:,} s." if asked.isdecimal() or pauses_s.get(status) else ""
                raise DownloadError(f"The download from {address} failed: {problem}.{wait}") from error
            time.sleep(pause_s)


class _Session(requests.Session):
    def rebuild_auth(self, prepared_request: requests.PreparedRequest, response: requests.Response) -> None:
        """A token follows a redirect only where a password would: within the same service."""
        super().rebuild_auth(prepared_request, response)
        if self.should_strip_auth(response.url, str(prepared_request.url)):
            prepared_request.headers.pop(TOKEN_HEADER, None)


def get(
    address: str, services: ServiceSettings, query: dict[str, str] | None = None, token: str = ""
) -> requests.Response:
    timeouts = (min(CONNECT_S, services.timeout_s), services.timeout_s)
    headers = {"User-Agent": USER_AGENT} | ({TOKEN_HEADER: token} if token else {})
    with _Session() as session:
        response = session.get(address, params=query, headers=headers, timeout=timeouts, stream=True)
    response.raise_for_status()
    if response.status_code == 202:
        raise BrokenAnswerError("the answer is still being prepared")
    return response


def save(address: str, path: Path, services: ServiceSettings, token: str = "") -> None:
    def attempt() -> None:
        with get(address, services, token=token) as response, path.open("wb") as file:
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
