"""The stages in order."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from arrayplan import files
from arrayplan.environment.cell import Cell, build_cell, surroundings
from arrayplan.environment.maps import MapOptions, read_map
from arrayplan.environment.overlays import framed
from arrayplan.environment.sites import read_site_list
from arrayplan.errors import InputError
from arrayplan.files import PathLike
from arrayplan.optimization import optimize
from arrayplan.optimization.comparisons import with_comparisons
from arrayplan.progress import Progress, no_progress
from arrayplan.propagation import compute_gains, sionna
from arrayplan.propagation.gains import Gains, dump_gains, read_gains
from arrayplan.result import Candidates, Plan, assemble_plan, solved_document, validated_plan
from arrayplan.saved import read_plan
from arrayplan.settings import TRACERS, Settings, check_materials
from arrayplan.validation import validate_placement


def plan(
    map_file: PathLike, settings: Settings, *, sites: PathLike | None = None, progress: Progress = no_progress
) -> Plan:
    """Plan one cell of a map, on candidates from the file `sites` or else generated.

    Raises `InputError` when the input is at fault, and `CoverageError` when no placement reaches the coverage.
    """
    check_engines(settings := framed(settings))
    timings_s: dict[str, float] = {}
    with timed(timings_s, "environment"):
        cell = load_cell(map_file, settings, sites, progress)
    with timed(timings_s, "propagation"):
        gains = compute_gains(cell, cell.sites, settings, progress)
    return plan_on_gains(cell, gains, settings, progress, timings_s)


def plan_on_gains(
    cell: Cell, gains: Gains, settings: Settings, progress: Progress, timings_s: dict[str, float]
) -> Plan:
    """Run the stages that follow the propagation."""
    with timed(timings_s, "optimization"):
        placement = with_comparisons(optimize(gains, settings, progress), cell, gains, settings, progress)
    validation = None
    if settings.validate != "none":
        with timed(timings_s, "validation"):
            chosen = cell.sites.take(placement.sites)
            validation = validate_placement(cell, chosen, placement.transmit_power_dbm, settings, progress)
    return assemble_plan(cell, settings, placement, gains.gain_db[list(placement.sites)], validation, timings_s)


def validate(
    folder: PathLike, *, engine: str = "traced", sionna_rays: int | None = None, progress: Progress = no_progress
) -> Plan:
    """Ray-trace the plan saved in `folder`, and return it with that validation. The folder is left as it is."""
    if engine not in TRACERS:
        raise InputError(f"the engine must be one of {', '.join(TRACERS)}, not {engine!r}.")
    document, settings, cell, chosen = read_plan(Path(folder))
    settings = replace(settings, validate=engine, sionna_rays=sionna_rays or settings.sionna_rays)
    validation = validate_placement(cell, cell.sites.take(chosen), document["transmit_power_dbm"], settings, progress)
    return validated_plan(document, cell, settings, chosen, validation)


def write_gains(
    map_file: PathLike,
    settings: Settings,
    out: PathLike,
    *,
    sites: PathLike | None = None,
    progress: Progress = no_progress,
) -> tuple[str, ...]:
    """Write every candidate site's gain at every user to the .npz file `out`, and return the warnings."""
    cell = load_cell(map_file, settings := framed(settings), sites, progress)
    with files.atomic_output(Path(out)) as stream:
        dump_gains(stream, compute_gains(cell, cell.sites, settings, progress), cell, settings)
    return cell.warnings


def solve(gains_file: PathLike, settings: Settings | None = None, *, progress: Progress = no_progress) -> Plan:
    """Choose the sites on a gains file. Of the settings, only the goal and the number of antennas apply."""
    settings = settings or Settings()
    stored = read_gains(Path(gains_file))
    gains, settings = stored.gains, replace(settings, antennas=1) if stored.has_array_gain else settings
    timings_s: dict[str, float] = {}
    with timed(timings_s, "optimization"):
        placement = optimize(gains, settings, progress)
    candidates = Candidates(gains.site_ids, stored.site_positions, stored.aims_deg)
    return Plan(solved_document(placement, candidates, settings, stored.model, timings_s))


def check_engines(settings: Settings) -> None:
    """Refuse now what the model or the validation would refuse after the earlier stages' work."""
    if {settings.model, settings.validate} & set(TRACERS):
        check_materials(settings)
    if "sionna" in (settings.model, settings.validate):
        sionna.check_usable(settings)


def load_cell(
    map_file: PathLike, settings: Settings, sites: PathLike | None = None, progress: Progress = no_progress
) -> Cell:
    """Read the part of a map that a cell needs, and build the cell."""
    progress("environment", 0, 0)
    site_list = None if sites is None else read_site_list(Path(sites))
    return build_cell(
        read_map(Path(map_file), surroundings(settings, site_list), MapOptions.of(settings), progress=progress),
        settings,
        site_list,
    )


@contextmanager
def timed(timings_s: dict[str, float], stage: str) -> Iterator[None]:
    """Record how long a stage takes."""
    start = time.perf_counter()
    yield
    timings_s[stage] = time.perf_counter() - start
