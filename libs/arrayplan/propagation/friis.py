"""Free-space gain over a distance: the paper's Eq. 5, for one antenna element."""

import math

import numpy as np

from arrayplan.settings import Settings
from arrayplan.units import SPEED_OF_LIGHT_M_S, Floats


def free_space_gain(ground_distance_m: Floats, site_height_m: float, settings: Settings) -> Floats:
    """Return the linear gain, which is zero at an infinite distance.

    Friis holds in the far field only, so a user within a wavelength of the array counts as a wavelength away.
    """
    wavelength_m = SPEED_OF_LIGHT_M_S / settings.frequency_hz
    squared_m2 = ground_distance_m**2 + (site_height_m - settings.user_height_m) ** 2
    gain: Floats = (wavelength_m / (4 * math.pi)) ** 2 / np.maximum(squared_m2, wavelength_m**2)
    return gain
