"""Everything that decides a plan, with each default and limit written once."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Any, Literal, cast

from arrayplan import files
from arrayplan.errors import InputError
from arrayplan.materials import MATERIALS, check_band

TRACERS = ("traced", "sionna")
PAPER_MODELS = ("angular", "shortest-path", "euclidean")
MODELS = (*TRACERS, *PAPER_MODELS)
VALIDATORS = (*TRACERS, "none")
SOLVERS = ("exact", "gurobi", "highs")
CANDIDATES = ("edges", "rooftops", "facades", "grid")
PATTERNS = ("isotropic", "tr38901")
COMBININGS = ("non-coherent", "coherent")
USER_SETS = ("all", "simplified")

ASSUMPTIONS = (
    "flat ground",
    "no trees",
    "outdoor users",
    "no interference",
    "checked against a simulator and not against measurements",
)

DEFAULT_ARRAYS = 4
THERMAL_NOISE_DBM_HZ = -174.0

MAX_ARRAYS = 32
MAX_ORIENTATIONS = 72
MAX_TEXT_SETTING = 16 * 2**20
MAX_SIDE_M = 2_000.0
MAX_GRID_NODES = 1_100_000
MAX_LATITUDE = 89.0
MAX_HEIGHT_M = 1_000.0

# The settings that decide each stage's result, given the result before it.
MAP_SETTINGS = ("layer", "height_field", "crs")
OVERLAY_SETTINGS = ("serve_area", "excluded_zones", "demand")
CELL_SETTINGS = (
    *MAP_SETTINGS,
    *OVERLAY_SETTINGS,
    *("center", "size_m", "rotation_deg", "spacing_m", "exclude_water", "default_height_m", "level_height_m"),
    *("sites_per_edge", "candidates", "candidate_spacing_m", "mount_height_m", "array_height_m"),
    *("pattern", "azimuths_deg", "tilts_deg"),
)
GAINS_SETTINGS = (
    "model",
    "frequency_hz",
    "user_height_m",
    "pattern",
    "wall_material",
    "ground_material",
    "sionna_rays",
)
GOAL_SETTINGS = (
    *("antennas", "combining", "coverage_percent", "users", "arrays", "max_tx_power_dbm", "min_distance_m"),
    *("min_rx_power_dbm", "bandwidth_hz", "noise_figure_db", "snr_db", "fade_margin_db", "solver", "time_limit_s"),
)
VALIDATION_SETTINGS = ("validate", *GAINS_SETTINGS, *GOAL_SETTINGS)

_CHOICES = {
    "wall_material": tuple(MATERIALS),
    "ground_material": tuple(MATERIALS),
    "model": MODELS,
    "candidates": CANDIDATES,
    "combining": COMBININGS,
    "validate": VALIDATORS,
    "solver": SOLVERS,
    "users": USER_SETS,
}
# setting: (name in a message, least, most, unit)
_RANGES = {
    "rotation_deg": ("rotation", -360.0, 360.0, "degrees"),
    "spacing_m": ("spacing", 0.01, 100.0, "m"),
    "default_height_m": ("default height", 0.1, MAX_HEIGHT_M, "m"),
    "level_height_m": ("level height", 0.1, 100.0, "m"),
    "frequency_hz": ("frequency", 1e6, 1e12, "Hz (write the unit, as in 3.5GHz)"),
    "array_height_m": ("array height", 0.1, MAX_HEIGHT_M, "m"),
    "user_height_m": ("user height", 0.1, MAX_HEIGHT_M, "m"),
    "candidate_spacing_m": ("candidates' spacing", 0.5, 1000.0, "m"),
    "mount_height_m": ("mounting height", 0.1, MAX_HEIGHT_M, "m"),
    "bandwidth_hz": ("bandwidth", 1e3, 1e11, "Hz (write the unit, as in 100MHz)"),
    "noise_figure_db": ("noise figure", 0.0, 50.0, "dB"),
    "snr_db": ("target SNR", -50.0, 80.0, "dB"),
    "fade_margin_db": ("fade margin", 0.0, 80.0, "dB"),
    "max_tx_power_dbm": ("most power per array", -200.0, 200.0, "dBm"),
    "min_distance_m": ("least distance", 0.0, 10_000.0, "m"),
    "time_limit_s": ("time limit", 1e-6, 1e7, "s"),
    "min_rx_power_dbm": ("least received power", -200.0, 50.0, "dBm"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The cell, the radio, the model and the goal. docs/cli.md explains each setting.

    `center` is (latitude, longitude) and `size_m` is (east, north). A value out of range raises `InputError`.
    `pattern`, `serve_area`, `excluded_zones` and `demand` take a `Path`, and then hold the file's content as text.
    """

    layer: str | None = None
    height_field: str | None = None
    crs: str | None = None

    center: tuple[float, float] | None = None
    size_m: tuple[float, float] = (100.0, 100.0)
    rotation_deg: float = 0.0

    spacing_m: float = 1.0
    sites_per_edge: int | Literal["all"] = 21
    candidates: str = "edges"
    candidate_spacing_m: float = 10.0
    mount_height_m: float | None = None
    excluded_zones: str | os.PathLike[str] | None = None
    serve_area: str | os.PathLike[str] | None = None
    exclude_water: bool = False
    demand: str | os.PathLike[str] | None = None
    default_height_m: float = 15.0
    level_height_m: float = 3.0

    frequency_hz: float = 3.5e9
    antennas: int = 16
    array_height_m: float = 30.0
    user_height_m: float = 1.5
    pattern: str | os.PathLike[str] = "isotropic"
    azimuths_deg: tuple[float, ...] = ()
    tilts_deg: tuple[float, ...] = ()
    wall_material: str = "concrete"
    ground_material: str = "concrete"

    model: str = "traced"
    validate: str = "traced"
    sionna_rays: int | None = None

    coverage_percent: float = 96.0
    min_rx_power_dbm: float = -94.0
    users: str = "all"
    bandwidth_hz: float | None = None
    noise_figure_db: float | None = None
    snr_db: float | None = None
    fade_margin_db: float | None = None
    combining: str = "non-coherent"
    arrays: int | None = None
    max_tx_power_dbm: float | None = None
    min_distance_m: float = 0.0
    solver: str = "exact"
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            if (value := getattr(self, field)) not in choices:
                raise InputError(f"{field} must be one of {', '.join(choices)}, not {value!r}.", field)
        for field in MAP_SETTINGS:
            if (value := getattr(self, field)) is not None and not (isinstance(value, str) and len(value) < 10_000):
                raise InputError(f"{field} must be a name, not {str(value)[:50]!r}.", field)
        for field, limits in _RANGES.items():
            if getattr(self, field) is not None or getattr(Settings, field) is not None:
                self._set(field, _within(getattr(self, field), field, *limits))
        for field in ("pattern", *OVERLAY_SETTINGS):
            self._set(field, _text(getattr(self, field), field))
        self._check_antenna()
        if self.arrays is not None:
            self._set("arrays", _count(self.arrays, "arrays", "number of arrays", MAX_ARRAYS))
        if not isinstance(self.exclude_water, bool):
            raise InputError(f"exclude_water must be true or false, not {self.exclude_water!r}.", "exclude_water")
        if budget := link_budget_db(self):
            self._set("min_rx_power_dbm", round(sum(budget.values()), 6))
        self._set("antennas", _count(self.antennas, "antennas", "antennas per array"))
        if self.sionna_rays is not None:
            self._set("sionna_rays", int(_within(self.sionna_rays, "sionna_rays", "ray count", 1e4, 1e10, "a site")))
        if self.sites_per_edge != "all":
            self._set("sites_per_edge", _count(self.sites_per_edge, "sites_per_edge", "sites per edge"))
        self._set("coverage_percent", _coverage(self.coverage_percent))
        if self.center is not None:
            self._set("center", _center(self.center))
        self._set("size_m", _size(self.size_m, self.spacing_m))

    @property
    def is_pool(self) -> bool:
        """Whether the arrays are chosen from all sites alike, and not one from each array's own."""
        return self.arrays is not None or self.max_tx_power_dbm is not None or self.candidates != "edges"

    def _check_antenna(self) -> None:
        for field, name, most in (("azimuths_deg", "azimuth", 360.0), ("tilts_deg", "tilt", 90.0)):
            angles = getattr(self, field)
            angles = angles if isinstance(angles, list | tuple) else [angles]
            self._set(field, tuple(_within(angle, field, name, -most, most, "degrees") for angle in angles))
            if angles and self.pattern == "isotropic":
                raise InputError(f"an isotropic antenna has no {name}: choose a pattern.", field)
        if max(1, len(self.azimuths_deg)) * max(1, len(self.tilts_deg)) > MAX_ORIENTATIONS:
            raise InputError(f"azimuths × tilts may be at most {MAX_ORIENTATIONS}.", "azimuths_deg")
        if self.pattern not in PATTERNS:
            from arrayplan.patterns import parse_msi

            parse_msi(str(self.pattern))
            self._set("antennas", 1)  # a vendor's gain is that of the whole array

    def _set(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)


