"""Where along the streets one could build."""

import numpy as np
import shapely

from voltcab.network.streets import ROAD_CLASSES, Streets

_SMALLEST, _LARGEST = 0.25, 6.0  # of the usual block's area; beyond are traffic islands, and parks or water
_SQUARE = 0.7  # of the rectangle around it; roads that fork in a park enclose triangles


def buildable_nodes(streets: Streets) -> np.ndarray:
    """Intersections at a corner of an ordinary block, and on no highway, tunnel or bridge.

    A graph does not say where its parks are, but the roads through one enclose no block.
    """
    apart = streets.road_class == ROAD_CLASSES.index("highway")
    if len(streets.off_ground):
        apart = apart | streets.off_ground
    nodes = np.setdiff1d(np.arange(len(streets.lon)), [streets.tail[apart], streets.head[apart]])
    ends = np.unique(np.sort(np.column_stack([streets.tail, streets.head])[~apart], axis=1), axis=0)
    lines = shapely.multilinestrings(shapely.linestrings(streets.xy[ends[ends[:, 0] < ends[:, 1]]]))
    blocks = shapely.get_parts(shapely.polygonize([shapely.node(lines)]))
    if len(blocks):
        areas = shapely.area(blocks)
        # Weighing by perimeter keeps the many slivers between carriageways from setting the usual size.
        usual = np.quantile(areas, 0.5, weights=shapely.length(blocks), method="inverted_cdf")
        filling = areas / shapely.area(shapely.oriented_envelope(blocks))
        ordinary = shapely.STRtree(
            blocks[(areas >= _SMALLEST * usual) & (areas <= _LARGEST * usual) & (filling > _SQUARE)]
        )
        nodes = nodes[np.unique(ordinary.query(shapely.points(streets.xy[nodes]), "dwithin", 1e-6)[0])]
    return nodes if len(nodes) else streets.kerb_nodes
