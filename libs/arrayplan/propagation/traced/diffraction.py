"""The direct ray, and the rays that bend at one roof edge or corner."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arrayplan.kernels import kernel, subroutine
from arrayplan.propagation.traced.fields import Complexes, Vector, diffract, power
from arrayplan.propagation.traced.index import WallIndex, is_clear
from arrayplan.propagation.traced.rooftops import over_roofs
from arrayplan.propagation.traced.survey import Views
from arrayplan.propagation.traced.walls import Records
from arrayplan.units import Floats, Ints

SPOT_M = 0.25
"""An edge is divided into spots of this length, and whether the site lights a spot is found only once."""

SIGHT = np.dtype([(name, "f8") for name in ("tangent", "normal", "axis", "radius")])
"""A point in an edge's frame: along its first face, off that face, along the edge, and from the edge."""

_UNKNOWN, _LIT, _DARK = 0, 1, 2
_OFF_EDGE_M = 0.002  # sight lines start this far out, clear of the edge's own faces


class Edges(NamedTuple):
    """The edges, who may see them, and their physics."""

    records: Records
    spot_starts: Ints
    views: Views
    tables: tuple[Complexes, Complexes]  # Fresnel and transition
    wavelength_m: float
    negligible: float  # an edge is skipped if it can add no more than this share to a user's power


class Work(NamedTuple):
    """Work space for one site."""

    sights: Records  # the site as each edge sees it; its radius is 0 where the site is behind both faces
    spots: NDArray[np.int8]  # zeros
    profile: Floats


@kernel
def add_direct_and_diffracted(
    index: WallIndex, edges: Edges, site: Vector, users_xy: Floats, user_height_m: float, work: Work, gain: Floats
) -> None:
    """Add to each user's `gain`, which holds its reflected rays, in units of (λ/4π)²."""
    for number in range(len(edges.records)):
        sight = work.sights[number]
        sight.tangent, sight.normal, sight.axis = _in_frame(edges.records[number], site)
        outside = _is_outside(edges.records[number], sight.tangent, sight.normal)
        sight.radius = math.sqrt(sight.tangent**2 + sight.normal**2) if outside else 0.0
    for i in range(len(users_xy)):
        user = users_xy[i, 0], users_xy[i, 1], user_height_m
        direct_m = math.sqrt((site[0] - user[0]) ** 2 + (site[1] - user[1]) ** 2 + (site[2] - user[2]) ** 2)
        free_space = 1 / max(direct_m, edges.wavelength_m) ** 2
        lit = is_clear(index, user, site)
        direct = free_space if lit else 0.0
        least = edges.negligible * (gain[i] + direct)
        for entry in range(edges.views.starts[i], edges.views.starts[i + 1]):
            number = np.uint64(edges.views.edges[entry])
            if work.sights[number].radius:
                added, kept = _edge_ray(index, edges, work, number, site, user, direct_m if lit else 0.0, least)
                gain[i] += added
                direct *= kept
        gain[i] += direct
        if not lit:
            gain[i] = max(gain[i], free_space * over_roofs(index, user, site, edges.wavelength_m, work.profile))


@subroutine
def _in_frame(edge: Any, point: Vector) -> Vector:
    x, y, z = point[0] - edge.x, point[1] - edge.y, point[2] - edge.z
    return x * edge.tx + y * edge.ty + z * edge.tz, x * edge.nx + y * edge.ny, x * edge.ex + y * edge.ey + z * edge.ez


@subroutine
def _is_outside(edge: Any, tangent: float, normal: float) -> bool:
    """Return whether a point is in front of either face."""
    return bool((normal > 0) | (tangent * edge.sin_opening - normal * edge.cos_opening > 0))


@subroutine
def _beside(edge: Any, along_m: float) -> Vector:
    """Return a point on the edge, moved out along the sum of its faces' normals."""
    tangent, normal = _OFF_EDGE_M * edge.sin_opening, _OFF_EDGE_M * (1 - edge.cos_opening)
    x = edge.x + along_m * edge.ex + tangent * edge.tx + normal * edge.nx
    y = edge.y + along_m * edge.ey + tangent * edge.ty + normal * edge.ny
    return x, y, edge.z + along_m * edge.ez + tangent * edge.tz


