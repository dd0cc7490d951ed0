"""The tracer's time against Sionna RT's radio map at 1e6 rays, and against the cell's area."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from arrayplan import Settings
from arrayplan.propagation import compute_gains
from benchmarks.common import DISTRICT, SHARED, Place, Target, places, seconds

_WARM_UP_SITES, _TIMED_SITES = 4, 8  # Sionna compiles during its first few sites


def _tracer_s(place: Place, **changes: object) -> float:
    """Return the time per site for all of a cell's default candidates, the cell's preparation included."""
    cell, settings = place.cell(sites_per_edge=Settings().sites_per_edge, **changes)
    return seconds(partial(compute_gains, cell, cell.sites, settings), 3) / len(cell.sites)


def _sionna_s(place: Place) -> float:
    """Return the median time per site, leaving out start-up, scene building and compiling."""
    cell, settings = place.cell(model="sionna", sionna_rays=1_000_000)
    sites = cell.sites.take(np.linspace(0, len(cell.sites) - 1, _WARM_UP_SITES + _TIMED_SITES).astype(int))
    times: list[float] = []
    compute_gains(cell, sites, settings, lambda *_: times.append(time.perf_counter()))
    return float(np.median(np.diff(times)[_WARM_UP_SITES:]))


def _speed_up(place: Place) -> float:
    tracer_ms, sionna_ms = 1e3 * _tracer_s(place), 1e3 * _sionna_s(place)
    print(f"  {place.name:12} tracer {tracer_ms:4.1f} ms, Sionna {sionna_ms:3.0f} ms: {sionna_ms / tracer_ms:.0f}")
    return sionna_ms / tracer_ms


def run() -> Iterator[Target]:
    """Yield the targets."""
    small, large = places()
    speed_up = statistics.geometric_mean(map(_speed_up, small))
    yield Target("Sionna's time / the tracer's, geometric mean over the small cells", speed_up, least=50)
    _speed_up(large)

    city = SHARED / "maps" / "cities" / "munich.osm.pbf"
    place = (
        Place("munich", city, Settings(center=(48.1374, 11.5755)))
        if city.exists()
        else small[0]._replace(map_file=DISTRICT)
    )
    # The same ground as one cell, and as nine cells of a tenth of its area.
    frame = place.cell()[0].frame
    centers = frame.to_lonlat(np.array([(x, y) for x in (-108.0, 0, 108) for y in (-108, 0, 108)]))[:, ::-1]
    small_s = statistics.mean(_tracer_s(place._replace(settings=replace(place.settings, center=c))) for c in centers)
    yield Target("time per site at 316 m / at 100 m", _tracer_s(place, size_m=(316, 316)) / small_s, most=10)
