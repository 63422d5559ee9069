"""Layouts worth simulating: facility location for a start, then thousands of moves judged by the estimate."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from voltcab.studies.siting.estimate import Estimate
from voltcab.studies.siting.layouts import Choices, Layout, layout_of

EVEN = (1.0, 1.0, 1.0)  # weights for the estimate's parts
_MOST_MOVES = 1200  # from one start


def medians(hours: np.ndarray, count: int, to_others_h: np.ndarray) -> list[int]:
    """The rows that make the columns' total time to their nearest least, added greedily."""
    chosen: list[int] = []
    for _ in range(count):
        totals = np.minimum(hours, to_others_h).sum(axis=1)
        totals[chosen] = np.inf
        chosen.append(int(totals.argmin()))
        to_others_h = np.minimum(to_others_h, hours[chosen[-1]])
    return chosen


class Screen:
    """`per_cost` is the share of the riders that one unit of building cost is worth."""

    def __init__(self, estimate: Estimate, choices: Choices, per_cost: float, rng: np.random.Generator) -> None:
        self.estimate, self.choices, self.per_cost, self.rng = estimate, choices, per_cost, rng
        tree, xy = KDTree(choices.xy), choices.world.network.xy()
        self._neighbours = tree.query(choices.xy, range(1, min(30, len(choices.xy)) + 1))[1]
        self._wanted = tree.query(xy[np.concatenate([estimate.needs, estimate.losses])])[1]
        self.moves = 0

    def worth(self, layout: Layout, weights: ArrayLike) -> float:
        return float(self.estimate.parts(layout) @ weights) - self.per_cost * self.choices.cost(layout)

    def starts(self) -> list[Layout]:
        """From few large stations to many small ones, best first, with each power taking its turn."""
        powers = sorted(self.choices.port_costs)
        ranked = [sorted(set(self._starts(kw)), key=lambda start: (-self.worth(start, EVEN), start)) for kw in powers]
        ranked = sorted(filter(None, ranked), key=lambda starts: -self.worth(starts[0], EVEN))
        return [starts[n] for n in range(max(map(len, ranked), default=0)) for starts in ranked if n < len(starts)]

    def _starts(self, kw: float) -> Iterator[Layout]:
        choices, places = self.choices, len(self.choices.room)
        hours, to_others_h = self.estimate.drive_h[:places], self.estimate.drive_h[places:].min(axis=0, initial=1e3)
        for each in (1, 2, 3, 5, 8, 12):
            count = min(places, math.ceil(choices.affordable(kw, 1) / each))
            while count > 1 and choices.affordable(kw, count) <= (count - 1) * each:
                count -= 1
            if count < 1 or (ports := choices.affordable(kw, count)) < count:
                continue
            chosen = medians(hours, count, to_others_h)
            while choices.room[chosen].sum() < ports:
                chosen = medians(hours, len(chosen) + 1, to_others_h)
            need, counts = (
                np.bincount(hours[chosen].argmin(axis=0), minlength=len(chosen)) + 1,
                np.ones(len(chosen), int),
            )
            while counts.sum() < ports:
                counts[np.where(counts < choices.room[chosen], need / counts, -1).argmax()] += 1
            layout = layout_of([(place, kw) for place, n in zip(chosen, counts, strict=True) for _ in range(n)])
            if choices.allows(layout):
                yield layout

    def improved(self, layout: Layout, weights: ArrayLike, reshape: bool = True, effort: float = 1.0) -> Layout:
        """Without `reshape`, the number of stations and the ports' powers stay as they are."""
        best, tried = self.worth(layout, weights), {layout}
        for _ in range(round(effort * min(_MOST_MOVES, 80 * len(layout), 200_000 // len(layout)))):
            other = self.moved(layout, reshape)
            if other not in tried and self.choices.allows(other):
                tried.add(other)
                if (worth := self.worth(other, weights)) > best:
                    layout, best = other, worth
        self.moves += len(tried) - 1
        return layout

    def moved(self, layout: Layout, reshape: bool = True) -> Layout:
        """One change at random, which may break the limits."""
        ports, counts = list(layout), Counter(place for place, _ in layout)
        move, one, two, far, pick = self.rng.random(5).tolist()
        (place, kw), other = ports[int(one * len(ports))], ports[int(two * len(ports))][0]
        options = self._wanted if far < 0.4 else self._neighbours[place]
        elsewhere, move = int(options[int(pick * len(options))]), move * (1 if reshape else 0.65)
        if move < 0.45:  # a station moves
            taken = not reshape and elsewhere in counts
            return layout if taken else layout_of([(elsewhere if at == place else at, power) for at, power in ports])
        if move < 0.65 and not reshape and counts[place] == 1:
            return layout
        ports.remove((place, kw))
        if move < 0.65:  # a port goes to another station
            ports.append((other, kw))
        elif move < 0.75:  # or opens one
            ports.append((elsewhere, kw))
        elif move < 0.83:  # a station joins another
            ports = [(other if at == place else at, power) for at, power in layout]
        else:  # a port changes its power, goes, or gets a twin
            power = list(self.choices.port_costs)[int(pick * len(self.choices.port_costs))]
            ports += [(place, power)] * (1 if self.choices.ports else int(far * 3))
        return layout_of(ports)
