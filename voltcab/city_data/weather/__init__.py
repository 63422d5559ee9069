"""Air temperatures: observations, a typical year, or one day that repeats."""

from voltcab.city_data.weather.interpolation import read_temperatures
from voltcab.city_data.weather.reading import read_weather

__all__ = ["read_temperatures", "read_weather"]
