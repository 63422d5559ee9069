"""Trip tables that count trips, lack dates, word their units or mislabel their times; and `inspect`'s kinds."""

import json

import numpy as np
import pandas as pd
import pytest
from cities import on_grid
from typer.testing import CliRunner

from voltcab import InputError, Scenario
from voltcab.city_data.inspection import inspect_file, kind_of
from voltcab.city_data.trips import TripFile, reading
from voltcab.cli import app
from voltcab.world import build_world

# 2.2 km apart in a straight line, on the test grid.
PLACES = {"origin_lon": -87.7, "origin_lat": 41.85, "destination_lon": -87.682, "destination_lat": 41.8635}
TIMES = ["2024-04-17 07:10:00", "2024-04-17 19:45:00"]


@pytest.fixture
def write(tmp_path):
    def table(places=PLACES, **columns):
        pd.DataFrame(columns | places).to_csv(tmp_path / "trips.csv", index=False)
        return tmp_path / "trips.csv"

    return table


def read(path, **options):
    """The trips, with the city's clock time as `at`, and the notes."""
    trips = TripFile(path, "America/Chicago", **options).read()
    at = pd.to_datetime(trips.table.epoch_s, unit="s", utc=True).dt.tz_convert("America/Chicago")
    return trips.table.assign(at=at.dt.strftime("%Y-%m-%d %H:%M:%S")), " ".join(trips.report.notes)


