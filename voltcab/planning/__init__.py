"""Closed-form and optimisation models: plain functions of plain numbers. Times are hours, rates per hour."""

from voltcab.planning import bounds, day_ahead, fluid, pricing, queueing, thresholds, zones

__all__ = ["bounds", "day_ahead", "fluid", "pricing", "queueing", "thresholds", "zones"]
