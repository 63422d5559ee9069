"""What OpenStreetMap's tags say about a street."""

import re
from functools import cache
from statistics import harmonic_mean

# Road class, the speed assumed without a limit, and the highest believable limit, in km/h.
_KINDS = {
    "motorway": ("highway", 90.0, 160.0),
    "trunk": ("highway", 65.0, 130.0),
    "motorway_link": ("highway", 55.0, 130.0),
    "trunk_link": ("highway", 45.0, 130.0),
    "primary": ("main", 50.0, 120.0),
    "primary_link": ("main", 40.0, 120.0),
    "secondary": ("main", 45.0, 110.0),
    "secondary_link": ("main", 40.0, 110.0),
    "tertiary": ("local", 40.0, 100.0),
    "tertiary_link": ("local", 35.0, 100.0),
    "residential": ("local", 30.0, 80.0),
    "living_street": ("local", 15.0, 50.0),
    "service": ("local", 20.0, 80.0),
}
_UNKNOWN_KIND = ("local", 35.0, 130.0)
_SLOWEST_KMH = 5.0
_NOT_FOR_CARS = {
    *("abandoned", "bridleway", "bus_guideway", "construction", "corridor", "cycleway", "elevator"),
    *("escalator", "footway", "no", "path", "pedestrian", "planned", "platform", "proposed", "raceway"),
    *("razed", "steps"),
}


def _words(tag: str) -> list[str]:
    """A tag's values. Joined streets carry lists, which GraphML keeps as text."""
    return re.findall(r"[a-z_]+", tag.lower())


@cache
def carries_cars(highway: str) -> bool:
    kinds = _words(highway)
    return not kinds or not set(kinds) <= _NOT_FOR_CARS


def is_public_street(tags: dict[str, str]) -> bool:
    """Whether a way of a raw extract belongs in a driving network."""
    kind = tags.get("highway")
    # The most specific tag decides.
    access = next((tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), "")
    return (
        kind is not None
        and kind not in {*_NOT_FOR_CARS, "service", "track", "busway", "services", "rest_area"}
        and tags.get("area") != "yes"
        and access not in ("no", "private")
    )


@cache
def road_kind(highway: str) -> tuple[str, float, float]:
    kinds = _words(highway)
    return next((kind for name, kind in _KINDS.items() if name in kinds), _UNKNOWN_KIND)


@cache
def limit_kmh(maxspeed: str, highway: str) -> float | None:
    """The speed limit, if the tag gives a believable one. Several limits give the speed over equal parts."""
    believable = []
    for part in re.split(r"[;|]|'\s*,\s*'|,\s", maxspeed.lower()):
        if number := re.search(r"(?<![\d.-])\d+(\.\d+)?", part):
            # In "25;30 mph" the unit stands once.
            miles = "mph" in part or ("mph" in maxspeed.lower() and "km" not in part and ";" in maxspeed)
            kmh = float(number[0]) * (1.609344 if miles else 1.0)
            if _SLOWEST_KMH <= kmh <= road_kind(highway)[2]:
                believable.append(kmh)
    return harmonic_mean(believable) if believable else None
