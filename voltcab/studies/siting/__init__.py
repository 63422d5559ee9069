"""Where to put stations, and how many ports of which power."""

from voltcab.studies.siting.study import site

__all__ = ["site"]
