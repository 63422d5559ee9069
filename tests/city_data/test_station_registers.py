"""Each kind of station list gives its ports, or says what it assumed."""

import json

import pandas as pd
import pytest

from voltcab import InputError
from voltcab.city_data.stations import read_stations
from voltcab.scenario.sections import StationSettings


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **settings):
        path = tmp_path / "sites"
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding=encoding)
        found = read_stations(path, StationSettings(**settings))
        ports = [sorted(row, reverse=True) for row in found.table.port_kw]
        return ports, dict(found.report.dropped), " ".join(found.report.notes)

    return read


def features(*all_tags, ids=False):
    point = {"type": "Point", "coordinates": [2.3, 48.8]}
    listed = [{"type": "Feature", "properties": tags, "geometry": point} for tags in all_tags]
    for number, feature in enumerate(listed if ids else []):
        feature |= {"id": f"node/{number}", "properties": {"@id": f"node/{number}", **feature["properties"]}}
    return {"type": "FeatureCollection", "features": listed}


def test_the_uk_registry_has_numbered_connectors(read):
    groups = ",".join(f"connector{n}Type,connector{n}RatedOutputKW,connector{n}Status" for n in (1, 2, 8))
    ports, dropped, notes = read(
        f"chargeDeviceID,name,latitude,longitude,chargeDeviceStatus,accessRestrictionFlag,{groups}\n"
        "a,Quay,51.5,-0.1,In service,1,CCS Type 2 Combo,120,In service,Type 2,43,Out of service,Type 2,11,In service\n"
        "b,Mill,51.5,-0.2,Out of service,0,Type 2,7,In service,,,,,,\n"
        "c,Lane,51.5,-0.3,In service,0,Type 2 Mennekes,0,In service,,,,,,\n"
    )
    assert (ports, dropped) == ([[120, 11], [7.2]], {"not_open": 1})
    assert "1 port with no stated power" in notes and "out of service" in notes


def test_hive_names_kinds_of_charger(read):
    rows = "a,40,-74,2,DCFC\na,40,-74,1,LEVEL_2\nb,41,-74,8,GAS_PUMP\n"
    assert read("station_id,lat,lon,charger_count,charger_id\n" + rows)[:2] == ([[50, 50, 7.2]], {"other_fuel": 1})


@pytest.mark.parametrize("form", ["geojson", "overpass turbo", "overpass"])
def test_openstreetmap_tags(read, form):
    sites = [
        {"capacity": "2", "socket:type2_combo": "1", "socket:type2_combo:output": "175 kW"}
        | {"socket:type2": "2", "socket:type2:output": "11000 W", "socket:type2:voltage": "400"},
        {"capacity": "3", "charging_station:output": "3,7kW"},
        {"socket:chademo": "1", "socket:type2": "2", "socket:type2:output": "43 kW;22 kW", "socket:schuko": "no"},
        {"capacity": "2", "socket:type2": "yes", "socket:type2:output": "22"},
        {"capacity": "2", "access": "private"},
        {"capacity": "9", "bicycle": "yes", "socket:schuko": "9"},
    ]
    sites = [{"amenity": "charging_station", **tags} for tags in sites]
    elements = [{"type": "node", "id": n, "lon": 2.3, "lat": 48.8, "tags": tags} for n, tags in enumerate(sites)]
    ports, dropped, _ = read({"elements": elements} if form == "overpass" else features(*sites, ids="turbo" in form))
    assert ports == [[175, 11], [3.7] * 3, [50, 43, 22], [22, 22]]
    assert dropped == {"not_public": 1, "not_for_cars": 1}


@pytest.mark.parametrize("as_map", [False, True])
def test_afdc_charging_units(read, as_map):
    def unit(level, count, **plugs):
        connectors = {name: {"power_kw": kw, "port_count": int(kw != 0)} for name, kw in plugs.items()}
        return {"charging_level": level, "port_count": count, "connectors": connectors}

    units = [
        unit("dc_fast", 1, CHADEMO=100, J1772COMBO=200, TESLA=0),
        unit("2", 2, J1772=9.6),
        unit("2", 1, J1772=None),
    ]
    site = {"fuel_type_code": "ELEC", "ev_dc_fast_num": 1, "ev_level2_evse_num": 3, "latitude": 40, "longitude": -74}
    sites = [site | {"id": 1, "ev_charging_units": units}, site | {"id": 2, "ev_charging_units": None}]
    ports, _, notes = read(features(*sites) if as_map else {"fuel_stations": sites})
    assert ports == [[200, 9.6, 9.6, 7.2], [50, 7.2, 7.2, 7.2]]
    assert "4 ports with no stated power, given 7.2 kW" in notes


def test_afdc_with_a_row_for_each_unit(read):
    plugs = ",".join(f"EV {p} Connector Count,EV {p} Power Output (kW)" for p in ("J1772", "CCS", "CHAdeMO", "J3400"))
    ports, dropped, _ = read(
        f"Fuel Type Code,ID,Latitude,Longitude,EV Level2 EVSE Num,EV DC Fast Count,{plugs}\n"
        "ELEC,1,40,-74,1,2,0,,1,180,1,100,0,\nELEC,1,40,-74,1,2,0,,1,20,0,,0,\nELEC,1,40,-74,1,2,0,,0,,0,,1,16\n"
        "ELEC,2,41,-74,2,,2,6.6,0,,0,,0,\n"
    )
    assert (ports, dropped) == ([[180, 20, 16], [6.6, 6.6]], {})


