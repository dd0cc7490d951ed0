"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

import arrayplan
from arrayplan import files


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


def output_folder(text: str) -> Path:
    """Return a folder that results can be written to, so that no work is done in vain."""
    try:
        files.check_folder(Path(text))
    except arrayplan.InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def add_map(parser: argparse.ArgumentParser) -> None:
    """Add the map argument."""
    parser.add_argument("map", metavar="MAP", help="the buildings: OpenStreetMap XML or PBF, or GeoJSON")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add the flag for output that a program reads."""
    parser.add_argument("--json", action="store_true", help="print one JSON document instead of the summary")
