"""The commands on single cells."""

import argparse
import json
import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import arrayplan
from arrayplan.settings import TRACERS
from arrayplan_cli.options import add_settings, settings_from
from arrayplan_cli.parsing import MAP_HELP, add_command, add_json, add_map, map_file, output_folder
from arrayplan_cli.serving import connect
from arrayplan_cli.summary import summarize, summarize_map, summarize_study
from arrayplan_cli.terminal import ProgressLine, warn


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
    parser.add_argument(
        "--out", metavar="DIR", type=output_folder, help="write the plan, its report and its GIS layers here"
    )
    add_json(parser)
    parser.add_argument("--server", metavar="HOST:PORT", help="have this planner service do the work")
    add_settings(parser, "map", "where", "cell", "radio", "model", "goal", "link budget")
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
    add_settings(parser, "map", "where", "cell", "radio", "model", "arrays", without=["validate"])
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
    add_settings(parser, "antennas", "goal", "link budget")
    parser.set_defaults(run=_solve)

    parser = add_command(commands, "validate", "ray-trace a saved plan", "DIR", "out --engine sionna --out checked")
    parser.add_argument("folder", metavar="DIR", help="a folder that 'plan --out' wrote")
    parser.add_argument("--engine", choices=TRACERS, default=TRACERS[0], help="the ray tracer (default: %(default)s)")
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=output_folder,
        help="write the validated plan and its report here (default: DIR/validation-ENGINE)",
    )
    add_json(parser)
    add_settings(parser, "sionna_rays")
    parser.set_defaults(run=_validate)

    parser = add_command(
        commands,
        "study",
        "compare the models at each coverage from 90 to 100 per cent, as the paper does",
        "MAP (--center LAT,LON | --cells FILE) --out DIR",
        "city.osm.pbf --cells cells.csv --sites-per-edge 11 --users simplified --out study",
    )
    add_map(parser)
    parser.add_argument("--cells", metavar="FILE", type=Path, help="cells to study: CSV, xlsx, KML or GeoJSON")
    parser.add_argument(
        "--out", metavar="DIR", type=output_folder, required=True, help="write study.csv and the figures here"
    )
    add_settings(parser, "map", "where", "cell", "radio", "model", "goal", "link budget")
    parser.set_defaults(run=_study)

    parser = add_command(commands, "inspect", "tell what a map holds, and name a cell to try", "MAP", "city.osm.pbf")
    parser.add_argument("map", metavar="MAP", help=MAP_HELP)
    add_json(parser)
    add_settings(parser, "map")
    parser.set_defaults(run=_inspect)


def deliver(plan: "arrayplan.Plan", out: Path | None, *, as_json: bool) -> None:
    """Save a plan if asked, and print it with its warnings."""
    if out:
        plan.save(out)
    warn(plan.warnings)
    print(json.dumps(plan.to_dict(), indent=2) if as_json else summarize(plan.to_dict()))
    if out and not as_json:
        print(f"Saved in    {out}")


def _plan(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    with connect(arguments.server) if arguments.server else nullcontext() as client:
        with ProgressLine() as progress:
            make = client.plan if client else arrayplan.plan
            plan = make(
                map_file(arguments, lambda: [settings], progress), settings, sites=arguments.sites, progress=progress
            )
        deliver(plan, arguments.out, as_json=arguments.json)


def _gains(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    with ProgressLine() as progress:
        warnings = arrayplan.write_gains(
            map_file(arguments, lambda: [settings], progress),
            settings,
            arguments.out,
            sites=arguments.sites,
            progress=progress,
        )
    warn(warnings)
    print(f"Wrote the {settings.model} model's gains to {arguments.out}")


def _solve(arguments: argparse.Namespace) -> None:
    with ProgressLine() as progress:
        plan = arrayplan.solve(arguments.gains, settings_from(arguments), progress=progress)
    deliver(plan, None, as_json=arguments.json)


def _validate(arguments: argparse.Namespace) -> None:
    rays = settings_from(arguments).sionna_rays
    with ProgressLine() as progress:
        plan = arrayplan.validate(arguments.folder, engine=arguments.engine, sionna_rays=rays, progress=progress)
    folder = Path(arguments.folder)
    beside = folder / f"validation-{arguments.engine}" if folder.is_dir() and os.access(folder, os.W_OK) else None
    deliver(plan, arguments.out or beside, as_json=arguments.json)


def _study(arguments: argparse.Namespace) -> None:
    from arrayplan.environment.cell_list import read_cell_list
    from arrayplan.study import run_study

    settings = settings_from(arguments)
    with ProgressLine() as progress:
        listed = arguments.cells
        path = map_file(
            arguments, lambda: read_cell_list(listed, settings)[0].values() if listed else [settings], progress
        )
        study = run_study(path, settings, arguments.cells, arguments.sites, progress)
    study.save(arguments.out)
    warn(study.warnings)
    print(summarize_study(study))
    print(f"Saved in {arguments.out}")


def _inspect(arguments: argparse.Namespace) -> None:
    from arrayplan.environment.inspection import inspect_map
    from arrayplan.environment.maps import MapOptions

    with ProgressLine() as progress:
        found = inspect_map(Path(arguments.map), MapOptions.of(settings_from(arguments)), progress)
    warn(found["warnings"])
    print(json.dumps(found, indent=2) if arguments.json else summarize_map(found, arguments.map))
