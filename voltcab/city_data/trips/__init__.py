"""Recorded trips: reading a table of them, and placing their ends on the streets."""

from voltcab.city_data.trips.reading import A_WEDNESDAY, TripFile

__all__ = ["A_WEDNESDAY", "TripFile"]
