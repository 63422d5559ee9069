import gzip
import zipfile
from datetime import datetime

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from cities import lonlat, on_grid, write_trips
from hypothesis import given
from hypothesis import strategies as st
from sample_files import CLEAN, dated, read

from voltcab import InputError
from voltcab.city_data.trips import TripFile
from voltcab.world import build_world


def test_the_clean_file(tmp_path):
    first = read(tmp_path, CLEAN).table.iloc[0]
    assert first.epoch_s == pd.Timestamp("2024-06-27 03:15Z").timestamp()
    assert (first.origin_lon, first.destination_lat, first.recorded_s, first.recorded_km) == (-87.7, 41.859, 1020, 2.5)


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "legacy title": ("Trajets d'\xe9t\xe9, 2024\n\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1020", "1.020"),
    "thousands": CLEAN.replace("1020", '"1,020"'),
    "currency": CLEAN.replace("2.5", "$2.50"),
    "upper case, spaces": CLEAN.upper().replace(",", ", "),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,\n"),
    "two more fields": CLEAN.replace("5\n", "5,,\n"),
    "header twice": CLEAN + CLEAN.splitlines()[0],
    "american": dated("06/26/2024 10:15:00 PM", "6/27/2024 12:05:30 AM"),
    "day first": dated("26.06.2024 22:15", "27/06/24 0:05:30"),
    "month names": dated("2024 Jun 26 10:15:00 PM", '"June 27, 2024 00:05:30"'),
    "offsets": dated("2024-06-27T03:15:00.000Z", "2024-06-27 07:05:30+02:00"),
    "compact": dated("20240626T221500", "20240627000530"),
    "numbers": dated("1719458100", "45470.003819444"),
    "date and time apart": CLEAN.replace("time,", "date,time,").replace(" ", ","),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_other_spellings_give_the_clean_result(tmp_path, variant):
    other = read(tmp_path, VARIANTS[variant])
    pd.testing.assert_frame_equal(other.table, read(tmp_path, CLEAN).table)
    assert other.report.rows == 2


@pytest.mark.slow
@given(
    st.datetimes(datetime(2001, 1, 13), datetime(2060, 1, 1)), st.sampled_from(["%Y/%m/%d %H:%M", "%d %b %Y %I:%M %p"])
)
def test_dates_equal_the_standard_librarys(tmp_path_factory, moment, spelling):
    path = tmp_path_factory.mktemp("dates") / "trips.csv"
    path.write_text(dated(moment.strftime(spelling), "2024-02-30 10:00"))
    first, impossible = TripFile(path, "UTC").epoch_s
    assert first == pd.Timestamp(moment).floor("min").timestamp() and np.isnan(impossible)


def test_parquet_and_zip(tmp_path):
    clean = read(tmp_path, CLEAN).table
    table = pd.read_csv(tmp_path / "trips.csv", parse_dates=["time"])
    table.assign(time=table.time.dt.tz_localize("America/Chicago").dt.tz_convert("UTC")).set_index("time").to_parquet(
        tmp_path / "trips.parquet", row_group_size=1
    )
    with zipfile.ZipFile(tmp_path / "trips.zip", "w") as archive:
        archive.writestr("inner.csv", CLEAN)
    for name in ("trips.parquet", "trips.zip"):
        file = TripFile(tmp_path / name, "America/Chicago")
        assert file.read().table.equals(clean)
        assert file.read(np.array([False, True])).table.recorded_s.tolist() == [95]


