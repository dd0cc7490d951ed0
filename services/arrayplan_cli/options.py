"""The options that become `Settings`: their flags, their help, and how their text is read."""

import argparse
import difflib
import re
import tomllib
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from arrayplan import InputError, files
from arrayplan.materials import MATERIALS
from arrayplan.settings import CANDIDATES, COMBININGS, MODELS, PATTERNS, SOLVERS, USER_SETS, VALIDATORS, Settings

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def _number(unit: str = "") -> Callable[[str], float]:
    def parse(text: str) -> float:
        digits = text.strip().lower().removesuffix(unit.lower()).replace("−", "-")
        try:
            return float(digits)
        except ValueError:
            hint = " (write decimals with a point)" if "," in text else ""
            raise argparse.ArgumentTypeError(f"{text!r} is not a number{hint}") from None

    return parse


def numbers(form: str) -> Callable[[str], tuple[float, ...]]:
    """Return a parser for degrees in a form such as "LAT,LON"."""

    def parse(text: str) -> tuple[float, ...]:
        parts = re.split(r"\s*[,;]\s*|\s+", text.strip())
        if len(parts) != len(form.split(",")):
            raise argparse.ArgumentTypeError(f"{text!r} is not {form} in degrees, with a point before the decimals")
        return tuple(map(_number("°"), parts))

    return parse


def _size(text: str) -> tuple[float, float]:
    parts = re.split(r"[x×]", text.lower())
    if len(parts) > 2 or not all(parts):
        raise argparse.ArgumentTypeError(f"{text!r} is not WIDTHxDEPTH in metres, as in 100x80")
    return _number("m")(parts[0]), _number("m")(parts[-1])


