"""A run's tables, and its folder."""

import importlib
import json
import os
import tomllib
from copy import deepcopy
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo

import pandas as pd
import tomli_w

from voltcab.checks.errors import InputError, VoltcabError, first_line
from voltcab.city_data import geojson
from voltcab.files import folders, storage
from voltcab.files.text import shield_formula
from voltcab.network.roads import RoadNetwork
from voltcab.network.speeds import Speeds
from voltcab.network.streets import Streets
from voltcab.results.energy import ChargingFlow, charging_flow
from voltcab.results.load import station_load
from voltcab.results.record import Record
from voltcab.results.upgrading import fill_in
from voltcab.scenario.overrides import get_key

if TYPE_CHECKING:
    import folium
    import geopandas as gpd
    from matplotlib.figure import Figure

TABLES = ("riders", "activities", "stations", "vehicles", "nodes", "prices")
SCENARIO, STREETS, SPEEDS, ZONES, REPORT = (
    "scenario.toml",
    "streets.npz",
    "speeds.json",
    "zones.geojson",
    "report.html",
)
OTHERS, LOAD = "other_drivers.parquet", "station_load.csv"
PAIR = "side_by_side.json"  # of a comparison
FILES = (*(f"{name}.parquet" for name in TABLES), OTHERS, LOAD, SCENARIO, STREETS, SPEEDS, ZONES, REPORT)
_ROWS_AT_ONCE = 2**17  # bounds the memory that writing takes
_NUMBERS = "hours warmup_hours riders.boarding_s costs.per_km costs.per_vehicle_day costs.overnight_per_kwh"
_SECTIONS = "network demand fleet stations dispatch charging repositioning pricing"
_NEEDED_SETTINGS: dict[str, Any] = {"name": str, "timezone": str, "start": datetime}
_NEEDED_SETTINGS |= dict.fromkeys(_NUMBERS.split(), int | float) | dict.fromkeys(_SECTIONS.split(), dict)


def _later(module: str) -> Any:
    """These modules depend on results and not the reverse, so the shortcuts to them look them up by name."""
    return importlib.import_module(f"voltcab.{module}")


def _check_settings(settings: dict[str, Any]) -> None:
    """A file cut short is still valid TOML. The scenario's own validation would import its policies."""
    for name, kind in _NEEDED_SETTINGS.items():
        if not isinstance(get_key(settings, name), kind):
            raise ValueError(f"it has no usable `{name}`")
    ZoneInfo(settings["timezone"])


def _write_table(table: pd.DataFrame, path: Path) -> None:
    # Times and distances hardly repeat, so a dictionary of their values is slow to build and saves nothing.
    repeating = [name for name, kind in table.dtypes.items() if kind != "float64"]
    table.to_parquet(
        path, compression="zstd", write_page_checksum=True, use_dictionary=repeating, row_group_size=_ROWS_AT_ONCE
    )