def test_what_is_ambiguous_is_refused(tmp_path):
    doubtful = dated("01/02/2024 10:00", "01/02/2024 11:00")
    with pytest.raises(InputError, match=r"row 2.*ambiguous.*demand\.date_order"):
        read(tmp_path, doubtful)
    assert (
        read(tmp_path, doubtful, date_order="day-first").table.epoch_s[0]
        == pd.Timestamp("2024-02-01 16:00Z").timestamp()
    )
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path, doubtful.replace("km\n", "km,date\n").replace("5\n", "5,2024-02-01\n"))
    with pytest.raises(InputError, match="another order"):
        read(tmp_path, dated("13/02/2024 10:00", "02/13/2024 11:00"))
    with pytest.raises(InputError, match="decimal mark or a thousands mark"):
        read(tmp_path, "time;origin_zone;destination_zone;duration_s\n2024-01-01 10:00;1;2;1,020\n")


def test_unknown_columns_need_a_mapping(tmp_path):
    renamed = CLEAN.replace("time,origin_lon", "Wann,Ost")
    with pytest.raises(InputError, match=r"time, origin_lon.*'Wann'.*demand\.columns\.time"):
        read(tmp_path, renamed)
    assert read(tmp_path, renamed, columns={"time": "wann", "origin_lon": "Ost"}).table.equals(
        read(tmp_path, CLEAN).table
    )


def test_shifted_and_cut_off_rows_are_counted(tmp_path):
    content = CLEAN + "2024-06-27 01:00,-87,7,41.85,-87.688,41.859,10,2\n2024-06-27 02:00,-87.7,41.85,-87.688,41.8"
    assert read(tmp_path, content).report.dropped == {"malformed_row": 2}


def test_each_misplaced_trip_has_its_reason(grid_file, tmp_path):
    places = ["0,0", "41.85,-87.7", "-87.7,41.80", ",", "-87.688,41.859", "400,400"]
    (tmp_path / "trips.csv").write_text(
        CLEAN + "".join(f"2024-06-26 10:00,{place},-87.688,41.859,,\n" for place in places) + "never,1,1,1,1,,\n"
    )
    world = build_world(on_grid(grid_file, demand__file=tmp_path / "trips.csv"))
    reasons = ["zero_coordinates", "swapped_coordinates", "off_network", "no_location", "same_node"]
    reasons += ["impossible_coordinates", "unreadable_time", "outside_window"]
    assert world.inputs["trips"]["dropped"] == dict.fromkeys(reasons, 1)
    assert (len(world.requests), world.clock.start) == (1, datetime(2024, 6, 26))


def test_when_all_are_swapped_the_message_says_so(grid_file, tmp_path):
    (tmp_path / "trips.csv").write_text(CLEAN.replace("lon", "x").replace("lat", "lon").replace("_x", "_lat"))
    with pytest.raises(InputError, match="Latitude and longitude are swapped"):
        build_world(on_grid(grid_file, demand__file=tmp_path / "trips.csv"))


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_no_hour_is_lost_or_doubled_when_the_clocks_change(grid_file, tmp_path, day, hours, spelling):
    moments = pd.date_range(day, periods=hours * 2, freq="30min", tz="America/Chicago")
    rows = [f"{moment:{spelling}},-87.7,41.85,-87.688,41.859,," for moment in moments]
    (tmp_path / "trips.csv").write_text("\n".join([CLEAN.splitlines()[0], *rows]))
    world = build_world(on_grid(grid_file, demand__file=tmp_path / "trips.csv"))
    assert world.end_s == hours * 3600
    assert world.requests.request_s.tolist() == [1800 * half for half in range(hours * 2)]
    assert [world.clock.period(at_s) - 24 for at_s in world.requests.request_s] == moments.hour.tolist()


@pytest.fixture
def halves():
    west, east = shapely.box(-87.703, 41.848, -87.685, 41.875), shapely.box(-87.685, 41.848, -87.667, 41.875)
    return gpd.GeoDataFrame({"geoid10": ["17031081500", "17031081600"]}, geometry=[west, east], crs=4326)


