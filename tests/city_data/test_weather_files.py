import numpy as np
import pandas as pd
import pytest

from voltcab.checks.errors import InputError
from voltcab.city_data.inspection import inspect_file, kind_of
from voltcab.city_data.weather import read_temperatures
from voltcab.scenario import Scenario

ZONE = "America/New_York"
EPW = "LOCATION,Town,NY,USA,TMY3,1,40.7,-74,-5,3|" + "COMMENTS,|" * 6 + "DATA PERIODS,1,1,Data,Sunday,1/1,12/31|"
LCD = "STATION,DATE,LATITUDE,LONGITUDE,REPORT_TYPE,HourlyAltimeterSetting,HourlyDryBulbTemperature,REPORT_TYPE|"
PLACE = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation|"


@pytest.fixture
def write(tmp_path):
    def written(lines):
        (path := tmp_path / "weather.csv").write_text(lines.replace("|", "\n") + "\n", encoding="utf-8")
        return path

    return written


def read(path, *local, date_order=None, **columns):
    epoch_s = np.array([pd.Timestamp(time, tz=ZONE).timestamp() for time in local])
    return read_temperatures(path, epoch_s, ZONE, columns, date_order)


# Each says 10 C at 08:00 and 20 C at 10:00 on New York's summer clocks.
@pytest.mark.parametrize(
    "lines",
    [
        "time,temperature|2024-07-01 10:00,20|2024-07-01 08:00,10",
        "time_utc,temp_f|2024-07-01 12:00,50|2024-07-01 13:00,-9999|2024-07-01 14:00,68",
        "timestamp,Temperature (K)|2024-07-01T14:00+02:00,283.15|2024-07-01T14:00Z,293.15",
        "Date;Time;Temp|01.07.2024;8:00 AM;50,0 °F|01.07.2024;10:00 AM;68 °F",
        "date,hour,temp_c|2024-07-01 08:00,8,10|2024-07-01 10:00,10,20",
        "year,month,day,hour,temp_c|2024,7,1,8,10|2024,7,1,10,20",
        "hour,temp_c|8,10|10,20|Mean,15",
        "station,hour,temp_c|LGA,8.0,10|lga,10.0,20|Total,,30",
        "month,day,hour_ending,temp_c|7,1,7,10|7,1,9,20",
        EPW + "1986,7,1,7,0,?,10.0,3|1986,7,1,8,0,?,99.9,3|1986,7,1,9,0,?,20.0,3",
        "station,valid,tmpf|LGA,2024-07-01 12:00,50|LGA,2024-07-01 13:00,M|LGA,2024-07-01 14:00,68",
        "station,time_local,tmpc|LGA,2024-07-01 08:00,10|LGA,2024-07-01 10:00,20",
        "time,temp,dwpt,rhum,wspd,pres|2024-07-01 12:00:00,10,1,1,1,1|2024-07-01 14:00:00,20,1,1,1,1",
        LCD + "1,2024-07-01T07:00:00,40,-74,a,29.9,50,a|1,2024-07-01T08:00:00,40,-74,a,,99s,a|"
        "1,2024-07-01T09:00:00,40,-74,a,30.1,68,a",
        LCD + "1,2024-07-01T07:00:00,40,-74,a,1013,10,a|1,2024-07-01T09:00:00,40,-74,a,1013,20,a",
        PLACE + "40,-74,3,3600,Etc/GMT-1,GMT+1||time,temperature_2m (°F)|2024-07-01T13:00,50|2024-07-01T15:00,68",
    ],
)
def test_each_form_is_recognised_and_gives_the_same_morning(write, lines):
    assert read(write(lines), "2024-07-01 08:30", "2024-07-01 09:30")[0] == pytest.approx([12.5, 17.5])
    assert kind_of(write(lines)) == "weather"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("hour,temperature|8,50|10,68", "row 3: '68'.*Celsius.*weather.columns.temperature_f"),
        ("hour,temp_c|8,warm", "row 2: 'warm'.*not a temperature"),
        ("hour,temp_c|8,50 F", "disagree on the unit"),
        ("hour,temp_c|8,5|25,6", "row 3: '25' is not a time"),
        ("hour,temp_c|8,5|8,6", "row 3: a second, different"),
        ("hour,temp_c|8,M", "no usable temperature"),
        ("hour,temp_c", "no usable temperature"),
        ("time,temp_c", "no usable temperature"),
        ("hour_utc,temp_c|8,5", "need whole dates"),
        ("hour,wind|8,5", "weather.columns.temperature_c"),
        ("month,hour,temp_c|7,8,5", "months but no days"),
        ("station,hour,temp_c|A,8,5|B,9,6", "2 stations"),
        ("DATE,HourlyDryBulbTemperature|2024-07-01T07:00:00,30", "both Celsius and Fahrenheit"),
        ("time,temp_c|01/07/2024 08:00,5", "weather.date_order"),
        ("time,temp_c|2013-01-01 08:00,5|2013-12-01 08:00,5", "2013-01-01 to 2013-12-01.*01 July.*`start`"),
    ],
)
def test_what_cannot_be_trusted_is_refused(write, lines, message):
    with pytest.raises(InputError, match=f"weather.csv.*{message}"):
        read(write(lines), "2024-07-01 09:00")


