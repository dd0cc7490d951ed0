"""Rays off the walls and the ground.

Walls are vertical, so a ray's track on the map does not depend on how steeply it falls. One narrow *tube* in azimuth
therefore stands for all its rays: it carries an interval of falls (metres down per metre of track). At each wall the
shallow rays clear the roof, and the steep ones reflect. The ground is a mirror, so a ray that bounces simply falls on
to the user's image below it. Each tube adds its power to the users' squares where its rays land.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from arrayplan.kernels import kernel, subroutine
from arrayplan.propagation.traced.fields import Complexes, Vector, fresnel, power, reflect
from arrayplan.propagation.traced.index import Ray, WallIndex, is_clear, next_wall
from arrayplan.propagation.traced.survey import SQUARE_M
from arrayplan.propagation.traced.walls import Records
from arrayplan.units import Bools, Floats

LEG = np.dtype(
    [
        *[(name, "f8") for name in ("x", "y", "dx", "dy")],  # where the tube has come to, and its direction
        ("track_m", "f8"),  # its length so far
        *[(name, "f8") for name in ("least_fall", "most_fall")],
        *[(name, "f8") for name in ("wall_track_m", "wall_along", "wall_across")],  # the reflection that began the leg
    ]
)

_STEEPEST = 1e6
_PIECE_GROWTH = 1.2  # reflection losses are interpolated over pieces of track that lengthen it by this factor
_LEAST_PIECE_M = 1.0


class Canvas(NamedTuple):
    """The user grid, with the power that has landed in each node's square, times the area that it landed on."""

    west_m: float
    south_m: float
    spacing_m: float
    landed: Floats  # rows × columns; in units of (λ/4π)²
    divided: Bools  # rows × columns: a building cuts the square in two


class Launch(NamedTuple):
    """A site's tubes, and what they reflect from."""

    site: Vector
    user_height_m: float
    tubes: int
    walls: Complexes
    ground: Complexes


@kernel
def trace_tubes(index: WallIndex, launch: Launch, legs: Records, canvas: Canvas) -> None:
    """Add every reflected ray to the canvas. A tube reflects from walls up to `len(legs) − 1` times."""
    for tube in range(launch.tubes):
        azimuth = (tube + 0.5) * 2 * math.pi / launch.tubes
        leg = legs[0]
        leg.x, leg.y, leg.dx, leg.dy = launch.site[0], launch.site[1], math.cos(azimuth), math.sin(azimuth)
        leg.track_m, leg.most_fall = 0.0, _STEEPEST
        leg.least_fall = 0.0 if launch.site[2] > launch.user_height_m else -_STEEPEST
        depth = 0
        while depth >= 0:
            depth = _advance(index, launch, legs, depth, canvas)


@subroutine
def _advance(index: WallIndex, launch: Launch, legs: Records, depth: int, canvas: Canvas) -> int:
    """Take the leg at `depth` to its next wall. Return the depth to go on at: deeper if some of it reflects."""
    leg, height_m = legs[depth], launch.site[2]
    if leg.least_fall >= leg.most_fall:
        return depth - 1
    lowest = Ray(leg.x, leg.y, height_m - leg.most_fall * leg.track_m, leg.dx, leg.dy, -leg.most_fall)
    distance_m, place = next_wall(index, lowest, 0.0, math.inf)
    along = across = foot_m = top_m = 0.0
    if place >= 0:
        wall = index.walls[place]
        wx, wy, foot_m, top_m = wall.bx - wall.ax, wall.by - wall.ay, wall.foot_m, wall.top_m
        length_m = math.sqrt(wx * wx + wy * wy)
        along, across = -(leg.dx * wx + leg.dy * wy) / length_m, (leg.dx * wy - leg.dy * wx) / length_m
    if across <= 0 and foot_m == 0:  # over open ground, not a roof
        _land(index, launch, legs, depth, distance_m, canvas)
    if place < 0:
        return depth - 1
    leg.x, leg.y, leg.track_m = leg.x + leg.dx * distance_m, leg.y + leg.dy * distance_m, leg.track_m + distance_m
    # Steeper rays would be back above the users' height, after their bounce, before they could reach the cell.
    steepest = (height_m + launch.user_height_m) / (leg.track_m + _distance_to_canvas_m(canvas, leg.x, leg.y))
    steepest = min(steepest, leg.most_fall, (height_m - foot_m) / leg.track_m if foot_m else _STEEPEST)
    clearing = (height_m - top_m) / leg.track_m
    leg.most_fall = min(steepest, clearing)
    if across >= 0 or depth + 1 == len(legs):
        return depth
    new = legs[depth + 1]
    new.x, new.y, new.track_m = leg.x, leg.y, leg.track_m
    new.least_fall, new.most_fall = max(leg.least_fall, clearing), steepest
    new.wall_track_m, new.wall_along, new.wall_across = leg.track_m, along, across
    cos, sin = along * along - across * across, -2 * along * across  # of the turn
    new.dx, new.dy = leg.dx * cos - leg.dy * sin, leg.dx * sin + leg.dy * cos
    return depth + 1


@subroutine
def _bounds_m(canvas: Canvas) -> tuple[float, float, float, float]:
    rows, columns = canvas.landed.shape
    east_m, north_m = canvas.west_m + (columns - 1) * canvas.spacing_m, canvas.south_m + (rows - 1) * canvas.spacing_m
    return canvas.west_m - SQUARE_M, canvas.south_m - SQUARE_M, east_m + SQUARE_M, north_m + SQUARE_M


