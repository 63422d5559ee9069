"""Compiled searches for the nearest cars and stations. They are the inner loop of a run.

Each writes its answer into `found`, quickest first, and returns how many it found.
"""

import numpy as np

from voltcab.network.compiling import compiled, fields, inlined
from voltcab.network.labels import Labels, km_backwards, time_ms

Arrays = tuple[np.ndarray, ...]  # that always go together
NONE = -1
_LONG_TRAIL = 150  # nodes
_NODE_BITS = 22  # a heap key is milliseconds above a node number

# An item is listed `at` a node, among the others there. A moving one is listed at the next node that it will reach.
ITEM = fields(
    at="i4", wanted_at="i4", next="i4", previous="i4", ready_s="f8", step="i4", last_step="i4", mover="i4", changed="?"
)
MOVER = fields(item="i4", due_s="f8")  # when it passes the node that it is listed at
STEP = fields(node="i4", ms="i4")  # the end of a street, and the time that it takes
PASSING = fields(node="i4", at_s="f8")
ARC = fields(far="i4", ms="i4", km="f8")
# A node's `ms` and `km` count while its `stamp` is the search's. Its trail is what the last search from it settled.
NODE = fields(ms="i8", km="f8", stamp="i4", first_arc="i4", end_arc="i4")
TRAIL = fields(start="i4", end="i4", beyond_s="f8", age="i8")
SETTLED = fields(node="i4", ms="i4", km="f8")
SEARCHER = fields(stamp="i8", age="i8", used="i8")  # trails of another age are void; `used` counts what they hold
KNOWN = fields(start="i4", seconds="f8")  # an item's time to a node; `start` tells from where, and in which period
_LISTED = fields(item="i4", node="i4", wait_s="f8")
WAY = fields(seconds="f8", km="f8")
PLANE_ITEM = fields(from_x="f8", from_y="f8", to_x="f8", to_y="f8", start_s="f8", end_s="f8", present="?")


@compiled
def _lot(item: int, now_s: float) -> int:
    """Breaks ties the same way in every run, yet favours no item.

    By number alone, the same cars would always leave a station first while the others stood there full.
    """
    mixed = (item * 0x2545F491 + int(now_s * 1000) % 0x7FFFFFFF * 0x1B873593) & 0xFFFFFFFF
    for _ in range(2):
        mixed = ((mixed >> 16) ^ mixed) * 0x45D9F3B & 0xFFFFFFFF
    return mixed


@inlined
def _rank(found: np.ndarray, count: int, size: int, item: int, seconds: float, km: float, now_s: float) -> int:
    """Insert an item into the sorted first `size` rows, pushing out the last when there are `count`."""
    row = size
    while row > 0 and found[row - 1].seconds >= seconds:
        if found[row - 1].seconds == seconds and _lot(found[row - 1].item, now_s) < _lot(item, now_s):
            break
        if row < count:
            found[row] = found[row - 1]
        row -= 1
    if row < count:
        found[row].item, found[row].seconds, found[row].km = item, seconds, km
    return min(size + 1, count)


@inlined
def _relist(items: np.ndarray, first_at: np.ndarray, number: int) -> None:
    """Take an item out of its node's linked list and put it into that of the node it wants, or none."""
    item = items[number]
    if item.at == item.wanted_at:
        return
    if item.at != NONE:
        if item.previous == NONE:
            first_at[item.at] = item.next
        else:
            items[item.previous].next = item.next
        if item.next != NONE:
            items[item.next].previous = item.previous
    item.at = item.wanted_at
    if item.at != NONE:
        item.next, item.previous = first_at[item.at], NONE
        if item.next != NONE:
            items[item.next].previous = number
        first_at[item.at] = number


@compiled
def lay_path(edges: np.ndarray, steps: np.ndarray, paths: np.ndarray, number: int, start_s: float) -> None:
    """Note which nodes a moving item passes, and when."""
    ms = 0
    for place, edge in enumerate(edges):
        ms += steps[edge].ms
        paths[number, place].node, paths[number, place].at_s = steps[edge].node, start_s + ms / 1000


