"""The placement problem, and what a solver makes of it."""

import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from arrayplan.progress import Progress, no_progress
from arrayplan.propagation.gains import Gains
from arrayplan.settings import Settings, users_to_serve
from arrayplan.units import Floats, Floats32, Ints, from_db


@dataclass(frozen=True)
class Problem:
    """Choose one site from each of `groups` so that the `to_serve`-th largest summed gain is greatest.

    That gain is the placement's *value*; the power that it needs is inversely proportional to it.
    """

    gain_db: Floats32  # sites × users that count
    groups: tuple[Ints, ...]  # each array's sites, in rising order
    to_serve: int

    @classmethod
    def of(cls, gains: Gains, settings: Settings) -> Self:
        """Return the problem that the settings pose on the gains."""
        gain_db = gains.gain_db[:, gains.counted(settings)]
        arrays = np.array(gains.site_arrays)
        groups = tuple(np.flatnonzero(arrays == array) for array in dict.fromkeys(gains.site_arrays))
        return cls(gain_db, groups, users_to_serve(settings.coverage_percent, gain_db.shape[1]))

    @cached_property
    def users(self) -> int:
        """The number of users that count."""
        return int(self.gain_db.shape[1])

    def summed_gain(self, sites: tuple[int, ...]) -> Floats:
        """Return each user's linear gain from a placement, in double precision."""
        total: Floats = from_db(self.gain_db[list(sites)]).sum(axis=0)
        return total

    def value(self, sites: tuple[int, ...]) -> float:
        """Return a placement's value."""
        return kth_largest(self.summed_gain(sites), self.to_serve)


class Solution(NamedTuple):
    """A placement, its value, and a value that no placement exceeds."""

    sites: tuple[int, ...]
    value: float
    bound: float
    proven: bool


class Clock:
    """A solver's time limit, and its line to the caller."""

    def __init__(self, limit_s: float | None = None, progress: Progress = no_progress) -> None:
        self._deadline = time.monotonic() + (math.inf if limit_s is None else limit_s)
        self._progress = progress

    def left_s(self) -> float:
        """Return the time left, having given the caller the chance to stop the work."""
        self._progress("optimization", 0, 0)
        return max(0.0, self._deadline - time.monotonic())


def kth_largest(values: NDArray[Any], k: int) -> float:
    """Return the `k`-th largest of `values`, counting from 1."""
    return float(np.partition(values, len(values) - k)[len(values) - k])


def required_power_dbm(summed_gain: Floats, coverage_percent: float, settings: Settings) -> float | None:
    """Return the least power per array that serves `coverage_percent` of the users, or None if no power does.

    `summed_gain` is each user's linear gain from one element of each array.
    """
    weakest_served = kth_largest(summed_gain, users_to_serve(coverage_percent, len(summed_gain)))
    return settings.min_rx_power_dbm - 10 * math.log10(settings.antennas * weakest_served) if weakest_served else None


def power_curve_dbm(summed_gain: Floats, settings: Settings) -> dict[int, float | None]:
    """Return the power per array that a placement needs at each whole coverage from 90 to 100 per cent."""
    return {percent: required_power_dbm(summed_gain, percent, settings) for percent in range(90, 101)}
