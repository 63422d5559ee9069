import json
import os
import signal
import socket

import pytest
from cities import on_plane
from servers import serving, still_alive

from voltcab import InputError
from voltcab.serving.server import serve

POLICY = """
import os, time, voltcab

class Moody(voltcab.Charging):
    def start(self, fleet):
        if len(fleet.vehicles) == 13:
            raise ValueError("<b>thirteen</b> is unlucky")
        if len(fleet.vehicles) == 14:
            os._exit(1)
        if len(fleet.vehicles) == 15:
            time.sleep(600)
"""


def wait_for(news, wanted):
    return next(status for line in news if line and wanted(status := json.loads(line.removeprefix(b"data: "))))


def ended(news, number):
    return wait_for(news, lambda s: len(s["tries"]) > number and s["tries"][number]["state"] != "running")["tries"][
        number
    ]


def refusals(server, folder):
    port, station = server.address.split(":")[2].strip("/"), {"name": "A", "at": [1, 1], "ports": 1, "kw": 50}
    for headers in (
        {"Host": f"example.test:{port}"},
        {"Host": f"127.0.0.1.example.test:{port}"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        for path, body in (("", None), ("start", None), ("tries/0/scenario.toml", None), ("tries", {})):
            yield server.ask(path, body, headers=headers), 403, "Only the page at"
    (folder / "trap.py").write_text(f"open({str(folder / 'sprung')!r}, 'w')")
    for body, words in (
        ({"demand.file": str(folder / "trap.py")}, "unknown key"),
        ({"stations": str(folder / "trap.py")}, "stations is"),
        ({"stations": [station | {"file": "x.csv"}]}, "unknown key"),
        ({"dispatch": "trap:Policy"}, "no built-in policy"),
        ({"fleet_size": 10**9}, "fleet_size is 1000000000"),
        ({"fleet_size": 5001}, "over the limit of 5,000"),
        ({"trips_per_day": 1e7}, "over the limit of 250,000"),
        ({"stations": [station | {"ports": 10_000}] * 2}, "over the limit of 10,000"),
        ({"stations": [station] * 2001}, "at most 2000"),
        ({"stations": [station | {"name": "x" * 2**20}]}, "over the limit of 1,048,576 bytes"),
        ({"stations": [station | {"at": [9, 9]}]}, "'A' is off the network"),
        ({"stations": [station | {"id": 99}]}, "not this scenario's"),
    ):
        yield server.ask("tries", body), 400, words
    yield server.ask("tries", method="POST", data="{}"), 400, "Send JSON"
    yield server.ask("tries", method="POST", data="{", headers={"Content-Type": "application/json"}), 400, "JSON"
    yield server.ask("tries/0/news.json"), 400, "no such file"
    yield server.ask("tries/7/report.html"), 400, "no try 7"
    yield server.ask("place", {"at": [-1, 2]}), 400, "outside the plane"


@pytest.mark.slow
def test_the_server_outlives_bad_requests_and_bad_runs_and_leaves_nothing_behind(tmp_path, monkeypatch):
    (tmp_path / "moody.py").write_text(POLICY)
    monkeypatch.chdir(tmp_path)
    scenario = on_plane(charging__policy="moody:Moody", hours=1, stations__count=2)
    (source := tmp_path / "city.toml").write_text(scenario.to_toml())
    with serving(source) as server:
        listening = [c.laddr.ip for one in server.family() for c in one.net_connections() if c.status == "LISTEN"]
        assert listening == ["127.0.0.1"]
        for answer, status, words in refusals(server, tmp_path):
            assert (answer.status_code, words in answer.json()["error"]) == (status, True), answer.text
            assert len(answer.text) < 400
        assert not (tmp_path / "sprung").exists()

        news = server.ask("news", stream=True).iter_lines(chunk_size=1)
        numbers = [server.ask("tries", {"fleet_size": cars}).json()["number"] for cars in (13, 14, 15, 16)]
        assert numbers == [1, 2, 3, 4]  # so no refusal made one
        assert "<b>thirteen</b> is unlucky" in ended(news, 1)["error"]
        assert "process died" in ended(news, 2)["error"]
        wait_for(news, lambda status: status["tries"][3].get("doing") == "Reading the city")
        server.ask("tries/3", method="DELETE")
        assert (ended(news, 3)["state"], ended(news, 4)["state"]) == ("cancelled", "done")
        assert server.ask("tries/4/against/0").json()["rows"][0]["change"].startswith("+")
        assert "change" not in server.ask("tries/4/against/1").json()["rows"][0]

        server.ask("suggestion", {"settings": {"charging": "nearest"}, "ports": 3})
        found = wait_for(news, lambda status: (status["suggestion"] or {}).get("state", "running") != "running")[
            "suggestion"
        ]
        assert sum(station["ports"] for station in found["stations"]) == 3
        assert "with the 8 ports kept" in found["findings"][0]

        server.ask("tries", {"fleet_size": 15, "stations": found["stations"]})
        wait_for(news, lambda status: status["tries"][-1].get("doing") == "Reading the city")
        family = server.family()
        os.killpg(server.process.pid, signal.SIGINT)
        assert still_alive(family) == []
        assert (server.process.wait(), server.process.stderr.read()) == (0, "")


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(InputError, match="is taken"):
        serve(on_plane(), other.getsockname()[1], open_browser=False)