@compiled
def catch_up(listing: Arrays, motion: Arrays, changes: int, moving: int, now_s: float) -> int:
    """List the changed and the moving items where they now are, and return how many still move."""
    items, first_at = listing
    changed, movers, paths = motion
    for number in changed[:changes]:
        item = items[number]
        item.changed = False
        _relist(items, first_at, number)
        if item.mover == NONE and item.step <= item.last_step:
            item.mover, moving = moving, moving + 1
        if item.mover != NONE:
            movers[item.mover].item, movers[item.mover].due_s = number, -np.inf
    for place in range(moving - 1, -1, -1):
        if movers[place].due_s < now_s:
            number = movers[place].item
            item = items[number]
            while item.step <= item.last_step and item.ready_s < now_s:
                item.wanted_at, item.ready_s = paths[number, item.step].node, paths[number, item.step].at_s
                item.step += 1
            _relist(items, first_at, number)
            movers[place].due_s = item.ready_s
            if item.step > item.last_step:
                moving -= 1
                movers[place] = movers[moving]
                items[movers[place].item].mover = place
                item.mover = NONE
    return moving


@inlined
def _push(heap: np.ndarray, size: int, key: int) -> None:
    while size > 0 and heap[(size - 1) >> 1] > key:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = key


@inlined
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


@compiled
def nearest_on_roads(
    memory: Arrays, listing: Arrays, found: np.ndarray, source: int, count: int, now_s: float, within_s: float
) -> int:
    """Dijkstra, stopped once no unseen item can beat the `count` best.

    If the source's trail reaches far enough, it gives the same answer at a fiftieth of the cost.
    """
    searcher, nodes, arcs, heap, trails, settled = memory
    items, first_at = listing
    own, trail, size, limit_s = searcher[0], trails[source], 0, within_s
    if trail.age == own.age:
        for place in range(trail.start, trail.end):
            here = settled[place]
            drive_s = here.ms / 1000
            if drive_s > limit_s:
                return size
            number = first_at[here.node]
            while number != NONE:
                seconds = drive_s + max(0.0, items[number].ready_s - now_s)
                if seconds <= limit_s:
                    size = _rank(found, count, size, number, seconds, here.km, now_s)
                    limit_s = found[count - 1].seconds if size == count else within_s
                number = items[number].next
        if trail.beyond_s > limit_s or trail.beyond_s == np.inf:
            return size

    if own.used + len(nodes) > len(settled):
        own.age, own.used = own.age + 1, 0
    own.stamp += 1
    trail.age, trail.start, trail.beyond_s = own.age, own.used, np.inf
    nodes[source].stamp, nodes[source].ms, nodes[source].km = own.stamp, 0, 0.0
    heap[0], queued, size, limit_s, stamp, used = source, 1, 0, within_s, own.stamp, own.used
    while queued:
        ms, node = heap[0] >> _NODE_BITS, heap[0] & ((1 << _NODE_BITS) - 1)
        queued -= 1
        _sink_last(heap, queued)
        if ms > nodes[node].ms:
            continue
        drive_s, km = ms / 1000, nodes[node].km
        if drive_s > limit_s:
            trail.beyond_s = drive_s
            break
        settled[used].node, settled[used].ms, settled[used].km = node, ms, km
        used += 1
        number = first_at[node]
        while number != NONE:
            seconds = drive_s + max(0.0, items[number].ready_s - now_s)
            if seconds <= limit_s:
                size = _rank(found, count, size, number, seconds, km, now_s)
                limit_s = found[count - 1].seconds if size == count else within_s
            number = items[number].next
        for arc in range(nodes[node].first_arc, nodes[node].end_arc):
            far, reach = nodes[arcs[arc].far], ms + arcs[arc].ms
            if far.stamp != stamp or reach < far.ms:
                far.stamp, far.ms, far.km = stamp, reach, km + arcs[arc].km
                _push(heap, queued, (reach << _NODE_BITS) | arcs[arc].far)
                queued += 1
    if (size < count or used - own.used > _LONG_TRAIL) and ms < 2**31:
        trail.end = own.used = used
    else:  # it would only push more useful memory out of the processor's cache
        trail.age = NONE
    return size


@compiled
def nearest_to_each(
    memory: Arrays,
    listing: Arrays,
    found: np.ndarray,
    sources: np.ndarray,
    count: int,
    now_s: float,
    within_s: np.ndarray,
) -> np.ndarray:
    """The answers stand one after the other."""
    sizes, done = np.empty(len(sources), np.int64), 0
    for n, source in enumerate(sources):
        sizes[n] = nearest_on_roads(memory, listing, found[done:], source, count, now_s, within_s[n])
        done += sizes[n]
    return sizes


