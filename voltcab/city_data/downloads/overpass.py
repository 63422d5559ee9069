"""Overpass's rules for its clients, and its answers cut down to the streets open to cars."""

import io
import json
import re
import time
from itertools import count
from typing import Any

import requests

from voltcab.checks.errors import DownloadError
from voltcab.city_data.downloads.fetching import LONGEST_PAUSE_S, BrokenAnswerError, get
from voltcab.network import extracts, tags
from voltcab.scenario.sections import ServiceSettings

PAUSES_S = {429: 30, 406: 30}  # as its usage policy asks


def wait_for_slot(services: ServiceSettings) -> None:
    """OSMnx's own check waits without end on a server with no rate limit, and a minute on one with no status page."""
    try:
        with get(f"{services.overpass.rstrip('/')}/status", services) as response:
            status = response.text
    except requests.HTTPError as error:
        if error.response is not None and error.response.status_code in PAUSES_S:
            raise
        return
    waits = [int(seconds) for seconds in re.findall(r"Slot available after: \S+ in (-?\d+) seconds", status)]
    if not waits or re.search(r"^[1-9]\d* slots? available now", status, re.MULTILINE):
        return
    if min(waits) > LONGEST_PAUSE_S:
        raise DownloadError(f"{services.overpass} has no free slot for {min(waits):,} s.")
    time.sleep(max(0, min(waits)) + 1)  # it counts whole seconds


class OpenStreets:
    """A response hook. OSMnx drops the tags that close a street, so they are read before it sees them."""

    def __init__(self) -> None:
        self.closed: set[int] = set()

    def __call__(self, response: requests.Response, **_: Any) -> requests.Response:
        if response.is_redirect:
            return response
        answer = response.json()
        if not isinstance(answer, dict) or "elements" not in answer:
            raise BrokenAnswerError("the answer holds no map data")
        elements = [kept for element in answer["elements"] for kept in self._kept(element)]
        edited = requests.Response()
        edited.status_code, edited.reason, edited.url = response.status_code, response.reason, response.url
        edited.raw = io.BytesIO(json.dumps(answer | {"elements": elements}).encode())
        return edited

    def _kept(self, element: dict[str, Any]) -> list[dict[str, Any]]:
        if element["type"] != "way":
            return [element]
        way_tags = element.get("tags", {})
        if tags.is_street(way_tags) and not tags.open_to_cars(way_tags):
            self.closed.add(element["id"])
        ways = zip(count(2 * element["id"]), extracts.drivable(element["nodes"], way_tags))  # each may become two
        return [{"type": "way", "id": number, "nodes": nodes, "tags": kept} for number, (nodes, kept) in ways]
