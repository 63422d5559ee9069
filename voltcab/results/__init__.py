"""What a run recorded, and the figures that follow from it."""

from voltcab.results.tables import Results

__all__ = ["Results"]