@subroutine
def _edge_ray(
    index: WallIndex, edges: Edges, work: Work, number: Any, site: Vector, user: Vector, direct_m: float, least: float
) -> tuple[float, float]:
    """Return the power that an edge adds to a user, and the share of the direct ray that it leaves.

    `direct_m` is the direct ray's length, or 0 in shadow. Powers add, except where the edge is in the direct ray's
    first Fresnel zone: there the two add as fields, so that a shadow's edge is smooth.
    """
    edge, sight = edges.records[number], work.sights[number]
    tangent, normal, axis = _in_frame(edge, user)
    radius = math.sqrt(tangent * tangent + normal * normal)
    share = sight.radius / (sight.radius + radius)
    along_m = sight.axis + (axis - sight.axis) * share  # on Keller's cone
    if not ((along_m >= 0) & (along_m < edge.length_m) & _is_outside(edge, tangent, normal)):
        return 0.0, 1.0
    spots = edges.spot_starts[number + np.uint64(1)] - edges.spot_starts[number]
    spot = min(int(along_m / edge.length_m * spots), spots - 1)
    place = edges.spot_starts[number] + spot
    if work.spots[place] == _DARK:
        return 0.0, 1.0
    path_m = math.sqrt((sight.radius + radius) ** 2 + (axis - sight.axis) ** 2)
    wavenumber = 2 * math.pi / edges.wavelength_m
    spreading = 1 / (2 * math.pi * wavenumber * sight.radius * radius * path_m)
    zone = 2 * (path_m - direct_m) / edges.wavelength_m if direct_m else 1.0  # 1 at the first Fresnel zone's rim
    if zone >= 1 and spreading * _most_power(edge, sight, tangent / radius, normal / radius) < least:
        return 0.0, 1.0
    if work.spots[place] == _UNKNOWN:
        is_lit = is_clear(index, _beside(edge, (spot + 0.5) * edge.length_m / spots), site)
        work.spots[place] = _LIT if is_lit else _DARK
    if work.spots[place] == _DARK or not is_clear(index, user, _beside(edge, along_m)):
        return 0.0, 1.0

    arrival_m = path_m * share
    ray = -sight.tangent / arrival_m, -sight.normal / arrival_m, (along_m - sight.axis) / arrival_m
    beta, phi = _vertical_polarisation(edge, ray)
    leaving = math.atan2(-normal, -tangent) + math.pi
    kl = wavenumber * sight.radius * radius / path_m
    own, reflected = diffract((complex(beta), complex(phi)), edge, ray, leaving, kl, direct_m > 0, edges.tables)
    own_power, reflected_power = spreading * power(own), spreading * power(reflected)
    if zone < 1:
        like_direct = (own[0] * beta + own[1] * phi) * cmath.exp(-1j * math.pi * zone)
        interference = 2 * like_direct.real * math.sqrt(spreading) * direct_m * (1 - zone * zone)
        if interference < 0:
            return reflected_power, max(1 + interference + own_power * direct_m**2, 0.0)
    return own_power + reflected_power, 1.0


@subroutine
def _most_power(edge: Any, sight: Any, cos_leaving: float, sin_leaving: float) -> float:
    """Return a rough bound on the power of `diffract`, from the angles to the shadow and reflection boundaries."""
    cos_arriving, sin_arriving = sight.tangent / sight.radius, sight.normal / sight.radius
    cos_sum = cos_leaving * cos_arriving - sin_leaving * sin_arriving
    sin_sum = sin_leaving * cos_arriving + cos_leaving * sin_arriving
    cos_twice, sin_twice = 2 * edge.cos_opening**2 - 1, 2 * edge.sin_opening * edge.cos_opening
    nearest = min(
        cos_leaving * cos_arriving + sin_leaving * sin_arriving, cos_sum, cos_sum * cos_twice + sin_sum * sin_twice
    )
    return float(1 / max(1 + nearest, 1e-12))


@subroutine
def _vertical_polarisation(edge: Any, ray: Vector) -> tuple[float, float]:
    """Return the (β, φ) components of the array's field, for a ray in an edge's frame."""
    if edge.ez:
        return 1.0, 0.0
    beta, phi = -ray[0] * ray[2], ray[1]  # a roof edge's first face runs straight down
    norm = math.sqrt(beta * beta + phi * phi)
    return (beta / norm, phi / norm) if norm > 1e-9 else (0.0, 1.0)
