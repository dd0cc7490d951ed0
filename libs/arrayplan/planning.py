"""The stages in order."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arrayplan import files
from arrayplan.environment.cell import Cell, build_cell, surroundings
from arrayplan.environment.maps import read_map
from arrayplan.environment.sites import read_site_list
from arrayplan.files import PathLike
from arrayplan.optimization import optimize
from arrayplan.progress import Progress, no_progress
from arrayplan.propagation import compute_gains
from arrayplan.propagation.gains import dump_gains, read_gains
from arrayplan.report.scene import Scene
from arrayplan.result import Plan, array_entries, plan_document
from arrayplan.settings import Settings


def plan(
    map_file: PathLike, settings: Settings, *, sites: PathLike | None = None, progress: Progress = no_progress
) -> Plan:
    """Plan one cell of a map, on candidates from the file `sites` or else on the cell's edges.

    Raises `InputError` when the input is at fault, and `CoverageError` when no placement reaches the coverage.
    """
    timings_s: dict[str, float] = {}
    with timed(timings_s, "environment"):
        cell = load_cell(map_file, settings, sites, progress)
    with timed(timings_s, "propagation"):
        gains = compute_gains(cell, cell.sites, settings, progress)
    with timed(timings_s, "optimization"):
        placement = optimize(gains, settings, progress)
    document = plan_document(
        placement,
        settings,
        model=settings.model,
        arrays=array_entries(placement.sites, cell.sites.ids, cell.sites.arrays, cell.site_positions()),
        candidates=len(cell.sites),
        cell=cell,
        warnings=[*cell.warnings, "The plan is unvalidated: no ray tracer has checked its power."],
        timings_s=timings_s,
    )
    return Plan(document, Scene(cell, settings, placement.sites, gains.gain_db[list(placement.sites)]))


def write_gains(
    map_file: PathLike,
    settings: Settings,
    out: PathLike,
    *,
    sites: PathLike | None = None,
    progress: Progress = no_progress,
) -> tuple[str, ...]:
    """Write every candidate site's gain at every user to the .npz file `out`, and return the warnings."""
    cell = load_cell(map_file, settings, sites, progress)
    with files.atomic_output(Path(out)) as stream:
        dump_gains(stream, compute_gains(cell, cell.sites, settings, progress), cell, settings)
    return cell.warnings


def solve(gains_file: PathLike, settings: Settings | None = None, *, progress: Progress = no_progress) -> Plan:
    """Choose the sites on a gains file. Of the settings, only the goal and the number of antennas apply."""
    settings = settings or Settings()
    stored = read_gains(Path(gains_file))
    gains = stored.gains
    timings_s: dict[str, float] = {}
    with timed(timings_s, "optimization"):
        placement = optimize(gains, settings, progress)
    document = plan_document(
        placement,
        settings,
        model=stored.model,
        arrays=array_entries(placement.sites, gains.site_ids, gains.site_arrays, stored.site_positions),
        candidates=len(gains.site_ids),
        cell=None,
        warnings=[],
        timings_s=timings_s,
    )
    return Plan(document)


def load_cell(
    map_file: PathLike, settings: Settings, sites: PathLike | None = None, progress: Progress = no_progress
) -> Cell:
    """Read the part of a map that a cell needs, and build the cell."""
    progress("environment", 0, 0)
    site_list = None if sites is None else read_site_list(Path(sites))
    return build_cell(read_map(Path(map_file), surroundings(settings, site_list)), settings, site_list)


@contextmanager
def timed(timings_s: dict[str, float], stage: str) -> Iterator[None]:
    """Record how long a stage takes."""
    start = time.perf_counter()
    yield
    timings_s[stage] = time.perf_counter() - start