@pytest.mark.parametrize(
    ("name", "crs"), [("z.geojson", 4326), ("z.gpkg", 3435), ("z.shp", 26916), ("z.shp.zip", 3435)]
)
def test_chicagos_rows_are_spread_over_the_quarter_hour_and_the_zone(grid_file, tmp_path, halves, name, crs):
    halves.to_crs(crs).to_file(tmp_path / name)
    header = "Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Pickup Census Tract,Dropoff Centroid  Location"
    row = '06/26/2024 10:15:00 PM,06/26/2024 10:30:00 PM,"1,020",17031081500.0,POINT (-87.676 41.86)'
    (tmp_path / "trips.csv").write_text("\n".join([header] + [row] * 300))
    world = build_world(on_grid(grid_file, demand__file=tmp_path / "trips.csv", demand__zones=tmp_path / name))
    requests, columns = world.requests, world.network.node_ids() % 10
    assert (set(columns[requests.origin]), set(columns[requests.destination])) == ({0, 1, 2}, {3, 4, 5})
    assert requests.origin.nunique() == 18 and (requests.recorded_s == 1020).all()
    assert np.histogram(requests.request_s - 80100, [-450, -150, 150, 450])[0] == pytest.approx([100] * 3, abs=25)


@pytest.mark.parametrize("start", ["08:00", "07:50"])
def test_chicagos_rounding_leaves_the_edges_of_the_window_as_busy_as_its_middle(grid_file, tmp_path, start):
    header = "trip_start_timestamp,trip_seconds,pickup_lon,pickup_lat,dropoff_lon,dropoff_lat"
    rows = [f"2024-06-26 08:{minute:02},300,-87.7,41.85,-87.688,41.859" for minute in (0, 15, 30, 45)]
    (path := tmp_path / "trips.csv").write_text("\n".join([header] + rows * 1200))
    requests = build_world(on_grid(grid_file, demand__file=path, start=f"2024-06-26T{start}", hours=1)).requests
    counts = np.histogram(requests.request_s, np.arange(0, 3601, 150))[0]
    assert counts.sum() == 4800 and counts == pytest.approx([200] * 24, abs=50)


def test_zone_ids_without_zones_name_the_cure(grid_file, tmp_path):
    (tmp_path / "trips.csv").write_text("pickup_datetime,PULocationID,DOLocationID\n2024-01-01 10:00,4,7\n")
    with pytest.raises(InputError, match=r"demand\.zones"):
        build_world(on_grid(grid_file, demand__file=tmp_path / "trips.csv"))


def test_windows_rates_and_folding(grid_file, tmp_path):
    week = [(day * 86400 + hour * 3600 + day + 1, 100, 101 + day % 5) for day in range(7) for hour in (8, 9, 17)]
    trips = write_trips(tmp_path / "trips.csv", week)

    def request_s(**changes):
        return build_world(on_grid(grid_file, demand__file=trips, **changes)).requests.request_s

    assert request_s(start="2024-05-16T08:30", hours=24).tolist() == [1802, 30602, 84603]
    assert set(request_s(demand__trips_per_day=2)) < set(request_s())
    resampled = request_s(demand__trips_per_day=300)
    assert len(resampled) == resampled.nunique() == 300 and (resampled > 16 * 3600).sum() == 100
    assert (request_s(demand__fold="weekdays") // 3600).value_counts().to_dict() == {8: 5, 9: 5, 17: 5}
    assert len(request_s(demand__fold="weekends", hours=48)) == 12
    with pytest.raises(InputError, match="2024-05-15 to 2024-05-21"):
        request_s(start="2020-01-01")


def test_points_snap_to_the_nearest_node(grid_file, tmp_path):
    lon, lat = lonlat(123)
    (tmp_path / "trips.csv").write_text(
        f"{CLEAN.splitlines()[0]}\n2024-06-26 10:00,{lon + 0.002},{lat - 0.002},-87.7,41.85,,\n"
    )
    world = build_world(on_grid(grid_file, demand__file=tmp_path / "trips.csv"))
    assert world.network.node_ids()[world.requests.origin[0]] == 123
