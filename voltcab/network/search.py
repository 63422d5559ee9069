"""Compiled walks along routes and nearest-item searches. They are the inner loop of a run."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

NONE = -1
NODE_BITS = 22  # a heap key is milliseconds above a node number
# Columns of the table of items on a road graph.
AT, NEXT, PREVIOUS, STEP, LAST_STEP = range(5)
# Columns of the table of items on a plane.
FROM_X, FROM_Y, TO_X, TO_Y, START_S, END_S, PRESENT = range(7)


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder to keep compiled code in
        return numba.njit(function)


@_compiled
def _lot(item: int, now_s: float) -> int:
    """Breaks ties the same way in every run, yet favours no item.

    By number alone, the same cars would always leave a station first while the others stood there full.
    """
    mixed = (item * 0x2545F491 + int(now_s * 1000) % 0x7FFFFFFF * 0x1B873593) & 0xFFFFFFFF
    for _ in range(2):
        mixed = ((mixed >> 16) ^ mixed) * 0x45D9F3B & 0xFFFFFFFF
    return mixed


@_compiled
def _rank(found: np.ndarray, size: int, item: int, seconds: float, km: float, now_s: float) -> int:
    """Insert an item into the sorted first `size` rows, pushing out the last when they are full."""
    row = size
    while row > 0 and found[row - 1, 1] >= seconds:
        if found[row - 1, 1] == seconds and _lot(int(found[row - 1, 0]), now_s) < _lot(item, now_s):
            break
        if row < len(found):
            for column in range(3):
                found[row, column] = found[row - 1, column]
        row -= 1
    if row < len(found):
        found[row, 0], found[row, 1], found[row, 2] = item, seconds, km
    return min(size + 1, len(found))


@_compiled
def move(items: np.ndarray, first_at: np.ndarray, item: int, node: int) -> None:
    """Take an item out of its node's linked list and put it into another's, or none."""
    old, after, before = items[item, AT], items[item, NEXT], items[item, PREVIOUS]
    if old != NONE:
        if before == NONE:
            first_at[old] = after
        else:
            items[before, NEXT] = after
        if after != NONE:
            items[after, PREVIOUS] = before
    items[item, AT] = node
    if node != NONE:
        items[item, NEXT], items[item, PREVIOUS] = first_at[node], NONE
        if first_at[node] != NONE:
            items[first_at[node], PREVIOUS] = item
        first_at[node] = item


@_compiled
def walk(
    edges: np.ndarray, edge_ms: np.ndarray, edge_km: np.ndarray, start_s: float, now_s: float
) -> tuple[int, float, float]:
    """How many edges a car has begun by now, and their seconds and km."""
    begun, ms, km = 0, 0, 0.0
    while begun < len(edges) and start_s + ms / 1000 < now_s:
        ms += edge_ms[edges[begun]]
        km += edge_km[edges[begun]]
        begun += 1
    return begun, ms / 1000, km


@_compiled
def total(edges: np.ndarray, amounts: np.ndarray) -> float:
    found = 0.0
    for edge in edges:
        found += amounts[edge]
    return found


@_compiled
def lay_path(
    edges: np.ndarray,
    edge_ms: np.ndarray,
    heads: np.ndarray,
    items: np.ndarray,
    path_nodes: np.ndarray,
    path_s: np.ndarray,
    item: int,
    start_s: float,
) -> None:
    """Note which nodes a moving item passes, and when."""
    ms = 0
    for step, edge in enumerate(edges):
        ms += edge_ms[edge]
        path_nodes[item, step], path_s[item, step] = heads[edge], start_s + ms / 1000
    items[item, STEP], items[item, LAST_STEP] = 0, len(edges) - 1


@_compiled
def advance(
    items: np.ndarray,
    first_at: np.ndarray,
    ready_s: np.ndarray,
    due_s: np.ndarray,
    path_nodes: np.ndarray,
    path_s: np.ndarray,
    now_s: float,
) -> None:
    """List each moving item at the next node it will reach."""
    for item in range(len(due_s)):
        if due_s[item] < now_s:
            step, last = items[item, STEP], items[item, LAST_STEP]
            while step < last and path_s[item, step] < now_s:
                step += 1
            items[item, STEP] = step
            ready_s[item] = path_s[item, step]
            due_s[item] = ready_s[item] if step < last else np.inf
            move(items, first_at, item, path_nodes[item, step])


@_compiled
def _push(heap: np.ndarray, size: int, key: int) -> None:
    while size > 0 and heap[(size - 1) >> 1] > key:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = key


@_compiled
def _sink_last(heap: np.ndarray, size: int) -> None:
    key, slot = heap[size], 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += heap[child + 1] < heap[child]  # without a branch; past the end stands the key itself
        if heap[child] >= key:
            break
        heap[slot] = heap[child]
        slot = child
    heap[slot] = key


@_compiled
def _rank_items_at(
    found: np.ndarray,
    size: int,
    items: np.ndarray,
    item: int,
    ready_s: np.ndarray,
    drive_s: float,
    km: float,
    now_s: float,
    within_s: float,
) -> int:
    """Rank `item` and the others in its node's list."""
    while item != NONE:
        seconds = drive_s + max(0.0, ready_s[item] - now_s)
        if seconds <= within_s:
            size = _rank(found, size, item, seconds, km, now_s)
        item = items[item, NEXT]
    return size