@subroutine
def _distance_to_canvas_m(canvas: Canvas, x: float, y: float) -> float:
    west_m, south_m, east_m, north_m = _bounds_m(canvas)
    return math.sqrt(max(west_m - x, 0.0, x - east_m) ** 2 + max(south_m - y, 0.0, y - north_m) ** 2)


@subroutine
def _land(index: WallIndex, launch: Launch, legs: Records, depth: int, length_m: float, canvas: Canvas) -> None:
    """Add the rays that reach the users' height within the next `length_m` of a leg, before and after a bounce."""
    leg = legs[depth]
    west_m, south_m, east_m, north_m = _bounds_m(canvas)
    to_west, to_east = (west_m - leg.x) / leg.dx, (east_m - leg.x) / leg.dx
    to_south, to_north = (south_m - leg.y) / leg.dy, (north_m - leg.y) / leg.dy
    enters_m = leg.track_m + max(0.0, min(to_west, to_east), min(to_south, to_north))
    leaves_m = leg.track_m + min(length_m, max(to_west, to_east), max(to_south, to_north))
    for bounces in range(1 if depth == 0 else 0, 2):  # the direct ray is traced with its diffraction instead
        drop_m = launch.site[2] + (launch.user_height_m if bounces else -launch.user_height_m)
        steep, shallow = (leg.most_fall, leg.least_fall) if drop_m > 0 else (-leg.least_fall, -leg.most_fall)
        if steep <= 0:
            continue
        start_m = max(enters_m, abs(drop_m) / steep)
        end_m = min(leaves_m, abs(drop_m) / shallow if shallow > 0 else math.inf)
        if start_m >= end_m:
            continue
        kept = _power_kept(launch, legs, depth, start_m, drop_m, bounces)
        while start_m < end_m:
            next_m = min(end_m, max(start_m * _PIECE_GROWTH, start_m + _LEAST_PIECE_M))
            next_kept = _power_kept(launch, legs, depth, next_m, drop_m, bounces)
            _paint(index, canvas, leg, (start_m, next_m), (kept, next_kept), drop_m, 2 * math.pi / launch.tubes)
            start_m, kept = next_m, next_kept


@subroutine
def _power_kept(launch: Launch, legs: Records, depth: int, track_m: float, drop_m: float, bounces: int) -> float:
    """Return the share of its power that a vertically polarised ray keeps, if it lands after `track_m`."""
    path_m = math.sqrt(track_m * track_m + drop_m * drop_m) + 1e-12
    level, rise = track_m / path_m, -drop_m / path_m
    bounce_m = track_m * launch.site[2] / drop_m if bounces else math.inf
    field = (1.0 + 0j, 0j)
    for step in range(1, depth + 2):
        if bounce_m < (legs[step].wall_track_m if step <= depth else math.inf):
            te, tm = fresnel(launch.ground, rise)
            field, rise, bounce_m = (field[0] * tm, field[1] * te), -rise, math.inf
        if step <= depth:
            field = reflect(field, launch.walls, legs[step].wall_along * level, legs[step].wall_across * level, rise)
    return power(field)


@subroutine
def _paint(
    index: WallIndex,
    canvas: Canvas,
    leg: Any,
    span_m: tuple[float, float],
    kept: tuple[float, float],
    drop_m: float,
    tube_angle: float,
) -> None:
    """Share a piece of a tube among the squares that it overlaps, stepping along the grid axis nearer its own.

    Neighbouring tubes share their borders, so together they fill each square exactly.
    """
    eastward = abs(leg.dx) >= abs(leg.dy)
    u, v, du, dv = leg.x - canvas.west_m, leg.y - canvas.south_m, leg.dx, leg.dy
    lines, steps = canvas.landed.shape
    if not eastward:
        u, v, du, dv, lines, steps = v, u, dv, du, steps, lines
    u, v = u - du * leg.track_m, v - dv * leg.track_m  # the site's image
    first_u, last_u = u + du * span_m[0], u + du * span_m[1]
    first_u, last_u = min(first_u, last_u), max(first_u, last_u)
    half_m, per_m, track_per_u = SQUARE_M / 2, 1 / canvas.spacing_m, 1 / du
    spread, change = tube_angle * abs(track_per_u) / 2, (kept[1] - kept[0]) / (span_m[1] - span_m[0])
    for step in range(max(0, math.ceil((first_u - half_m) * per_m)), min(steps, int((last_u + half_m) * per_m) + 1)):
        node_u = step * canvas.spacing_m
        low_u, high_u = max(first_u, node_u - half_m), min(last_u, node_u + half_m)
        track_m = ((low_u + high_u) / 2 - u) * track_per_u
        gain = (kept[0] + change * (track_m - span_m[0])) / (track_m * track_m + drop_m * drop_m + 1e-2)
        gain *= max(high_u - low_u, 0.0)
        middle_v = v + dv * track_m
        low_v, high_v = middle_v - spread * track_m, middle_v + spread * track_m
        for line in range(max(0, math.ceil((low_v - half_m) * per_m)), min(lines, int((high_v + half_m) * per_m) + 1)):
            node_v = line * canvas.spacing_m
            row, column = (np.uint64(line), np.uint64(step)) if eastward else (np.uint64(step), np.uint64(line))
            if canvas.divided[row, column]:
                node = canvas.west_m + column * canvas.spacing_m, canvas.south_m + row * canvas.spacing_m, 0.0
                ahead_m = track_m - leg.track_m
                if not is_clear(index, node, (leg.x + leg.dx * ahead_m, leg.y + leg.dy * ahead_m, 0.0)):
                    continue
            canvas.landed[row, column] += gain * max(min(high_v, node_v + half_m) - max(low_v, node_v - half_m), 0.0)