def test_an_afdc_station_listed_twice_counts_once(read):
    content = "Fuel Type Code,ID,Latitude,Longitude,EV DC Fast Count\n" + "ELEC,1,40,-74,2\n" * 2
    assert read(content)[:2] == ([[50, 50]], {"repeated": 1})


@pytest.mark.parametrize("power", ["P{} [kW]", "Nennleistung Stecker{}"])
def test_the_german_register(read, power):
    groups = ";".join(f"Steckertypen{n};{power.format(n)}" for n in (1, 2))
    post = "Werke;In Betrieb;52,51;13,41;22;2;AC Typ 2;11;AC Typ 2;11\n"
    content = (
        f"Liste;;\n\nBetreiber;Status;Breitengrad;Längengrad;"
        f"Nennleistung Ladeeinrichtung [kW];Anzahl Ladepunkte;{groups}\n"
        f'{post}{post}Netz;In Betrieb;52,52;13,42;75;1;"DC CCS; AC Schuko";"75; 3,7";;\n'
        "Netz;In Wartung;52,53;13,43;4,6;1;AC Typ 2;4,6;;\n"
    )
    assert read(content, "cp1252")[:2] == ([[11, 11], [11, 11], [75]], {"not_open": 1})


@pytest.mark.parametrize(
    ("header", "place"),
    [
        ("id_station,Xlongitude,Ylatitude,nbre_pdc,id_pdc,puiss_max", "2.3,48.8"),
        ("id_station_itinerance,coordonneesXY,nbre_pdc,id_pdc_itinerance,puissance_nominale", '"[2.3, 48.8]"'),
    ],
)
def test_the_french_register_has_a_row_for_each_point(read, header, place):
    points = [("P1", 2, "E1", 24), ("P1", 2, "E1", 100), ("P1", 2, "E2", 7400), *[("P2", 3, "Non concerné", 11)] * 2]
    ports, dropped, notes = read(header + "".join(f"\n{s},{place},{n},{p},{kw}" for s, n, p, kw in points))
    assert (ports, dropped) == ([[100, 7.4], [11, 11]], {"repeated": 1})
    assert "read as watts" in notes and "2 ports at stations that state more ports" in notes


@pytest.mark.parametrize(
    ("header", "kept", "gone"),
    [
        ("Number of ports,Max power (kW),Status", "2,11,Operational", "1,50,Out of service"),
        ("No. of chargers,Rated power (W),Out of service", "2,11000,no", "1,50000,yes"),
        ("Ports,Power (k W),Status", "2,11,open", "1,50,Planned"),
        ("Connectors,Power,Active", "2,11 kW,TRUE", "1,50 kW,FALSE"),
    ],
)
def test_a_list_with_its_own_headings(read, header, kept, gone):
    assert read(f"lon,lat,{header}\n1,50,{kept}\n2,50,{gone}\n") == ([[11, 11]], {"not_open": 1}, "")


def test_a_french_point_of_no_power_goes_by_its_plug(read):
    header = "id_station_itinerance,coordonneesXY,nbre_pdc,puissance_nominale,prise_type_combo_ccs\n"
    assert read(header + 'P1,"[2,48]",2,0,false\nP1,"[2,48]",2,0,true\n')[0] == [[50, 7.2]]


def test_a_feature_with_a_misspelt_type_is_not_lost(read):
    document = features({"ports": 1, "kw": 11}, {"ports": 1, "kw": 22})
    document["features"][0]["type"] = "feature"
    assert read(document)[0] == [[11], [22]]


def test_a_workbook(tmp_path):
    pd.DataFrame({"lon": [1.5], "lat": [50.5], "ports": [2], "kw": [7.4]}).to_excel(tmp_path / "s.xlsx", index=False)
    assert read_stations(tmp_path / "s.xlsx").table.port_kw.tolist() == [[7.4, 7.4]]


def test_what_is_assumed_is_counted_and_can_be_mapped(read):
    content = "Ost,lat,Anzahl,Leistung,status\n9,50,3,11,bald\n9,51,1,22,open\n9,52,1,22,closed\n"
    notes = read(content, columns={"lon": "Ost"}, ports=2)[2]
    assert "4 ports with no stated power, given 50 kW (stations.kw). Not read: 'Leistung'" in notes
    assert "Not read: 'Anzahl'" in notes and "'bald' were taken as open" in notes
    ports, _, notes = read(content, columns={"lon": "Ost", "kw": "leistung", "ports": "Anzahl"})
    assert ports == [[11, 11, 11], [22]] and " ports " not in notes


@pytest.mark.parametrize(("columns", "message"), [({"kww": "P"}, "no field 'kww'"), ({"kw": "Q"}, "no column 'Q'")])
def test_a_wrong_mapping_is_named(read, columns, message):
    with pytest.raises(InputError, match=message):
        read("lon,lat,P\n9,50,11\n", columns=columns)