class Results(Record):
    """docs/outputs.md describes every table and figure."""

    @property
    def stations(self) -> "gpd.GeoDataFrame":
        import geopandas as gpd  # slow to import, and most runs are only summed up and saved

        if not isinstance(rows := self.station_rows, gpd.GeoDataFrame):
            axes, crs = (["lon", "lat"], 4326) if self.roads else (["x_km", "y_km"], None)
            self.stations = gpd.GeoDataFrame(rows, geometry=gpd.points_from_xy(*rows[axes].to_numpy(float).T, crs=crs))
        return self.station_rows

    @stations.setter
    def stations(self, table: pd.DataFrame) -> None:
        vars(self)["stations"] = table

    @property
    def zones(self) -> "gpd.GeoDataFrame | None":
        import geopandas as gpd

        if self.zone_rows is not None and not isinstance(self.zone_rows, gpd.GeoDataFrame):
            self.zones = gpd.GeoDataFrame(self.zone_rows, geometry="geometry", crs=4326)
        return self.zone_rows

    @zones.setter
    def zones(self, table: pd.DataFrame | None) -> None:
        vars(self)["zones"] = table

    def __repr__(self) -> str:
        return (
            f"<Results of {self.settings['name']}: {self.summary['served']:,} of {self.summary['requests']:,} served>"
        )

    @cached_property
    def flow(self) -> ChargingFlow:
        return charging_flow(self)

    @property
    def charging(self) -> pd.DataFrame:
        """The fleet's charging in each minute after the warm-up: start_s, kwh, cost, kw, home_kwh, home_cost."""
        return self.flow.by_minute

    @property
    def charging_by_station(self) -> pd.DataFrame:
        """Each station's kwh, cost and peak_kw after the warm-up."""
        return self.flow.by_station

    @cached_property
    def station_load(self) -> pd.DataFrame:
        """The mean kW that each station drew from the grid in each quarter hour, for the fleet and for others."""
        return station_load(self, self.flow.by_quarter)

    def map(self, layer: str = "replay", hours: tuple[float, float] | None = None, tiles: bool = False) -> "folium.Map":
        """The map, opened at replay, street-use, service, wait, stations or chargers; `hours` limits the replay."""
        drawn: folium.Map = _later("viz.maps").run_map(self, layer, hours, tiles)
        return drawn

    def chart(self, name: str = "states") -> "Figure":
        """One of states, power, load, charge, waits, losses, money, sharing and durations."""
        figure: Figure = _later("viz.charts").chart(self, name)
        return figure

    def layers(self) -> dict[str, "gpd.GeoDataFrame"]:
        """Stations, zones, riders and streets, with what happened there."""
        return dict(_later("results.gis").layers(self))

    def export(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the layers as one GeoPackage, or as a GeoJSON file each."""
        return list(_later("results.gis").export(self, Path(path)))

    def _repr_html_(self) -> str:
        return str(_later("viz.notebook").run_view(self))

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> Path:
        """Write the result folder. An earlier result there is replaced; other files are left alone."""
        folder = Path(folder)
        settings = deepcopy(self.settings)
        if Path(settings["network"].get("file", "")).parent == storage.cache_dir("graphs"):
            settings["network"]["file"] = STREETS  # a graph given in Python has no file but this copy
        with folders.writing(folder, self.summary) as scratch:
            for name in TABLES:
                table = pd.DataFrame(vars(self)[name].drop(columns="geometry", errors="ignore"))
                _write_table(table, scratch / f"{name}.parquet")
            if len(self.other_drivers):
                _write_table(self.other_drivers, scratch / OTHERS)
            load = self.station_load.round(3)
            load.assign(name=load.name.map(shield_formula)).to_csv(scratch / LOAD, index=False, lineterminator="\n")
            (scratch / SCENARIO).write_text(tomli_w.dumps(settings), encoding="utf-8")
            if self.roads is not None:
                self.roads.streets.save(scratch / STREETS)
                self.roads.speeds.save(scratch / SPEEDS)
            if self.zone_rows is not None:
                (scratch / ZONES).write_text(json.dumps(geojson.features(self.zone_rows)), encoding="utf-8")
            if report:
                (scratch / REPORT).write_text(_later("viz.report").run_report(self), encoding="utf-8")
        return folder

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a result folder, wherever it has been moved. It imports no policy and needs no input file."""
        folder = Path(folder)
        summary = folders.read_summary(folder)
        if summary.get("kind") != "run":
            raise InputError(f"{folder} holds the result of `{summary.get('kind')}`, not of a run.")
        files = summary.pop("files", [])
        del summary["format_version"]
        path = folder / SCENARIO
        try:
            settings = tomllib.loads(path.read_text(encoding="utf-8"))
            _check_settings(settings)
            tables = {}
            for name in TABLES:
                path = folder / f"{name}.parquet"
                tables[name] = pd.read_parquet(path, page_checksum_verification=True)
            if OTHERS in files:
                tables["other_drivers"] = pd.read_parquet(path := folder / OTHERS, page_checksum_verification=True)
            roads = None
            if "plane_km" not in settings["network"]:
                roads = RoadNetwork(Streets.load(folder / STREETS), Speeds.load(folder / SPEEDS))
            zones = geojson.read(path := folder / ZONES) if ZONES in files else None
            results, path = cls(summary, settings, **tables, roads=roads, zones=zones), folder / folders.SUMMARY
            fill_in(results)
            return results
        except VoltcabError:
            raise
        except Exception as error:  # Arrow has many
            raise InputError(f"{path} is missing or damaged ({first_line(error)}). Copy it or run again.") from error
