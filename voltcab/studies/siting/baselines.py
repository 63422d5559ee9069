"""Layouts that need no search: one to start from, and those that the answer is measured against."""

import numpy as np
from scipy.spatial import KDTree

from voltcab.checks.errors import InfeasibleError
from voltcab.studies.siting.layouts import Choices, Layout


def baseline(
    choices: Choices, like: Layout, by_demand: bool, rng: np.random.Generator, spend_all: bool = False
) -> Layout:
    """The same ports, in stations of the scenario's usual size, at candidates drawn evenly or by their requests.

    To keep within a budget, it has fewer ports, or larger stations if their number is fixed.
    """
    weights: np.ndarray = np.ones(len(choices.room))
    if by_demand:
        nearest = KDTree(choices.xy).query(choices.world.network.xy()[choices.world.requests.origin])[1]
        weights = np.bincount(nearest, minlength=len(weights)) + 1e-9
    order = np.argsort(rng.exponential(size=len(weights)) / weights)
    stations = choices.world.scenario.stations
    powers, each = (
        sorted((kw for _, kw in like), key=choices.port_costs.__getitem__),
        len(stations.port_kw or ()) or stations.ports,
    )
    while spend_all and choices.ports is None and len(powers) < choices.room.sum():
        if not choices.allows(choices.scattered([powers[0], *powers], each, order)):
            break
        powers.insert(0, powers[0])
    while not choices.allows(layout := choices.scattered(powers, each, order)):
        if choices.ports is None and len(powers) > 1:
            powers.pop(0)
        elif each < len(powers):
            each += 1
        else:
            return choices.scattered(powers, each, order[np.argsort(-choices.room[order], kind="stable")])
    return layout


def allowed_layout(choices: Choices, rng: np.random.Generator) -> Layout:
    """Any layout within the limits, of the cheapest ports. Raises if there is none."""
    kw = min(choices.port_costs, key=choices.port_costs.__getitem__)
    if choices.ports is not None and choices.ports > choices.room.sum():
        raise InfeasibleError(f"The candidates bind: they have room for {choices.room.sum():,} ports. Add some.")
    for ports in [choices.ports] if choices.ports else range(choices.affordable(kw, 1), 0, -1):
        spread = baseline(choices, ((0, kw),) * ports, True, rng)
        packed = choices.scattered([kw] * ports, ports, np.argsort(-choices.room, kind="stable"))
        for layout in (spread, packed):
            if choices.allows(layout):
                return layout
    raise InfeasibleError(f"The budget binds: {choices.budget:,.0f} does not pay for it. Raise it, or lower the costs.")
