import pandas as pd
import pytest

from voltcab.checks.errors import InputError
from voltcab.city_data.inspection import inspect_file, kind_of
from voltcab.city_data.shifts import read_shifts
from voltcab.scenario import Scenario

ZONE = "America/New_York"


@pytest.fixture
def write(tmp_path):
    def written(lines):
        (path := tmp_path / "shifts.csv").write_text(lines.replace("|", "\n") + "\n")
        return path

    return written


@pytest.mark.parametrize(
    "lines",
    [
        "start,end|22:30,06:00",
        'schedule_id,start_time,end_time|night,"22:30:00","06:00:00"',
        "Shift start;Shift end|10:30 PM;6 am",
        "start_hour,end_hour|22.5,30",
        "start;hours|22,5;7,5",
        "start,duration_min|22:30,450",
        "start,length|22:30,7:30",
        "start,length|22:30,7 h 30 min",
    ],
)
def test_a_night_shift_in_each_form(write, lines):
    found = read_shifts(write(lines), ZONE, {}, None)
    assert found.daily
    assert found.table.fillna(-1).to_numpy().tolist() == [[0, 22.5 * 3600, 30 * 3600, -1]]


@pytest.mark.parametrize(
    "lines",
    [
        "start,end|2024-03-09 22:00,2024-03-10 06:00",
        "start,end|2024-03-09 22:00,06:00",
        "date,start,end|2024-03-09,22:00,06:00",
        "start_date,start_time,end_date,end_time|2024-03-09,22:00,2024-03-10,06:00",
        "start_utc,end_utc|2024-03-10 03:00,2024-03-10 10:00",
        "start,hours|2024-03-10T04:00+01:00,7",
    ],
)
def test_a_dated_shift_is_an_hour_shorter_when_the_clocks_go_forward(write, lines):
    found, start_s = read_shifts(write(lines), ZONE, {}, None), pd.Timestamp("2024-03-10 03:00Z").timestamp()
    assert not found.daily
    assert found.table[["start_s", "end_s"]].to_numpy().tolist() == [[start_s, start_s + 7 * 3600]]


def test_ids_join_shifts_and_counts_multiply_drivers(write):
    path = write("Wer,start,end,count,home|z,16,20,2,|none of them,1,2,0,|a,0,24,1,FALSE|z,6,10,2,Yes")
    found = read_shifts(path, ZONE, {"driver": "Wer"}, None)
    rows = [(row.driver, row.start_s / 3600, row.home) for row in found.table.itertuples()]
    assert rows == [(0, 6, 1), (0, 16, 1), (1, 6, 1), (1, 16, 1), (2, 0, 0)]
    assert found.report.dropped == {"no_drivers": 1}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("start,end", "no shifts"),
        ("start,pay|6,14", "drivers.columns.end"),
        ("start,end|6,14|soon,14", "row 3: 'soon'.*not a time"),
        ("start,end|6,14|7,", "row 3: '' in 'end'"),
        ("start,end|6,6", "row 2.*no length"),
        ("start,end|7.30,15.30", "row 2.*decimal hour"),
        ("start,end|0.25,0.5", "fractions of a day"),
        ("start,hours|6,25", "row 2.*over 24 hours"),
        ("start,duration|6,480", "row 2.*length_min"),
        ("start,end|2024-01-02 06:00,2024-01-01 14:00", "row 2.*before it starts"),
        ("start,end|2024-01-02,2024-01-03", "row 2.*no time of day"),
        ("day,start,end|Monday,6,14", "row 2.*not a date"),
        ("weekday,start,end|Monday,6,14", "Give dates"),
        ("driver,start,end|a,6,14|,6,14", "row 3.*names no driver"),
        ("driver,start,end|a,6,14|b,6,14|a,13,20", "row 4.*overlaps.*row 2"),
        ("driver,start,end|a,5,9|a,22,6", "row 2.*overlaps.*row 3"),
        ("start,end,count|6,14,2.5", "row 2.*whole number"),
        ("start,end,count|6,14,1e15", "over the limit"),
        ("driver,start,end,count|a,6,9,2|a,12,14,3", "row 3.*differs"),
        ("start,end,home|6,14,maybe", "row 2.*yes or no"),
        ("driver,start,end,home|a,6,9,1|a,12,14,0", "row 3.*contradicts"),
    ],
)
def test_what_cannot_be_trusted_is_refused(write, lines, message):
    with pytest.raises(InputError, match=f"shifts.csv.*{message}"):
        read_shifts(write(lines), ZONE, {}, None)


def test_inspect_counts_last_nights_drivers_in_the_morning(write):
    found = inspect_file(write("start,end,count,home_charging|22,7,3,yes|6,14,2,"), Scenario.load("manhattan"))
    assert found["kind"] == "shifts"
    assert found["digest"] == {
        "daily": True,
        "drivers": 5,
        "shifts": 5,
        "total_hours": 43,
        "most_on_shift": 5,
        "charge_at_home": 3,
        "home_not_given": 2,
    }


def test_starts_and_ends_alone_could_be_trips(write):
    with pytest.raises(InputError, match=r"trips or shifts.*--kind"):
        kind_of(write("vehicle_id,start_time,end_time"))
    assert kind_of(write("driver_id,start_time,end_time,fare")) == "trips"
    assert kind_of(write("start,end,price")) == "prices"
