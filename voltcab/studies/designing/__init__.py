"""The cheapest cars, battery, ports and sites for a target."""

from voltcab.studies.designing.study import design

__all__ = ["design"]
