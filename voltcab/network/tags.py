"""What OpenStreetMap's tags say about a street."""

import ast
import math
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from statistics import harmonic_mean
from typing import Any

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
    *("razed", "steps", "busway"),
}
_NOT_STREETS = {*_NOT_FOR_CARS, "service", "track", "services", "rest_area"} - {"busway"}
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific tag decides
_NO_ENTRY = {"no", "private", "emergency", "psv", "bus", "delivery", "agricultural", "forestry", "military"}
_FLAGS = dict.fromkeys(("true", "yes", "1", "1.0"), True) | dict.fromkeys(("false", "no", "0", "0.0"), False)
AGAINST_DRAWING = ("-1", "reverse")  # values of `oneway`
OWN_SPEEDS = ("speed_kph", "speed_kmph")  # OSMnx's name and HIVE's
_LIMITS = ("maxspeed", "maxspeed:forward", "maxspeed:backward")
_OFF_GROUND = ("tunnel", "bridge")
USED = ("highway", "junction", "oneway", "name", *_LIMITS, *OWN_SPEEDS, *_OFF_GROUND, *_ACCESS)
_SIDES = {"North": "N", "South": "S", "East": "E", "West": "W"}
_ENDINGS = {"Street": "St", "Avenue": "Ave", "Boulevard": "Blvd", "Road": "Rd", "Drive": "Dr", "Place": "Pl"}


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str | float) and str(value) in ("", "nan", "None"))


def _words(tag: str) -> list[str]:
    """A tag's values. Joined streets carry lists, which GraphML keeps as text."""
    return re.findall(r"[a-z_]+", tag.lower())


def _pieces(tag: str) -> list[str]:
    """The tag of each street that was joined into an edge."""
    return [piece.strip(" '\"") for piece in tag.lower().strip("[]()").split(",")]


@cache
def flags(tag: str) -> frozenset[bool]:
    return frozenset(_FLAGS[piece] for piece in _pieces(tag) if piece in _FLAGS)


@cache
def one_way(oneway: str) -> bool | None:
    """None if the tag does not say."""
    pieces = _pieces(oneway)
    if True in flags(oneway) or any(piece in AGAINST_DRAWING for piece in pieces):
        return True
    return False if flags(oneway) or "alternating" in pieces else None


def implies_one_way(tags: Mapping[str, Any]) -> bool:
    return "motorway" in _words(str(tags.get("highway"))) or "roundabout" in _words(str(tags.get("junction")))


def is_street(tags: Mapping[str, str]) -> bool:
    """Whether a way of a raw extract is a street, rather than a path, a track or a yard."""
    return tags.get("highway", "no") not in _NOT_STREETS and tags.get("area") != "yes"


def open_to_cars(tags: Mapping[str, Any]) -> bool:
    access = next((tags[key] for key in _ACCESS if not is_blank(tags.get(key))), "")
    return _open_to_cars(str(tags.get("highway", "")), str(access), str(tags.get("oneway", "")))


@cache
def _open_to_cars(highway: str, access: str, oneway: str) -> bool:
    """One closed piece closes a joined edge. A reversible street's direction at any hour is unknown."""
    barred = any(users and set(users) <= _NO_ENTRY for users in map(_words, _pieces(access)))
    return not barred and _NOT_FOR_CARS.isdisjoint(_words(highway)) and "reversible" not in _words(oneway)


def maxspeed(tags: Mapping[str, Any], backward: bool) -> str:
    """The limit's tag for driving with or against the direction in which the street was drawn."""
    directed = tags.get("maxspeed:backward" if backward else "maxspeed:forward")
    return str(tags.get("maxspeed", "") if is_blank(directed) else directed)


@lru_cache(2**12)
def mean_number(tag: str) -> float:
    """A number above zero, or for a joined edge's list of speeds their mean over equal parts; else NaN."""
    try:
        numbers = [float(piece) for piece in (_pieces(tag) if tag.startswith("[") else [tag])]
    except ValueError:
        return math.nan
    return harmonic_mean(numbers) if all(0 < number < math.inf for number in numbers) else math.nan


@cache
def road_kind(highway: str) -> tuple[str, float, float]:
    kinds = _words(highway)
    return next((kind for name, kind in _KINDS.items() if name in kinds), _UNKNOWN_KIND)


@cache
def is_known_kind(highway: str) -> bool:
    return not {*_KINDS, "unclassified", "road", "track"}.isdisjoint(_words(highway))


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


def is_off_ground(data: dict[str, Any]) -> bool:
    """In a tunnel or on a bridge."""
    return any(not is_blank(value := str(data.get(tag, ""))) and value.lower() != "no" for tag in _OFF_GROUND)


@lru_cache(2**14)
def short_name(tag: str) -> str:
    """As on a street sign."""
    words = _one_name(tag).split()
    if len(words) > 2:  # West Street is not W St
        words[0] = _SIDES.get(words[0], words[0])
    if len(words) > 1:
        words[-1] = _ENDINGS.get(words[-1], words[-1])
    return " ".join(words)


def _one_name(tag: str) -> str:
    """An edge that joins several streets lists their names, in no fixed order."""
    if not tag.startswith("["):
        return tag
    try:
        return min((name for name in ast.literal_eval(tag) if isinstance(name, str) and name), default="")
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return tag