@pytest.mark.parametrize(
    "when", [{"time": ["2024-04-17 07:00"] * 2 + ["2024-04-17 08:00", "2024-04-17 09:00"]}, {"hour": [7, 7, 8, 9]}]
)
def test_counts_become_requests_spread_over_their_period(write, grid_file, when):
    path = write(**when, trips=[300, 100, 0, 30])
    world = build_world(on_grid(grid_file, demand__file=path, hours=24))
    assert (world.requests.request_s // 3600).value_counts().to_dict() == {7: 400, 9: 30}
    assert world.requests.request_s.between(7.5 * 3600, 8 * 3600).sum() == pytest.approx(200, abs=40)
    late = build_world(on_grid(grid_file, demand__file=path, start=world.clock.start.replace(hour=8)))
    assert (late.inputs["trips"]["usable"], late.inputs["trips"]["dropped"]) == (30, {"outside_window": 400})


def test_counts_that_are_fractions_mistyped_huge_or_of_something_else(write):
    assert len(read(write(hour=range(10), count=0.4))[0]) == 4
    assert reading.period_s(np.arange(8) * 6 * 3600.0) == 6 * 3600
    with pytest.raises(InputError, match="row 3: '<5' in 'trips' is not a number of trips"):
        read(write(time=TIMES, trips=["7", "<5"]))
    with pytest.raises(InputError, match=r"Trips counted.*over the limit"):
        read(write(time=TIMES, trips=1e12))
    trips, notes = read(write(time=["2024-04-17 07:10:21"], count=3))
    assert len(trips) == 1 and "demand.columns.count=count" in notes


@pytest.mark.parametrize(
    "columns",
    [
        {"departure_time": [25800, 71100]},
        {"time": ["07:10:00", "7:45 PM"]},
        {"time": ["1970-01-01T07:10:00Z", "1970-01-01T19:45:00Z"]},
        {"time": ["1900-01-01 07:10", "1900-01-01 19:45"]},
        {"time": ["0710", "1945"]},
        {"time": [25800 / 86400, 71100 / 86400]},
        {"minute_of_day": [430, 1185]},
        {"hour": [7, 19], "minute": [10, 45]},
    ],
)
def test_times_of_day_are_put_on_the_day_of_the_run(write, grid_file, columns):
    world = build_world(on_grid(grid_file, demand__file=write(**columns), start="2024-04-17T00:00", hours=24))
    assert world.requests.request_s.tolist() == [25800, 71100]
    assert "has no dates" in " ".join(world.notes)


def test_seconds_are_not_taken_for_a_spreadsheets_days(write):
    assert read(write(time=[37800, 43200, 54000]))[0]["at"].str[11:16].tolist() == ["10:30", "12:00", "15:00"]
    assert read(write(time=[45399.298611111, 45399.822916667]))[0]["at"].tolist() == TIMES


def test_small_numbers_need_a_unit(write):
    path = write(time=[430, 1185])
    with pytest.raises(InputError, match=r"unit of 'time'.*demand\.columns\.time_s=time"):
        read(path)
    assert read(path, columns={"time_min": "time"})[0]["at"].str[11:16].tolist() == ["07:10", "19:45"]


@pytest.mark.parametrize("times", [["23:55:00", "26:05:00"], [86100, 93900]])
def test_hours_past_24_are_the_next_morning(write, times):
    assert read(write(service_date="2024-04-17", time=times))[0]["at"].tolist() == [
        "2024-04-17 23:55:00",
        "2024-04-18 02:05:00",
    ]


def test_a_trip_may_end_after_midnight(write):
    assert read(write(start_time=["23:55"], end_time=["00:07"]))[0].recorded_s.tolist() == [720]


@pytest.mark.parametrize(
    "columns",
    [
        {"trip_time": [9, 12], "km": [3, 4]},
        {"trip_time": [540, 720], "distance_m": [3000, 4000]},
        {"travel_time": [0.15, 0.2], "km": [3, 4]},
        {"trip_time": ["00:09:00", "0 days 00:12:00"], "km": [3, 4]},
        {"duration": ["9:00", "12:00"], "km": [3, 4]},
        {"duration": ["0:09", "0:12"], "km": [3, 4]},
        {"duration_min": ["9 min", "11m 60s"], "distance_km": ["3,0 km", "4000 m"]},
        {"duration": ["PT9M", "0.2 hours"], "distance": ["3km", "2.485485 miles"]},
        {"duration_s": [540, 720], "vendor_id": "A", "trip_distance": [3, 2.485485], "distance_unit": ["km", "mi"]},
    ],
)
def test_durations_and_distances_in_any_unit(write, columns):
    trips, notes = read(write(time=TIMES, **columns))
    assert trips.recorded_s.tolist() == pytest.approx([540, 720]) and trips.recorded_km.tolist() == pytest.approx(
        [3, 4]
    )
    assert "Warning" not in notes


def test_units_that_the_data_contradict_are_not_believed(write):
    trips, notes = read(write(time=TIMES, duration_s=[9, 12], km=[3, 4]))
    assert trips.recorded_s.isna().all() and "1,200.0 km/h" in notes
    trips, notes = read(write(time=TIMES, duration_s=[540, 720], km=[3000, 4000]))
    assert trips.recorded_km.isna().all() and trips.recorded_s.notna().all() and "'km' was not read" in notes
    assert "unit of 'km' is in doubt" in read(write(time=TIMES * 10, km=1.8))[1]
    assert "1 cells of 'km' were not understood" in read(write(time=TIMES, km=["3", "4 leagues"]))[1]


def test_one_column_does_not_make_a_publisher(write):
    trips, notes = read(write(vendor_id="A", pickup_datetime=TIMES, trip_distance=3))
    assert trips.recorded_km.isna().all() and "'trip_distance' names no unit" in notes
    ends = ["2024-04-17 07:19:00", "2024-04-17 19:57:00"]
    assert read(write(trip_start_timestamp=TIMES, trip_end_timestamp=ends))[0].recorded_s.tolist() == [540, 720]


@pytest.mark.parametrize(
    ("column", "others", "mark"),
    [("tpep_pickup_datetime", {"VendorID": 2}, "Z"), ("trip_start_timestamp", {"trip_seconds": 600}, "+00:00")],
)
def test_a_publishers_local_times_stay_local_when_marked_utc(write, column, others, mark):
    path = write(**{column: [time + mark for time in TIMES]}, **others)
    trips, notes = read(path)
    assert trips["at"].tolist() == TIMES and "demand.local_times=false" in notes
    assert read(path, local_times=False)[0]["at"][0] == "2024-04-17 02:10:00"
    assert read(write(**{column: [time + "-04:00" for time in TIMES]}, **others))[0]["at"][0] == "2024-04-17 06:10:00"


def test_the_quiet_of_the_night_shows_whether_a_utc_mark_is_true(write, grid_file):
    hours = np.repeat(np.arange(24), [4, 2, 1, 1, 1, 1, 3] + [8] * 17)
    local = pd.Timestamp("2024-04-17 00:20") + pd.to_timedelta(hours, unit="h")
    expected = local.astype(str).tolist()
    trips, notes = read(write(time=(local + pd.Timedelta(hours=5)).astype(str) + " UTC"))
    assert trips["at"].tolist() == expected and not notes
    trips, notes = read(path := write(time=local.astype(str) + " UTC"))
    assert trips["at"].tolist() == expected and "quietest hours" in notes
    believed = build_world(on_grid(grid_file, demand__file=path, demand__local_times=False, hours=24))
    assert len(believed.requests) == (hours >= 5).sum()
    path = write(time=[time + "Z" for time in TIMES])
    assert "demand.local_times=true" in read(path)[1] and read(path, local_times=True)[0]["at"].tolist() == TIMES


def test_a_path_gives_the_ends_and_portos_gives_the_duration(write):
    line = json.dumps(np.linspace([-87.7, 41.85], [-87.682, 41.8635], 41).tolist())
    path = write(
        {}, CALL_TYPE="A", TIMESTAMP=1713355800, MISSING_DATA=[False, True, False], POLYLINE=[line, line, "[]"]
    )
    trips = read(path)[0]
    assert trips[list(PLACES)].to_dict("records") == [PLACES] * 2 and trips["at"][0] == TIMES[0]
    assert trips.recorded_s.fillna(0).tolist() == [600, 0]
    assert TripFile(path).read().report.dropped == {"no_location": 1}


def inspected(path, kind=None, **changes):
    return inspect_file(path, Scenario.load("manhattan", changes), kind)


def test_inspect_reads_short_headings_and_says_what_trips_lack(write):
    ends = ["2024-04-17 07:19:00", "2024-04-17 19:57:00"]
    found = inspected(write({}, Stime=TIMES, Lng=-87.7, Lat=41.85, Etime=ends, ELng=-87.682, ELat=41.8635))
    assert (found["kind"], found["usable"], found["digest"]["total_recorded_s"]) == ("trips", 2, 1260)
    with pytest.raises(InputError, match="lack places for origin and destination"):
        inspected(write({}, rq_time=[60, 90], start=1, end=5, request_id=[0, 1]))


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("time,zone_start,zone_end,price_per_kwh", "prices"),
        ("time,price (p/kWh)", "prices"),
        ("time,price,station,charger", "prices"),
        ("time,origin_zone,destination_zone,price", "trips"),
        ("name,lat,lon,kw,price_per_kwh", "stations"),
        ("name,lat,lon,address", "stations"),
        ("Wann,lat,lon,Ziel_lat,Ziel_lon", "trips or stations"),
        ("zone,lat,lon", "zones or stations"),
        ("time,temperature", "not recognised"),
    ],
)
def test_the_kind_of_a_table_is_known_or_asked_for(tmp_path, header, kind):
    (path := tmp_path / "table.csv").write_text(header + "\n")
    if " " in kind:
        with pytest.raises(InputError, match=f"{kind}.*--kind"):
            kind_of(path)
    else:
        assert kind_of(path) == kind


def test_the_kind_can_be_given(write):
    path = write({}, seen=TIMES, lat=[41.85, 41.86], lon=-87.7)
    with pytest.raises(InputError, match="trips or stations"):
        inspected(path)
    assert inspected(path, **{"stations.columns": {"lat": "lat"}})["kind"] == "stations"
    printed = CliRunner().invoke(app, ["inspect", str(path), "--kind", "stations", "--json"]).stdout
    assert json.loads(printed)["digest"]["stations"] == 2
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        inspected(path, "price")
