"""The commands that plan one cell in this process."""

import argparse
import json
from pathlib import Path
from typing import Any

import arrayplan
from arrayplan import files
from arrayplan_cli.options import add_settings, settings_from
from arrayplan_cli.summary import summarize
from arrayplan_cli.terminal import ProgressLine, warn


def add_command(commands: Any, name: str, purpose: str, usage: str, example: str) -> argparse.ArgumentParser:
    """Add a command whose help ends in an example."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        usage=f"%(prog)s {usage} [options]",
        epilog=f"example:\n  arrayplan {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break as soon as a like option is added
    )
    return parser


def add_map(parser: argparse.ArgumentParser) -> None:
    """Add the map argument."""
    parser.add_argument("map", metavar="MAP", help="the buildings: OpenStreetMap XML or PBF, or GeoJSON")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add the flag for output that a program reads."""
    parser.add_argument("--json", action="store_true", help="print one JSON document instead of the summary")


def register(commands: Any) -> None:
    """Add this module's commands."""
    parser = add_command(
        commands,
        "plan",
        "find the sites that cover a cell with the least transmit power",
        "MAP --center LAT,LON",
        "city.osm.pbf --center 60.16651,24.9388 --size 102x98 --out out",
    )
    add_map(parser)
    parser.add_argument("--out", metavar="DIR", type=Path, help="write plan.json, the buildings and a map picture here")
    add_json(parser)
    add_settings(parser, "where", "cell", "radio", "model", "goal")
    parser.set_defaults(run=_plan)

    parser = add_command(
        commands,
        "gains",
        "write every candidate site's gain at every user",
        "MAP --center LAT,LON --out FILE.npz",
        "city.osm.pbf --center 60.16651,24.9388 --out gains.npz",
    )
    add_map(parser)
    parser.add_argument("--out", metavar="FILE.npz", type=Path, required=True, help="the gains file to write")
    add_settings(parser, "where", "cell", "radio", "model")
    parser.set_defaults(run=_gains)

    parser = add_command(
        commands,
        "solve",
        "choose the sites on a gains file, from here or from any other tool",
        "FILE.npz",
        "gains.npz --coverage 99",
    )
    parser.add_argument("gains", metavar="FILE.npz", help="the gains file")
    add_json(parser)
    add_settings(parser, "antennas", "goal")
    parser.set_defaults(run=_solve)


def show(document: dict[str, Any], *, as_json: bool) -> None:
    """Print a plan and its warnings."""
    warn(document["warnings"])
    print(json.dumps(document, indent=2) if as_json else summarize(document))


def _plan(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    if arguments.out:
        files.check_folder(arguments.out)
    with ProgressLine() as progress:
        plan = arrayplan.plan(arguments.map, settings, sites=arguments.sites, progress=progress)
    if arguments.out:
        plan.save(arguments.out)
    show(plan.to_dict(), as_json=arguments.json)
    if arguments.out and not arguments.json:
        print(f"Saved in    {arguments.out}")


def _gains(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    with ProgressLine() as progress:
        warnings = arrayplan.write_gains(
            arguments.map, settings, arguments.out, sites=arguments.sites, progress=progress
        )
    warn(warnings)
    print(f"Wrote the {settings.model} model's gains to {arguments.out}")


def _solve(arguments: argparse.Namespace) -> None:
    with ProgressLine() as progress:
        plan = arrayplan.solve(arguments.gains, settings_from(arguments), progress=progress)
    show(plan.to_dict(), as_json=arguments.json)
