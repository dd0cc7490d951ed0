"""Plans through the services, with warm processes and a folder store."""

import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import arrayplan
from benchmarks.common import Place, Target, places
from tests.servers import System

PLANS, CLIENTS = 200, 16


def _overhead(system: System, place: Place) -> Iterator[Target]:
    ratios = []
    with system.client() as client:
        for turn in range(9):
            settings, times_s = replace(place.settings, sites_per_edge=21, rotation_deg=turn), []
            for plan in (arrayplan.plan, client.plan):
                start = time.perf_counter()
                plan(place.map_file, settings)
                times_s.append(time.perf_counter() - start)
            ratios.append(times_s[1] / times_s[0])
        print("  the last cell: library {:.2f} s, services {:.2f} s".format(*times_s))
        yield Target("services / library on a new cell, median", statistics.median(ratios[2:]), most=1.5)
        before = system.metric("propagation", "stage_seconds_count")
        client.plan(place.map_file, replace(settings, coverage_percent=99))
        again = system.metric("propagation", "stage_seconds_count") - before
        yield Target("gains computed for a new coverage", again, most=0)


def _load(system: System, place: Place) -> Iterator[Target]:
    memory_mb, finished, counting = {}, [], threading.Lock()

    def plan(number: int) -> None:
        with system.client(patience_s=600) as client:
            client.plan(place.map_file, replace(place.settings, size_m=(60, 60), rotation_deg=number / 3 + 10))
        with counting:
            finished.append(number)
            if len(finished) in (20, PLANS):
                memory_mb[len(finished)] = sum(each.memory_info().rss for each in system.descendants()) / 1e6

    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(plan, range(PLANS)))
    refusals = system.metric("planner", "calls_total", code="RESOURCE_EXHAUSTED")
    print(f"  {refusals:.0f} calls were told to retry; {memory_mb[20]:.0f} MB, then {memory_mb[PLANS]:.0f} MB")
    yield Target(f"plans that succeeded, from {CLIENTS} clients", len(finished), least=PLANS)
    yield Target("memory after the last / after the twentieth", memory_mb[PLANS] / memory_mb[20], most=1.2)


def run() -> Iterator[Target]:
    """Yield the targets."""
    place = places()[0][0]
    with tempfile.TemporaryDirectory() as folder, System(Path(folder), queue=8, lease_s=10) as system:
        yield from _overhead(system, place)
        yield from _load(system, place)
