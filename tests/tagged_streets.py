"""The grid city as OpenStreetMap ways, some of them closed, one-way or with their own limits."""

from cities import grid_graph

# A street, its tags, and its limits there and back; None where cars may not drive.
TAGGED = [
    ((111, 112), {"access": "no"}, (None, None)),
    ((113, 114), {"access": "psv;emergency"}, (None, None)),
    ((121, 122), {"highway": "busway"}, (None, None)),
    ((123, 124), {"oneway": "reversible"}, (None, None)),
    ((131, 132), {"access": "no", "motor_vehicle": "yes"}, (30, 30)),
    ((133, 134), {"maxspeed:forward": "50"}, (50, 30)),
    ((141, 142), {"oneway": "-1", "maxspeed:backward": "20"}, (None, 20)),
    ((143, 144), {"junction": "roundabout"}, (30, None)),
]


def tagged_ways():
    special = {ends: tags for ends, tags, _ in TAGGED}
    usual = {"highway": "residential", "maxspeed": "30"}
    return [([a, b], usual | special.get((a, b), {})) for a, b in grid_graph().edges() if a < b]


def limits_by_edge(streets):
    ends = zip(streets.node_ids[streets.tail].tolist(), streets.node_ids[streets.head].tolist(), strict=True)
    return dict(zip(ends, streets.limit_kmh.tolist(), strict=True))
