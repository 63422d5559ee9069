import json

import geopandas as gpd
import pytest
from cities import on_grid, on_line
from sample_files import AFDC

import voltcab
from voltcab import InputError
from voltcab.city_data.prices import read_prices
from voltcab.city_data.stations import read_stations
from voltcab.scenario.sections import StationSettings


def written(tmp_path, name, content, encoding="utf-8"):
    (tmp_path / name).write_text(content, encoding=encoding)
    return tmp_path / name


def test_afdc_filters_and_mixed_ports(grid_file, tmp_path):
    path = written(tmp_path, "afdc.csv", AFDC)
    results = voltcab.run(on_grid(grid_file, stations__file=path, hours=0.1))
    assert results.stations[["name", "node", "ports", "kw"]].to_numpy().tolist() == [
        ["Mixed", 100, 3, 50],
        ["Slow", 122, 4, 7.2],
    ]
    dropped = results.summary["inputs"]["stations"]["dropped"]
    assert dropped == {"other_fuel": 1, "not_open": 1, "not_public": 1, "off_network": 1}
    fast = read_stations(path, StationSettings(fast_only=True, open_only=False, public_only=False)).table
    assert fast.port_kw.tolist() == [[50], [50, 50], [50, 50]]


def test_a_plain_table_in_any_spelling_and_as_geojson(tmp_path):
    clean = read_stations(written(tmp_path, "a.csv", "name,lon,lat,ports,kw\nCafé,-87.7,41.85,2,7.2\n")).table
    other = "Our sites\n\nNAME;Longitude;Latitude;Ports;Power (kW)\nCafé;-87,7;41,85;2;7,2\n;;;;\n"
    point = gpd.points_from_xy([-87.7], [41.85], crs=4326)
    gpd.GeoDataFrame({"name": ["Café"], "ports": [2], "kw": [7.2]}, geometry=point).to_file(tmp_path / "c.geojson")
    assert clean.port_kw.tolist() == [[7.2, 7.2]]
    for path in (written(tmp_path, "b.csv", other, "cp1252"), tmp_path / "c.geojson"):
        assert read_stations(path).table.equals(clean)


@pytest.mark.parametrize(
    ("cells", "message"), [("two,50", "'two'"), ("2.5,50", "whole"), ("2,50000", "kW"), ("2,7,2", "header")]
)
def test_a_bad_station_row_is_named(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        read_stations(written(tmp_path, "s.csv", f"lon,lat,ports,kw\n-87.7,41.85,{cells}\n"))


def test_open_charge_maps_compact_form(tmp_path):
    place = {"Title": "Yard", "Latitude": 54.0, "Longitude": 9.0}
    plugs = [{"PowerKW": 22, "Quantity": 2}, {"LevelID": 3}]
    records = [
        {"AddressInfo": place, "Connections": plugs, "NumberOfPoints": 2, "StatusTypeID": status}
        for status in (50, 150)
    ]
    found = read_stations(written(tmp_path, "ocm.json", json.dumps(records)))
    assert (found.table.port_kw.tolist(), found.report.dropped) == ([[50, 22]], {"not_open": 1})


def cost(**changes):
    """The cost of 70 kWh at 35 kW, from midnight to two."""
    return on_line([(0, 0.1)], stations=[(0, [35])], **changes).results().summary["charging_cost"]


def test_energy_is_paid_for_when_it_flows():
    tariff = {"00:30": -0.1, "01:10:30": 0.4, "23:00": 0.2}
    assert cost(prices__tariff=tariff) == pytest.approx(35 * (0.2 * 30 - 0.1 * 40.5 + 0.4 * 49.5) / 60)
    assert cost(prices__per_kwh=0.1, prices__fast_factor=2, prices__extra_per_kwh=0.05) == pytest.approx(70 * 0.25)


def test_prices_by_station_and_charger_type(tmp_path):
    def with_rows(rows):
        return cost(prices__file=written(tmp_path, "p.csv", "time,price_per_kwh,station,charger\n" + rows))

    assert with_rows("00:00,0.1,,\n00:00,0.3,,fast\n") == pytest.approx(21)
    assert with_rows("00:00,0.3,,fast\n00:00,0.5,Station 0,\n") == pytest.approx(35)
    with pytest.raises(InputError, match="no price for some ports"):
        with_rows("00:00,0.3,,slow\n")
    with pytest.raises(InputError, match="no station 'Depot'"):
        with_rows("00:00,0.3,Depot,\n")


def test_prices_of_another_date_apply_by_time_of_day_and_say_so(tmp_path):
    path = written(tmp_path, "p.csv", "time,price_per_mwh\n2019-07-08 00:00,100\n2019-07-08 01:00,-20\n")
    summary = on_line([(0, 0.1)], stations=[(0, [35])], prices__file=path).results().summary
    assert summary["charging_cost"] == pytest.approx(35 * 0.08)
    assert any("2019-07-08" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,price\n00:00,35.2\n", "names no unit"),
        ("time,price_per_kwh\n00:00,0.1\n01:00,\n", "row 3"),
        ("time,price_per_kwh\n00:00,0.1\n00:00,0.2\n", "second, different"),
        ("time,price_per_kwh\n00:00,0.1\n01:00,0.1\n07:75,0.2\n", "row 4.*not a time"),
        ("hour,price_per_kwh\n1,0.1\n24,0.2\n", "each hour's end"),
    ],
)
def test_doubtful_prices_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_prices(written(tmp_path, "p.csv", content))


def test_nyisos_real_time_files_stamp_the_end_of_each_interval(tmp_path):
    rows = "".join(f'"07/18/2019 00:{minute:02}:00","N.Y.C.",61761,{minute}\n' for minute in (5, 10, 15))
    table = read_prices(written(tmp_path, "p.csv", '"Time Stamp","Name","PTID","LBMP ($/MWHr)"\n' + rows)).table
    assert (table.at_s % 3600).tolist() == [0, 300, 600] and table.per_kwh.tolist() == [0.005, 0.01, 0.015]


def test_rows_that_are_all_short_need_no_final_newline(tmp_path):
    rows = "time,price_per_kwh,remark\n00:00,0.1\n07:00,0.2"
    assert read_prices(written(tmp_path, "p.csv", rows)).table.per_kwh.tolist() == [0.1, 0.2]
    with pytest.raises(InputError, match="row 3"):
        read_prices(written(tmp_path, "cut.csv", rows.replace("0.1", "0.1,night")))