def settings_to_dict(settings: Settings) -> dict[str, Any]:
    """Return the settings as JSON values."""
    return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(settings).items()}


def settings_from_dict(values: Mapping[str, Any]) -> Settings:
    """Return the settings that `settings_to_dict` gave `values` for."""
    if unknown := sorted(set(values) - {field.name for field in fields(Settings)}):
        raise InputError(f"this version of arrayplan has no setting called {unknown[0]!r}.", unknown[0])
    return Settings(**values)


def link_budget_db(settings: Settings) -> dict[str, float] | None:
    """Return the terms that add up to the power that a user needs, in dBm, if any of them is set."""
    terms = {name: getattr(settings, name) for name in ("noise_figure_db", "snr_db", "fade_margin_db")}
    if settings.bandwidth_hz is None and set(terms.values()) == {None}:
        return None
    noise_dbm = THERMAL_NOISE_DBM_HZ + 10 * math.log10(settings.bandwidth_hz or 100e6)
    return {"thermal_noise_dbm": noise_dbm} | {name: value or 0.0 for name, value in terms.items()}


def check_materials(settings: Settings) -> None:
    """Refuse to ray-trace outside the materials' bands."""
    for name in (settings.wall_material, settings.ground_material):
        check_band(name, settings.frequency_hz)