@compiled
def nearest_by_labels(
    labels: Labels,
    memory: Arrays,
    found: np.ndarray,
    targets: np.ndarray,
    count: int,
    period: int,
    now_s: float,
    within_s: np.ndarray,
    km_per_s: float,
) -> tuple[np.ndarray, int]:
    """The same answers for items that travel, from each item's own time; and how many were found in all.

    With `km_per_s`, a way's km are taken from its time. Without, they are exact, or -1 are found if routes tie.
    A rider waits through many searches while most cars stay listed where they are, so `known` keeps their times.
    """
    places, shallowest, times = labels[:3]
    items, node_of_slot, known, row_of_node, node_of_row, rows_given = memory
    listed, present = np.empty(len(items), _LISTED), 0
    for number in range(len(items)):
        if items[number].at != NONE:
            car, present = listed[present], present + 1
            car.item, car.node = number, node_of_slot[items[number].at]
            car.wait_s = max(0.0, items[number].ready_s - now_s)
    sizes, done = np.empty(len(targets), np.int64), 0
    for n, target in enumerate(targets):
        if not 0 <= target < len(places):
            raise IndexError("There is no such node.")
        row = row_of_node[target]
        if node_of_row[row] != target:  # it takes over the oldest row
            row = row_of_node[target] = rows_given[0] % len(known)
            node_of_row[row], rows_given[0] = target, rows_given[0] + 1
            for way in known[row]:
                way.start = NONE
        own, size, limit_s = found[done:], 0, within_s[n]
        for place in range(present):
            car = listed[place]
            way, start = known[row, car.item], car.node + period * len(places)
            if way.start != start:
                if car.wait_s > limit_s:
                    continue
                way.start, way.seconds = start, time_ms(places, shallowest, times, car.node, target) / 1000
            if way.seconds + car.wait_s <= limit_s:
                size = _rank(own, count, size, car.item, way.seconds + car.wait_s, way.seconds * km_per_s, now_s)
                limit_s = own[count - 1].seconds if size == count else within_s[n]
        if not km_per_s:
            for place in range(size):
                own[place].km = km_backwards(labels, node_of_slot[items[own[place].item].at], target)
                if own[place].km < 0:
                    return sizes, -1
        sizes[n] = size
        done += sizes[n]
    return sizes, done


@compiled
def note_ways(nodes: np.ndarray, slots: np.ndarray, ways: np.ndarray, item: int) -> None:
    """Copy a search of the whole network into an item's column."""
    for node, slot in enumerate(slots):
        ways[node, item].seconds, ways[node, item].km = nodes[slot].ms / 1000, nodes[slot].km


@compiled
def nearest_in_table(
    ways: np.ndarray, present: np.ndarray, found: np.ndarray, node: int, count: int, now_s: float, within_s: float
) -> int:
    """`ways[node, item]` is the way between them."""
    size, limit_s = 0, within_s
    for item in range(len(present)):
        if present[item] and ways[node, item].seconds <= limit_s:
            size = _rank(found, count, size, item, ways[node, item].seconds, ways[node, item].km, now_s)
            limit_s = found[count - 1].seconds if size == count else within_s
    return size


@compiled
def nearest_on_plane(
    items: np.ndarray,
    found: np.ndarray,
    x: float,
    y: float,
    grid: bool,
    pace_s: float,
    count: int,
    now_s: float,
    within_s: float,
) -> int:
    size, limit_s = 0, within_s
    for number in range(len(items)):
        item = items[number]
        if not item.present:
            continue
        east, north = item.to_x, item.to_y
        if item.start_s < item.end_s and now_s < item.end_s:
            done = max(0.0, now_s - item.start_s) / (item.end_s - item.start_s)
            east, north = item.from_x + done * (east - item.from_x), item.from_y + done * (north - item.from_y)
        km = abs(east - x) + abs(north - y) if grid else np.sqrt((east - x) ** 2 + (north - y) ** 2)
        seconds = km * pace_s + max(0.0, item.start_s - now_s)
        if seconds <= limit_s:
            size = _rank(found, count, size, number, seconds, km, now_s)
            limit_s = found[count - 1].seconds if size == count else within_s
    return size
