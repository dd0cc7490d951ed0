"""Write district.geojson: an invented old town, with terraced blocks, courtyards, a church square and a park."""

import json
import math
import random
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely
from shapely.ops import substring

from arrayplan.environment.frame import Frame

CENTER = (50.0, 10.0)
STREETS_M = (-215, -150, -82, -18, 44, 112, 175, 235)
SQUARE, PARK, TOWER = (3, 3), (5, 2), (1, 4)

Building = tuple[shapely.Polygon, dict[str, object]]


def terrace(block: shapely.Polygon, chance: random.Random) -> Iterator[Building]:
    """Line a block with houses, leaving a gap now and then."""
    free = block.difference(block.buffer(-chance.uniform(11, 14), join_style="mitre"))
    fronts = []
    for side in map(shapely.LineString, pairwise(block.exterior.coords)):
        plots = round(side.length / 20)
        cuts = [(i + chance.uniform(-0.15, 0.15)) / plots for i in range(1, plots)]
        fronts += [substring(side, start, end, normalized=True) for start, end in pairwise([0, *cuts, 1])]
    for front in fronts:
        plot = front.buffer(14.5, cap_style="flat")
        house = max(shapely.get_parts(plot & free), key=lambda part: part.area).buffer(-1, join_style="mitre")
        free -= plot
        levels, known = chance.randint(3, 7), chance.random()
        if house.area > 25 and chance.random() > 0.1:
            tags = {"height": 3 * levels + 2.5} if known < 0.5 else {"building:levels": levels} if known < 0.9 else {}
            yield house.buffer(1, join_style="mitre").simplify(0.1), {"building": "apartments", **tags}


def district(chance: random.Random) -> Iterator[Building]:
    """Fill the blocks between slightly crooked streets."""
    crossings = np.array([[(x, y) for y in STREETS_M] for x in STREETS_M], float)
    crossings += np.reshape([chance.uniform(-7, 7) for _ in range(crossings.size)], crossings.shape)
    for i, j in np.ndindex(len(STREETS_M) - 1, len(STREETS_M) - 1):
        corners = [crossings[i, j], crossings[i + 1, j], crossings[i + 1, j + 1], crossings[i, j + 1]]
        block = shapely.Polygon(corners).buffer(-chance.uniform(4.5, 8), join_style="mitre")
        x, y = block.centroid.coords[0]
        if (i, j) == SQUARE:
            yield shapely.box(x - 8, y - 2, x + 18, y + 12), {"building": "church", "height": 19}
            yield shapely.box(x - 15, y + 1.5, x - 8, y + 8.5), {"building": "church", "height": 42}
        elif (i, j) == TOWER:
            yield shapely.Point(x, y).buffer(16, quad_segs=3), {"building": "office", "height": 55}
        elif (i, j) != PARK:
            yield from terrace(block, chance)


def main() -> None:
    """Write the file, one building a line."""
    frame, features = Frame(CENTER, math.degrees(0.3)), []
    for footprint, tags in district(random.Random(7)):
        shape = shapely.transform(shapely.orient_polygons(footprint), lambda xy: frame.to_lonlat(xy).round(7))
        feature = {"type": "Feature", "properties": tags, "geometry": shape.__geo_interface__}
        features.append(json.dumps(feature, separators=(",", ":")))
    text = '{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n"
    Path(__file__).with_name("district.geojson").write_text(text)


if __name__ == "__main__":
    main()