def users_to_serve(coverage_percent: float, users: int) -> int:
    """Return how many of `users` the coverage asks for, in decimal arithmetic: 0.07 × 100 exceeds 7 in floats."""
    return math.ceil(Fraction(str(coverage_percent)) * users / 100)


def nodes_along(side_m: float, spacing_m: float) -> int:
    """Return the number of grid nodes along a side, both ends included."""
    return math.floor(side_m / spacing_m + 1e-9) + 1


def _number(value: Any, field: str, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(cast(float, value)) < 1e300:
        raise InputError(f"the {name} must be a finite number, not {value!r}.", field)
    return float(value)


def _within(value: Any, field: str, name: str, least: float, most: float, unit: str) -> float:
    number = _number(value, field, name)
    if not least <= number <= most:
        raise InputError(f"the {name} must be from {least:g} to {most:g} {unit}, not {number:g}.", field)
    return number


def _count(value: Any, field: str, name: str, most: int = 100_000) -> int:
    number = _number(value, field, name)
    if not (number.is_integer() and 1 <= number <= most):
        raise InputError(f"the {name} must be a whole number from 1 to {most:,}, not {number:g}.", field)
    return int(number)


def _text(value: Any, field: str) -> str | None:
    """Return a setting that may be given as a file. Text is never taken for a path, because it may be a request's."""
    if isinstance(value, os.PathLike) and field == "pattern":
        value = "\n".join(files.read_text(Path(value))[0].splitlines())
    elif isinstance(value, os.PathLike):
        from arrayplan.environment.overlays import overlay_text

        value = overlay_text(Path(value), field)
    if value is not None and not (isinstance(value, str) and 0 < len(value) <= MAX_TEXT_SETTING):
        raise InputError(f"{field} must be a file, or its text, of 1 to {MAX_TEXT_SETTING:,} characters.", field)
    return value


def _pair(value: Any, field: str, meaning: str) -> tuple[float, float]:
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{field} must be two numbers, {meaning}, not {value!r}.", field)
    return _number(value[0], field, field), _number(value[1], field, field)


def _coverage(value: Any) -> float:
    percent = _number(value, "coverage_percent", "coverage")
    if not 1 < percent <= 100:
        hint = f" Did you mean {100 * percent:g}?" if 0 < percent <= 1 else ""
        message = f"the coverage is in per cent, above 1 and at most 100, not {percent:g}.{hint}"
        raise InputError(message, "coverage_percent")
    return percent


def _center(value: Any) -> tuple[float, float]:
    lat, lon = _pair(value, "center", "latitude and longitude")
    if abs(lat) > MAX_LATITUDE or abs(lon) > 180:
        swapped = abs(lon) <= MAX_LATITUDE and abs(lat) <= 180
        hint = f"\n--center takes LAT,LON: did you mean {lon},{lat}?" if swapped else ""
        limits = f"latitude within ±{MAX_LATITUDE:g}° and a longitude within ±180°"
        raise InputError(f"the centre {lat}, {lon} needs a {limits}.{hint}", "center")
    return lat, lon


def _size(value: Any, spacing_m: float) -> tuple[float, float]:
    width, depth = _pair(value, "size_m", "metres east and north")
    size = f"{width:g} × {depth:g} m"
    if min(width, depth) < spacing_m:
        raise InputError(f"a size of {size} is less than the grid spacing of {spacing_m:g} m.", "size_m")
    if max(width, depth) > MAX_SIDE_M:
        raise InputError(f"a cell of {size} is past the size limit of {MAX_SIDE_M:,.0f} m a side.", "size_m")
    nodes = nodes_along(width, spacing_m) * nodes_along(depth, spacing_m)
    if nodes > MAX_GRID_NODES:
        enough = math.ceil(105 * spacing_m * math.sqrt(nodes / MAX_GRID_NODES)) / 100
        raise InputError(
            f"a cell of {size} at {spacing_m:g} m spacing has {nodes:,} grid nodes, past the limit of "
            f"{MAX_GRID_NODES:,}.\nUse a spacing of {enough:g} m or more, or a smaller cell.",
            "spacing_m",
        )
    return width, depth
