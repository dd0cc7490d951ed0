"""Antenna patterns: the element of 3GPP TR 38.901, and vendors' MSI (Planet) files."""

import functools
import math
import re
from typing import NamedTuple

import numpy as np

from arrayplan.errors import InputError
from arrayplan.units import Floats

DBD_TO_DBI = 2.15


class VendorPattern(NamedTuple):
    """A whole antenna's peak gain, and its two cuts as (degrees, dB below the peak).

    The horizontal cut runs clockwise from the boresight, and the vertical one down from the front horizon.
    """

    name: str
    gain_dbi: float
    horizontal: Floats
    vertical: Floats
    frequency_mhz: tuple[float, ...]
    unit_is_assumed: bool


def pattern_gain(pattern: str, azimuth_deg: float, tilt_deg: float, direction: Floats) -> Floats:
    """Return the linear gain along unit vectors (…, 3), of an antenna turned clockwise from +y and then tilted down."""
    azimuth, tilt = math.radians(azimuth_deg), math.radians(tilt_deg)
    level, up = np.array([math.sin(azimuth), math.cos(azimuth), 0]), np.array([0, 0, 1])
    front, top = math.cos(tilt) * level - math.sin(tilt) * up, math.sin(tilt) * level + math.cos(tilt) * up
    ahead, right, above = (np.einsum("...i,i", direction, axis) for axis in (front, np.cross(front, top), top))
    clockwise_deg, down_deg = np.degrees(np.arctan2(right, ahead)), -np.degrees(np.arcsin(np.clip(above, -1, 1)))
    if pattern == "tr38901":  # Table 7.3-1: 8 dBi, 65° wide both ways, and at most 30 dB down
        gain_db = 8 - np.minimum(12 * (clockwise_deg / 65) ** 2 + 12 * (down_deg / 65) ** 2, 30)
    else:
        gain_db = _vendor_gain_db(parse_msi(pattern), clockwise_deg, down_deg)
    gain: Floats = 10 ** (gain_db / 10)
    return gain


def _vendor_gain_db(pattern: VendorPattern, clockwise_deg: Floats, down_deg: Floats) -> Floats:
    """Add the two cuts. The vertical one is taken from its front half: its back half repeats the front-to-back loss."""
    horizontal_db = _at(pattern.horizontal, clockwise_deg) - pattern.horizontal[:, 1].min()
    loss_db = horizontal_db + _at(pattern.vertical, down_deg)
    gain_db: Floats = pattern.gain_dbi - np.minimum(
        loss_db, max(pattern.horizontal[:, 1].max(), pattern.vertical[:, 1].max())
    )
    return gain_db


def _at(cut: Floats, angle_deg: Floats) -> Floats:
    return np.interp(angle_deg, cut[:, 0], cut[:, 1], period=360)


@functools.lru_cache(maxsize=8)
def parse_msi(text: str) -> VendorPattern:
    """Read an MSI file's text. By the format's rule, a gain with no unit is in dBd."""
    header: dict[str, str] = {}
    cuts: dict[str, list[tuple[float, float]]] = {}
    cut = None
    for number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        if not (words := line.replace(",", ".").split()):
            continue
        if (key := words[0].upper().rstrip(":")) in ("HORIZONTAL", "VERTICAL"):
            cut, header[key] = cuts.setdefault(key, []), "".join(words[1:2]) or "360"
        elif cut is None or key[:1].isalpha():
            header.setdefault(key, " ".join(words[1:]))
        else:
            try:
                angle_deg, loss_db = map(float, words)
            except ValueError:
                raise _fault(f"line {number} is not an angle and a loss") from None
            cut.append((angle_deg, loss_db))
    if not (gain := re.fullmatch(r"([+-]?\d+\.?\d*)\s*\(?(db[id])?\)?", header.get("GAIN", "").lower())):
        raise _fault("it has no GAIN in dBd or dBi")
    if abs(float(gain[1])) > 60:
        raise _fault(f"a gain of {gain[1]} dB is no antenna's")
    return VendorPattern(
        name=header.get("NAME", "")[:100] or "a vendor's antenna",
        gain_dbi=float(gain[1]) + (0 if gain[2] == "dbi" else DBD_TO_DBI),
        horizontal=_cut("HORIZONTAL", cuts, header),
        vertical=_cut("VERTICAL", cuts, header),
        frequency_mhz=tuple(map(float, re.findall(r"\d+\.?\d*", header.get("FREQUENCY", "")))),
        unit_is_assumed=not gain[2],
    )


def _cut(key: str, cuts: dict[str, list[tuple[float, float]]], header: dict[str, str]) -> Floats:
    points = np.array(cuts.get(key, [])).reshape(-1, 2)
    if len(points) < 4 or header[key].removesuffix(".0") != str(len(points)):
        raise _fault(f"its {key} cut is missing or cut off: it has {len(points)} points")
    if not np.isfinite(points).all() or points[:, 1].min() < -1 < 1 < points[:, 1].max():
        raise _fault(f"its {key} cut is not in dB below the peak")
    points[:, 1] = np.abs(points[:, 1])  # some write losses as negative gains
    return points


def pattern_notes(pattern: str, frequency_hz: float) -> list[str]:
    """Return what a user should know of how a vendor's pattern was read."""
    vendor = parse_msi(pattern)
    unit = ", read as dBd because it has no unit" if vendor.unit_is_assumed else ""
    notes = [
        f"The pattern's gain of {vendor.gain_dbi:g} dBi{unit} is the whole array's, so no antenna count multiplies it."
    ]
    if vendor.frequency_mhz and not any(
        0.8 < frequency_hz / (mhz * scale + 1) < 1.25 for mhz in vendor.frequency_mhz for scale in (1e6, 1e9)
    ):
        notes.append(
            f"The pattern is for {vendor.frequency_mhz[0]:g} MHz, and the plan for {frequency_hz / 1e6:g} MHz."
        )
    return notes


def _fault(cause: str) -> InputError:
    return InputError(f"the pattern is not isotropic, tr38901 or a valid MSI file: {cause}.", "pattern")