def test_the_scenario_names_columns_and_the_order_of_dates(write):
    path = write("Wann,Luft|01/07/2024 09:00,41")
    assert read(path, "2024-07-01 09:00", date_order="day-first", time="Wann", temperature_f="Luft")[0] == [5]


def test_a_day_repeats_through_midnight_and_its_gaps_are_noted(write):
    celsius, report = read(write("time,temp_c|02:00,0|12:00,|22:00,8"), "2024-01-05 23:00", "2024-07-09 01:00")
    assert celsius == pytest.approx([6, 2])
    assert report.dropped == {"no_temperature": 1}
    assert "4 hours apart" in report.notes[-1]


def test_only_gaps_in_the_run_are_noted(write):
    path = write("time_local,temp_c|2024-07-01 00:00,0|2024-07-01 03:00,3|2024-07-01 09:00,9")
    assert read(path, "2024-07-01 01:00")[1].notes == []
    assert "6 hours apart" in read(path, "2024-07-01 04:00")[1].notes[0]
    assert "2 hours beyond" in read(path, "2024-07-01 11:00")[1].notes[0]


def test_the_nearest_year_with_those_days_stands_in(write):
    path = write("time,temp_c|2013-02-28 09:00,1|2015-02-28 09:00,2|2015-03-01 09:00,3|2023-06-01 09:00,4")
    celsius, report = read(path, "2024-02-29 09:00")
    assert celsius == [2]
    assert "2015-02-28 was used" in report.notes[-1]
    assert "29 February" in report.notes[-1]


def test_another_year_keeps_the_local_time_when_the_clocks_change_on_another_day(write):
    path = write("time,temp_c|2013-03-11 08:00,8|2013-03-11 10:00,10")
    assert read(path, "2023-03-11 09:00")[0] == [9]


def test_a_run_over_new_year_takes_both_ends_of_a_year(write):
    path = write("time,temp_c|2013-01-01 20:00,1|2013-12-31 04:00,2")
    assert list(read(path, "2023-12-31 04:00", "2024-01-01 20:00")[0]) == [2, 1]


def test_the_last_midnight_of_a_year_does_not_pass_for_the_next_january(write):
    path = write("month,day,hour_ending,temp_c|1,1,8,1|1,1,9,2|12,31,24,9")
    assert read(path, "2024-01-01 08:30")[0] == [1.5]


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_comes_twice_is_told_by_order(write, step):
    rows = ["2024-11-03 00:00,0", "2024-11-03 01:00,1", "2024-11-03 01:00,2", "2024-11-03 02:00,3"][::step]
    epoch_s = pd.Timestamp("2024-11-03 04:00Z").timestamp() + 3600 * np.arange(4)
    assert list(read_temperatures(write("|".join(["time,temp_c", *rows])), epoch_s, ZONE, {}, None)[0]) == [0, 1, 2, 3]


def test_a_skipped_hour_shows_standard_time(write):
    celsius, report = read(write("time,temp_c|2024-03-10 02:00,2|2024-03-10 03:00,3"), "2024-03-10 03:00")
    assert celsius == [2]
    assert "standard time" in report.notes[0]


def test_months_of_different_years_make_a_typical_year(write):
    rows = [f"{month:02}/01/{1990 + month % 5},{hour}:00,{hour}" for month in range(1, 13) for hour in (7, 9)]
    path = write("|".join(["Date (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C)", *rows]))
    assert list(read(path, "2024-01-01 09:00")[0]) + list(read(path, "2024-07-01 09:00")[0]) == [9, 8]


def test_daily_means_hold_at_noon(write):
    assert read(write("date,tavg|2024-07-01,10|2024-07-02,20"), "2024-07-02 00:00")[0] == [15]


def test_a_temperature_beside_prices_leaves_them_prices(write):
    assert kind_of(write("time,price,temperature|07:00,0.3,5")) == "prices"


@pytest.mark.slow
def test_real_files(data):
    observed, typical = (
        data / "weather" / f"{n}.csv" for n in ("new_york_laguardia_2013", "chicago_ohare_typical_year")
    )
    assert read(observed, "2013-01-01 01:30")[0] == pytest.approx([4.7])
    assert read(typical, "2024-01-01 08:30")[0] == pytest.approx([-9.45])
    found = inspect_file(observed, Scenario.load("manhattan"))
    assert (found["kind"], found["usable"], found["digest"]["repeats"]) == ("weather", 8706, "never")
