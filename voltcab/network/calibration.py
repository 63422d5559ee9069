"""Fitting street speeds to recorded trip durations."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize

from voltcab.checks.errors import InputError
from voltcab.network.plane import distances_km
from voltcab.network.roads import RoadNetwork
from voltcab.network.speeds import DAY_PARTS, HEADINGS, PART_OF_PERIOD, Speeds, area_names, headings
from voltcab.network.streets import ROAD_CLASSES, Streets, km_per_degree
from voltcab.timing.clock import PERIODS

METRICS = ("euclidean", "manhattan")
_FEWEST_TRIPS = 50
_MOST_TRIPS = 120_000
_FOLDS = 5
_ENOUGH_LEFT_OUT = 10_000
_ROUNDS = 3  # routes depend on speeds, so fit, route again and refit
_AREAS_ACROSS = 80
_ROBUST_SCALE = 0.1  # a miss by more than about this share counts by its size, not its square
_ZONE_TRIP_WEIGHT = 0.25  # beside trips with coordinates, which say more about where traffic is slow
_CLASSES = len(ROAD_CLASSES)


def believable(trips: pd.DataFrame, streets: Streets) -> np.ndarray:
    """Trips of one minute to three hours, at a speed that a car could have had."""
    km = distances_km("euclidean", streets.xy[trips.origin], streets.xy[trips.destination])
    seconds = trips.recorded_s.to_numpy()
    km = np.where(trips.exact, km, trips.recorded_km.fillna(pd.Series(km, trips.index)))
    return (seconds >= 60) & (seconds <= 3 * 3600) & (km / seconds * 3600 <= 130)


def calibrate(streets: Streets, trips: pd.DataFrame, rng: np.random.Generator) -> Speeds:
    """Fit to all trips. `Speeds.fit` has the errors of further fits, each on the fifth of trips it left out.

    Trips of one day share its weather and events, so whole days are left out if there are enough.

    `trips` has the nodes `origin` and `destination`, `year`, `day`, `period`, `recorded_s`, `recorded_km`, and
    `exact`, which is false where the ends were drawn within zones.
    """
    if len(trips) < _FEWEST_TRIPS:
        raise InputError(
            f"Only {len(trips)} trips have a believable duration; fitting speeds needs {_FEWEST_TRIPS}. "
            "Use a trip file with durations or drop-off times."
        )
    trips = trips.iloc[rng.permutation(len(trips))[:_MOST_TRIPS]]
    days, day = np.unique(trips.day, return_inverse=True)
    by_day = bool(np.bincount(day).max() < len(trips) / _FOLDS)
    fold = (rng.permutation(len(days))[day] if by_day else np.arange(len(trips))) % _FOLDS
    free_flow = RoadNetwork(streets, Speeds.steady())
    # One fifth of a small file would give an error that is itself uncertain by several tenths of a point.
    folds = range(min(_FOLDS, math.ceil(_ENOUGH_LEFT_OUT * _FOLDS / len(trips))))
    scored = pd.concat(_predict(_fit(free_flow, trips[fold != n]), trips[fold == n]) for n in folds)
    fit: dict[str, Any] = {
        "trips_fitted": len(trips),
        "trips_left_out": len(scored),
        "left_out": "days" if by_day else "trips",
        "hours_without_trips": sorted(set(range(PERIODS)) - set(trips.period)),
        "errors": _errors(scored),
    }
    if 0 < scored.exact.sum() < len(scored):
        fit["errors_with_coordinates"] = _errors(scored[scored.exact])
    fit["years"] = {str(year): _by_quarter_of_day(its_trips) for year, its_trips in scored.groupby("year")}
    return _fit(free_flow, trips).speeds.model_copy(update={"fit": fit})


def _fit(network: RoadNetwork, trips: pd.DataFrame) -> RoadNetwork:
    streets, trips = network.streets, trips.sort_values("period", kind="stable")
    side_km = max(0.25, np.sqrt(np.ptp(streets.xy, axis=0).prod()) / _AREAS_ACROSS)
    east, north = np.round(side_km / km_per_degree(streets.lat.mean()), 5).tolist()
    for _ in range(_ROUNDS):
        network = network.with_speeds(_fit_streets(network, trips, (east, north)))
    levelled = trips.assign(recorded_s=trips.recorded_s / trips.year.map(network.speeds.years))
    approximations = {metric: _fit_approximation(streets, levelled, metric).round(2).tolist() for metric in METRICS}
    return network.with_speeds(network.speeds.model_copy(update={"approximations": approximations}))


def _predict(network: RoadNetwork, trips: pd.DataFrame) -> pd.DataFrame:
    """The trips with their seconds and km on roads and by each approximation."""
    trips, xy = trips.sort_values("period", kind="stable"), network.xy()
    level = trips.year.map(network.speeds.year_factor).to_numpy()
    routes = [network.route(*trip) for trip in trips[["origin", "destination", "period"]].to_numpy().tolist()]
    found = {"road_s": level * [route.seconds for route in routes], "road_km": [route.km for route in routes]}
    for metric, kmh in network.speeds.approximations.items():
        km = distances_km(metric, xy[trips.origin], xy[trips.destination])
        found |= {f"{metric}_s": level * km / np.array(kmh)[trips.period] * 3600, f"{metric}_km": km}
    return trips.assign(**found)


def _errors(trips: pd.DataFrame) -> dict[str, dict[str, float | None]]:
    """For each metric: the median absolute and the median signed relative errors, and the error of the total."""
    report = {}
    for metric in ("road", *METRICS):
        late, long = trips[f"{metric}_s"] / trips.recorded_s - 1, trips[f"{metric}_km"] / trips.recorded_km - 1
        figures = {
            "duration_error": late.abs().median(),
            "duration_bias": late.median(),
            "distance_error": long.abs().dropna().median(),
            "distance_bias": long.dropna().median(),
            "total_time_bias": trips[f"{metric}_s"].sum() / trips.recorded_s.sum() - 1,
        }
        report[metric] = {name: None if np.isnan(value) else round(float(value), 4) for name, value in figures.items()}
    return report


def _by_quarter_of_day(trips: pd.DataFrame) -> dict[str, Any]:
    """The error on roads, and its bias in each six hours that have trips, by the hour they start."""
    late = trips.road_s / trips.recorded_s - 1
    bias = late.groupby(trips.period % 24 // 6 * 6).median().round(4)
    return {"trips": len(trips), **_errors(trips)["road"], "bias_from_hour": bias.rename(str).to_dict()}


def _robust(misses: np.ndarray, weights: np.ndarray | float = 1.0) -> tuple[float, np.ndarray]:
    """A smoothed absolute error, and its slope."""
    size = np.sqrt(misses**2 + _ROBUST_SCALE**2)
    return float((weights * size).sum()), weights * misses / size


def _differences(pairs: list[tuple[int, int]], size: int) -> sparse.csr_array:
    """A matrix that takes the difference within each pair."""
    columns = np.array(pairs, dtype=int).reshape(-1)
    rows = np.arange(len(columns)) // 2
    return sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, columns)), shape=(len(pairs), size))


def _hour_ties() -> np.ndarray:
    """An hour with few trips leans on its neighbours, and on the same hour of the other kind of day."""
    neighbours = _differences([(p, p // 24 * 24 + (p + 1) % 24) for p in range(PERIODS)], PERIODS).toarray()
    twins = _differences([(hour, hour + 24) for hour in range(24)], PERIODS).toarray()
    return 40 * neighbours.T @ neighbours + 4 * twins.T @ twins


def _target_s(trips: pd.DataFrame, route_km: np.ndarray) -> np.ndarray:
    """Recorded times. Where the ends were drawn, the time is scaled to the drawn route's length."""
    stretch = route_km / trips.recorded_km.to_numpy()
    scaled = ~trips.exact.to_numpy() & (stretch > 1 / 3) & (stretch < 3)
    return trips.recorded_s.to_numpy() * np.where(scaled, stretch, 1.0)


