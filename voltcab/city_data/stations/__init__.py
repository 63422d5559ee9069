"""Charging stations from a public register, or a plain table or map file."""

from voltcab.city_data.stations.ports import SLOW_UP_TO_KW
from voltcab.city_data.stations.reading import read_stations

__all__ = ["SLOW_UP_TO_KW", "read_stations"]