def _frequency(text: str) -> float:
    if not (match := re.fullmatch(r"([\d.,e+-]+)\s*([kmg]?)(?:hz)?", text.strip().lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency such as 3.5GHz, 3500MHz or 3.5e9")
    return round(_number()(match[1]) * _PREFIXES[match[2]], 3)


def _count_or_all(text: str) -> float | str:
    return "all" if text.strip().lower() == "all" else _number()(text)


def _pattern(text: str) -> str | Path:
    return text.lower() if text.lower() in PATTERNS else Path(text)


def _angles(text: str) -> tuple[float, ...]:
    return tuple(map(_number("°"), re.split(r"\s*[,;]\s*|\s+", text.strip())))


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is not true or false")
    return text.lower() == "true"


class Option(NamedTuple):
    """A flag and the setting that it sets. `value` names the value, lists the choices, or is "" for a switch."""

    flag: str
    setting: str
    value: str | tuple[str, ...]
    parse: Callable[[str], Any]
    help: str


GROUPS = {
    "map": (
        Option("--layer", "layer", "NAME", str, "the layer with the buildings, where the file has several"),
        Option(
            "--height-field", "height_field", "NAME", str, "the column with the heights, where its name does not tell"
        ),
        Option("--crs", "crs", "CRS", str, "the coordinate system, such as EPSG:2154, where the file names none"),
    ),
    "where": (
        Option("--center", "center", "LAT,LON", numbers("LAT,LON"), "the cell's centre, in WGS 84 degrees"),
        Option("--size", "size_m", "WxD", _size, "the cell's size in metres, east by north"),
        Option("--rotation", "rotation_deg", "DEG", _number("°"), "turn the cell clockwise, to follow its streets"),
    ),
    "cell": (
        Option("--spacing", "spacing_m", "M", _number("m"), "the distance between users"),
        Option("--sites-per-edge", "sites_per_edge", "N|all", _count_or_all, "candidate sites on each edge"),
        Option("--candidates", "candidates", CANDIDATES, str.lower, "where to generate candidate sites"),
        Option("--candidate-spacing", "candidate_spacing_m", "M", _number("m"), "between those not on the edges"),
        Option("--mount-height", "mount_height_m", "M", _number("m"), "theirs: above the roof (3), or the ground (6)"),
        Option("--exclude", "excluded_zones", "FILE", Path, "GeoJSON polygons in which no new array may stand"),
        Option("--serve-area", "serve_area", "FILE", Path, "GeoJSON polygons whose users count; can replace --center"),
        Option("--exclude-water", "exclude_water", "", _truth, "users on mapped water do not count"),
        Option("--demand", "demand", "FILE", Path, "points or polygons with a weight, which coverage then counts"),
        Option("--default-height", "default_height_m", "M", _number("m"), "for a building with no height or levels"),
        Option("--level-height", "level_height_m", "M", _number("m"), "per level, for a building with no height"),
    ),
    "radio": (
        Option("--frequency", "frequency_hz", "F", _frequency, "the carrier, as in 3.5GHz, 3500MHz or 3.5e9"),
        Option("--antennas", "antennas", "N", _number(), "antennas per array"),
        Option("--array-height", "array_height_m", "M", _number("m"), "the arrays' height above ground"),
        Option("--user-height", "user_height_m", "M", _number("m"), "the users' height above ground"),
        Option("--pattern", "pattern", (*PATTERNS, "FILE"), _pattern, "the antenna; FILE is a vendor's MSI file"),
        Option(
            "--azimuth", "azimuths_deg", "DEG,...", _angles, "clockwise from north, to choose from (default: inward)"
        ),
        Option("--tilt", "tilts_deg", "DEG,...", _angles, "below the horizon, to choose from (default: at the centre)"),
        Option("--wall-material", "wall_material", "NAME", str.lower, f"for ray tracing: {', '.join(MATERIALS)}"),
        Option("--ground-material", "ground_material", "NAME", str.lower, "for ray tracing, from the same list"),
    ),
    "model": (
        Option("--model", "model", MODELS, str.lower, "the propagation model that the sites are chosen on"),
        Option("--validate", "validate", VALIDATORS, str.lower, "the ray tracer that checks them"),
        Option("--sionna-rays", "sionna_rays", "N", _number(), "from each site (default: 1,000 for each m² of cell)"),
    ),
    "goal": (
        Option("--coverage", "coverage_percent", "P", _number("%"), "the per cent of users to cover"),
        Option("--min-rx-power", "min_rx_power_dbm", "DBM", _number("dBm"), "what a covered user receives"),
        Option("--users", "users", USER_SETS, str.lower, "who counts: all, or those on an edge or beside a building"),
        Option("--combining", "combining", COMBININGS, str.lower, "whether the arrays' powers or amplitudes add"),
        Option("--arrays", "arrays", "K", _number(), "choose any K of all the sites (default: one for each array)"),
        Option("--max-tx-power", "max_tx_power_dbm", "DBM", _number("dBm"), "find the fewest arrays within this each"),
        Option("--min-distance", "min_distance_m", "M", _number("m"), "the least distance between arrays"),
        Option("--solver", "solver", SOLVERS, str.lower, "the exact search, or the paper's MIP on Gurobi or HiGHS"),
        Option("--time-limit", "time_limit_s", "S", _number("s"), "stop the solver, and report its best and its gap"),
    ),
    "link budget": (
        Option("--bandwidth", "bandwidth_hz", "F", _frequency, "as in 100MHz; any of these replaces --min-rx-power"),
        Option("--noise-figure", "noise_figure_db", "DB", _number("dB"), "the receiver's"),
        Option("--snr", "snr_db", "DB", _number("dB"), "the target signal-to-noise ratio"),
        Option("--fade-margin", "fade_margin_db", "DB", _number("dB"), "for fading and modelling error"),
    ),
}
FLAGS = {option.setting: option.flag for group in GROUPS.values() for option in group} | {"sites": "--sites"}


def add_settings(parser: argparse.ArgumentParser, *wanted: str, without: Collection[str] = ()) -> None:
    """Add the options of whole groups, or of single settings, to a command."""
    defaults = Settings()
    parser.add_argument("--config", metavar="FILE", help="a TOML file of options; those given here win")
    for title, options in GROUPS.items():
        chosen = [o for o in options if (title in wanted or o.setting in wanted) and o.setting not in without]
        if not chosen:
            continue
        group = parser.add_argument_group(title)
        for option in chosen:
            default = getattr(defaults, option.setting)
            if not option.value:
                group.add_argument(option.flag, action="store_true", default=argparse.SUPPRESS, help=option.help)
                continue
            group.add_argument(
                option.flag,
                dest=option.setting,
                type=option.parse,
                metavar=option.value if isinstance(option.value, str) else "|".join(option.value),
                default=argparse.SUPPRESS,
                help=option.help + ("" if default in (None, ()) else f" (default: {_shown(option.setting, default)})"),
            )
        if title == "cell" and "sites" not in without:
            group.add_argument(
                "--sites", metavar="FILE", help="own candidates, with id, array, height: CSV, xlsx, KML, GeoJSON"
            )


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Return the settings that the parsed options give."""
    given = vars(arguments)
    values = read_config(Path(arguments.config)) if arguments.config else {}
    budget = [option.setting for option in GROUPS["link budget"]]
    for rivals in ((["min_rx_power_dbm"], budget), (["sites"], ["candidates"])):
        for typed, overruled in (rivals, rivals[::-1]):
            if any(given.get(setting) is not None for setting in typed):
                values = {setting: value for setting, value in values.items() if setting not in overruled}
    if "sites" in given:
        arguments.sites = arguments.sites or values.get("sites")
    values |= given
    if "min_rx_power_dbm" in values and any(setting in values for setting in budget):
        raise InputError("give either --min-rx-power or a link budget, which adds up to it.")
    if values.get("sites") and values.get("candidates", "edges") != "edges":
        raise InputError("give either --sites or --candidates.")
    return Settings(**{field.name: values[field.name] for field in fields(Settings) if field.name in values})


def read_config(path: Path) -> dict[str, Any]:
    """Return the settings in a TOML file, which names them as options or as settings, in any tables."""
    try:
        document = tomllib.loads(files.read_text(path)[0].rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from error
    options = {key: o for group in GROUPS.values() for o in group for key in (o.setting, o.flag[2:].replace("-", "_"))}
    options["sites"] = Option("--sites", "sites", "FILE", Path, "")
    tables = [value if isinstance(value, dict) else {key: value} for key, value in document.items()]
    values: dict[str, Any] = {}
    for key, value in (item for table in tables for item in table.items()):
        if (option := options.get(name := key.lower().replace("-", "_"))) is None:
            hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, options, 1))
            raise InputError(f"{path.name} sets {key!r}, which is no setting.{hint}")
        if option.setting in values:
            raise InputError(f"{path.name} sets {option.flag[2:]} twice.")
        try:
            values[option.setting] = (
                value if isinstance(value, list) and option.setting != "sites" else option.parse(str(value))
            )
        except argparse.ArgumentTypeError as error:
            raise InputError(f"{key} in {path.name}: {error}.") from error
    return {setting: path.parent / value if isinstance(value, Path) else value for setting, value in values.items()}


def attach_negative_values(words: list[str]) -> list[str]:
    """Join a flag and a value such as -33.9,18.4, which argparse would take for another flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _shown(setting: str, value: Any) -> str:
    if setting == "frequency_hz":
        return f"{value / 1e9:g}GHz"
    if isinstance(value, tuple):
        return "x".join(f"{part:g}" for part in value)
    return f"{value:g}" if isinstance(value, float) else str(value)