def _fit_streets(network: RoadNetwork, trips: pd.DataFrame, area_degrees: tuple[float, float]) -> Speeds:
    streets = network.streets
    names, area_of_edge = area_names(streets, area_degrees)
    areas = len(names)
    periods = trips.period.to_numpy()
    paths, route_km = [], []
    for trip in trips[["origin", "destination", "period"]].to_numpy().tolist():
        route = network.route(*trip)
        paths.append(network.edges(route))
        route_km.append(route.km)
    edges = np.concatenate(paths)
    # Each trip's seconds at the speed limit, summed by area, class and heading.
    free_s = (streets.km / streets.limit_kmh * 3600)[edges] + 1e-3
    path_of_edge = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    group_of_edge = ((area_of_edge * _CLASSES + streets.road_class) * HEADINGS + headings(streets))[edges]
    free = sparse.coo_array((free_s, (path_of_edge, group_of_edge))).tocsr().tocoo()
    trip = free.row
    area, road_class, heading = np.unravel_index(free.col, (areas, _CLASSES, HEADINGS))
    target = np.log(_target_s(trips, np.array(route_km)))

    # The logarithm of a factor is a sum of these effects; each has an index for every entry, and a penalty.
    # Looser penalties than these gain nothing on days left out.
    number = {tuple(map(int, name.split(","))): index for index, name in enumerate(names)}
    borders = [
        (index, number[other])
        for (x, y), index in number.items()
        for other in ((x + 1, y), (x, y + 1))
        if other in number
    ]
    smooth = (step := _differences(borders, areas)).T @ step
    eye = sparse.eye_array
    years, year_of_trip = np.unique(trips.year, return_inverse=True)
    effects = {
        "hour": (periods[trip], _hour_ties()),
        "year": (year_of_trip[trip], 20 * eye(len(years))),
        "class": (road_class, 10 * eye(_CLASSES)),
        "hour_class": (
            periods[trip] * _CLASSES + road_class,
            sparse.kron(_hour_ties() + 100 * np.eye(PERIODS), eye(_CLASSES)),
        ),
        "area": (area, 10 * smooth + 0.1 * eye(areas)),
        "area_class": (area * _CLASSES + road_class, sparse.kron(20 * smooth + 10 * eye(areas), eye(_CLASSES))),
        "area_heading": (area * HEADINGS + heading, sparse.kron(4 * smooth + eye(areas), eye(HEADINGS))),
        "area_part": (
            area * DAY_PARTS + PART_OF_PERIOD[periods[trip]],
            sparse.kron(60 * smooth + 2 * eye(areas), eye(DAY_PARTS)),
        ),
    }
    penalty = sparse.block_diag([sparse.csr_array(matrix) for _, matrix in effects.values()], format="csr")
    starts = np.cumsum([0] + [matrix.shape[0] for _, matrix in effects.values()])
    columns = np.column_stack([start + index for start, (index, _) in zip(starts, effects.values(), strict=False)])
    design = sparse.csr_array(
        (np.ones(columns.size), columns.ravel(), np.arange(0, columns.size + 1, len(effects))),
        shape=(len(trip), starts[-1]),
    )
    trust = np.where(trips.exact, 1.0, _ZONE_TRIP_WEIGHT if trips.exact.any() else 1.0)
    level = float(np.median(target - np.log(np.bincount(trip, free.data))))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        seconds = free.data * np.exp(np.minimum(level + design @ weights, 20))
        totals = np.bincount(trip, seconds)
        size, slope = _robust(np.log(totals) - target, trust)
        pull = penalty @ weights
        return size + weights @ pull / 2, design.T @ (seconds * (slope / totals)[trip]) + pull

    weights = minimize(loss, np.zeros(starts[-1]), jac=True, method="L-BFGS-B", options={"maxiter": 150}).x
    fitted = dict(zip(effects, np.split(weights, starts[1:-1]), strict=True))
    hourly = level + fitted["hour"][:, None] + fitted["class"] + fitted["hour_class"].reshape(PERIODS, -1)
    by_class = fitted["area"][:, None] + fitted["area_class"].reshape(areas, -1)
    local = np.hstack([by_class, fitted["area_part"].reshape(areas, -1)])
    return Speeds(
        format_version=1,
        hourly=dict(zip(ROAD_CLASSES, _factors(hourly.T), strict=True)),
        years=dict(zip(years.tolist(), _factors(fitted["year"]), strict=True)),
        area_degrees=area_degrees,
        areas=dict(zip(names, _factors(local), strict=True)),
        area_headings=dict(zip(names, _factors(fitted["area_heading"].reshape(areas, -1)), strict=True)),
    )


def _factors(logarithms: np.ndarray) -> list[Any]:
    return np.exp(logarithms).clip(0.01, 100).round(3).tolist()


def _fit_approximation(streets: Streets, trips: pd.DataFrame, metric: str) -> np.ndarray:
    """One speed for each period, by the same loss as the streets."""
    km = np.maximum(distances_km(metric, streets.xy[trips.origin], streets.xy[trips.destination]), 1e-3)
    observed = np.log(km / trips.recorded_s.to_numpy() * 3600)
    periods, ties = trips.period.to_numpy(), _hour_ties()

    def loss(log_kmh: np.ndarray) -> tuple[float, np.ndarray]:
        size, slope = _robust(log_kmh[periods] - observed)
        return size + log_kmh @ ties @ log_kmh / 2, np.bincount(periods, slope, PERIODS) + ties @ log_kmh

    start = np.full(PERIODS, np.median(observed))
    return np.exp(minimize(loss, start, jac=True, method="L-BFGS-B").x).clip(0.1, 200)
