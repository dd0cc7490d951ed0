"""The path over several roof edges in turn, for users that no single edge reaches."""

import math

from arrayplan.kernels import subroutine
from arrayplan.propagation.traced.fields import Vector, knife_edge_gain
from arrayplan.propagation.traced.index import Ray, WallIndex, next_wall, ray_between
from arrayplan.units import Floats

MAX_EDGES = 16
MOST_OVER_ROOFS = 1 / 16  # two edges, each just grazed


@subroutine
def over_roofs(
    index: WallIndex, user: Vector, site: Vector, wavelength_m: float, profile: Floats
) -> tuple[float, Vector]:
    """Return the power relative to free space by Deygout's method (ITU-R P.526), or 0 with fewer than two edges.

    With it comes the point where the path meets its first edge from the site.
    `profile` is work space for `MAX_EDGES + 2` points.
    """
    count = _stretch_string(index, user, site, profile)
    if count < 4:
        return 0.0, user
    main, v = _highest_edge(profile, 0, count - 1, wavelength_m)
    gain = knife_edge_gain(v)
    for first, last in ((0, main), (main, count - 1)):
        edge, v = _highest_edge(profile, first, last, wavelength_m)
        if edge >= 0:
            gain *= knife_edge_gain(v)
    share = profile[count - 2, 0] / profile[count - 1, 0]
    return gain, (user[0] + share * (site[0] - user[0]), user[1] + share * (site[1] - user[1]), profile[count - 2, 1])


@subroutine
def _stretch_string(index: WallIndex, user: Vector, site: Vector, profile: Floats) -> int:
    """Fill `profile` with the (distance, height) of the points that a taut string touches. Return their number."""
    ray, end_m = ray_between(user, site)
    profile[0, 0], profile[0, 1] = 0.0, user[2]
    count, from_m, from_z = 1, 0.0, user[2]
    while count <= MAX_EDGES:
        slope, distance_m, edge_m = (site[2] - from_z) / (end_m - from_m), from_m, -1.0
        while True:
            line = Ray(ray.x, ray.y, from_z - slope * from_m, ray.dx, ray.dy, slope)
            distance_m, place = next_wall(index, line, distance_m, end_m)
            if place < 0:
                break
            edge_m, profile[count, 1] = distance_m, index.walls[place].top_m
            slope = (profile[count, 1] - from_z) / (edge_m - from_m) - 1e-9
        if edge_m < 0:
            break
        from_m, from_z = edge_m, profile[count, 1]
        profile[count, 0] = from_m
        count += 1
    profile[count, 0], profile[count, 1] = end_m, site[2]
    return count + 1


@subroutine
def _highest_edge(profile: Floats, first: int, last: int, wavelength_m: float) -> tuple[int, float]:
    """Return the point between two others with the largest Fresnel parameter, and that parameter; or -1."""
    best, detour_m = -1, 0.0
    for point in range(first + 1, last):
        longer_m = _length_m(profile, first, point) + _length_m(profile, point, last) - _length_m(profile, first, last)
        if best < 0 or longer_m > detour_m:
            best, detour_m = point, longer_m
    return best, 2 * math.sqrt(max(detour_m, 0.0) / wavelength_m)


@subroutine
def _length_m(profile: Floats, first: int, last: int) -> float:
    return math.sqrt((profile[last, 0] - profile[first, 0]) ** 2 + (profile[last, 1] - profile[first, 1]) ** 2)