@_compiled
def nearest_on_roads(
    first_arc: np.ndarray,
    arcs: np.ndarray,
    arc_km: np.ndarray,
    items: np.ndarray,
    first_at: np.ndarray,
    ready_s: np.ndarray,
    labels: np.ndarray,
    heap: np.ndarray,
    trail: np.ndarray,
    stamp: int,
    source: int,
    count: int,
    now_s: float,
    within_s: float,
) -> tuple[np.ndarray, int]:
    """Dijkstra, stopped once no unseen item can beat the `count` best; and how many nodes it settled.

    `arcs` holds (far node, ms). `labels` holds (stamp, ms, km) for each node; a fresh stamp saves clearing it.
    `trail` gets the settled nodes in order, as (node, seconds, km).
    """
    found, size, settled = np.empty((count, 3)), 0, 0
    labels[source, 0], labels[source, 1], labels[source, 2] = stamp, 0.0, 0.0
    heap[0], queued = source, 1
    while queued:
        ms, node = heap[0] >> NODE_BITS, heap[0] & ((1 << NODE_BITS) - 1)
        queued -= 1
        _sink_last(heap, queued)
        if ms > labels[node, 1]:
            continue
        seconds, km = ms / 1000, labels[node, 2]
        if seconds > within_s or (size == count and seconds > found[count - 1, 1]):
            break
        trail[settled, 0], trail[settled, 1], trail[settled, 2] = node, seconds, km
        settled += 1
        if first_at[node] != NONE:
            size = _rank_items_at(found, size, items, first_at[node], ready_s, seconds, km, now_s, within_s)
        for arc in range(first_arc[node], first_arc[node + 1]):
            other, reach = arcs[arc, 0], ms + arcs[arc, 1]
            if labels[other, 0] != stamp or reach < labels[other, 1]:
                labels[other, 0], labels[other, 1], labels[other, 2] = stamp, reach, km + arc_km[arc]
                _push(heap, queued, (reach << NODE_BITS) | other)
                queued += 1
    return found[:size], settled


@_compiled
def nearest_on_trail(
    trail: np.ndarray,
    items: np.ndarray,
    first_at: np.ndarray,
    ready_s: np.ndarray,
    count: int,
    now_s: float,
    within_s: float,
) -> np.ndarray:
    """The same answer from an earlier search's trail, at a fiftieth of the cost."""
    found, size = np.empty((count, 3)), 0
    for step in range(len(trail)):
        seconds, item = trail[step, 1], first_at[int(trail[step, 0])]
        if seconds > within_s or (size == count and seconds > found[count - 1, 1]):
            break
        if item != NONE:
            size = _rank_items_at(found, size, items, item, ready_s, seconds, trail[step, 2], now_s, within_s)
    return found[:size]


@_compiled
def nearest_in_table(
    table: np.ndarray, present: np.ndarray, node: int, count: int, now_s: float, within_s: float
) -> np.ndarray:
    """`table[node, item]` is (seconds, km)."""
    found, size = np.empty((count, 3)), 0
    for item in range(len(present)):
        if present[item] and table[node, item, 0] <= within_s:
            size = _rank(found, size, item, table[node, item, 0], table[node, item, 1], now_s)
    return found[:size]


@_compiled
def nearest_on_plane(
    items: np.ndarray,
    x: float,
    y: float,
    grid: bool,
    pace_s: float,
    count: int,
    now_s: float,
    within_s: float,
) -> np.ndarray:
    found, size = np.empty((count, 3)), 0
    for item in range(len(items)):
        if not items[item, PRESENT]:
            continue
        east, north = items[item, TO_X], items[item, TO_Y]
        start_s, end_s = items[item, START_S], items[item, END_S]
        if start_s < end_s and now_s < end_s:
            done = max(0.0, now_s - start_s) / (end_s - start_s)
            east = items[item, FROM_X] + done * (east - items[item, FROM_X])
            north = items[item, FROM_Y] + done * (north - items[item, FROM_Y])
        km = abs(east - x) + abs(north - y) if grid else np.sqrt((east - x) ** 2 + (north - y) ** 2)
        seconds = km * pace_s + max(0.0, start_s - now_s)
        if seconds <= within_s and (size < count or seconds <= found[count - 1, 1]):
            size = _rank(found, size, item, seconds, km, now_s)
    return found[:size]
