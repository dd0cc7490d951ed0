"""A site's antenna pattern in each of its orientations, as a table over the directions in which rays leave."""

import functools
import math

import numpy as np

from arrayplan.kernels import subroutine
from arrayplan.patterns import pattern_gain
from arrayplan.units import Floats32

_AZIMUTHS, _RISES = 360, 512  # by the sine of the elevation, which is finest at the horizon, where beams are narrow

ISOTROPIC = np.empty((1, 1, 0), np.float32)


@functools.lru_cache(maxsize=2)
def beam_table(pattern: str, aims_deg: tuple[tuple[float, float], ...]) -> Floats32:
    """Return azimuths × rises × orientations, for (azimuth from the cell's y axis, tilt) pairs."""
    azimuth, rise = np.meshgrid(
        (np.arange(_AZIMUTHS) + 0.5) * 2 * math.pi / _AZIMUTHS,
        (np.arange(_RISES) + 0.5) * 2 / _RISES - 1,
        indexing="ij",
    )
    level = np.sqrt(1 - rise**2)
    directions = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), rise], axis=-1)
    return np.stack([pattern_gain(pattern, *aim, directions).astype(np.float32) for aim in aims_deg], axis=-1)


@subroutine
def azimuth_place(azimuth: float) -> int:
    """Return the table's place for an angle anticlockwise from the x axis."""
    return math.floor(azimuth * _AZIMUTHS / (2 * math.pi)) % _AZIMUTHS


@subroutine
def rise_place(ground_m: float, up_m: float) -> int:
    """Return the table's place for a ray that rises by `up_m` over `ground_m`."""
    return min(int((up_m / math.sqrt(ground_m * ground_m + up_m * up_m + 1e-12) + 1) * _RISES / 2), _RISES - 1)
