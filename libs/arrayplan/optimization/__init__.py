"""Stage 3: the placement that needs the least power."""

import math
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from arrayplan.errors import ArrayplanError, CoverageError, InputError
from arrayplan.optimization.mip import solve_mip
from arrayplan.optimization.problem import Clock, Problem, power_curve_dbm, required_power_dbm
from arrayplan.optimization.search import search
from arrayplan.progress import Progress, no_progress
from arrayplan.propagation.gains import Gains
from arrayplan.settings import Settings, users_to_serve
from arrayplan.units import Floats

CLIFF_DB = 3.0
"""Where one more per cent of coverage costs more than this, a small error in the model can cost as much."""


@dataclass(frozen=True)
class NextPercent:
    """What one more per cent of coverage takes."""

    coverage_percent: float
    transmit_power_dbm: float | None  # from the same sites; None if no power is enough
    is_cliff: bool
    best_sites: tuple[int, ...] | None = None  # sought only at a cliff; None there if no placement was found
    best_power_dbm: float | None = None
    best_is_proven: bool = False


@dataclass(frozen=True)
class Placement:
    """One site for each array, the power that each must send, and how far that is proven to be the least."""

    sites: tuple[int, ...]
    transmit_power_dbm: float
    status: str  # "optimal" or "time_limit"
    gap_db: float
    users: int
    power_curve_dbm: dict[int, float | None]
    next_percent: NextPercent | None  # None at full coverage
    savings_db: dict[str, float | None] | None = None  # these two need the cell: see `with_comparisons`
    site_costs_db: dict[str, dict[str, float | None]] | None = None


def optimize(gains: Gains, settings: Settings, progress: Progress = no_progress) -> Placement:
    """Return the best placement for the settings' goal, or the best found within their time limit."""
    clock = Clock(settings.time_limit_s, progress)
    problem = Problem.of(gains, settings)
    if not problem.users:
        raise InputError("no user is marked as simplified, so none would count.", "users")
    if settings.solver == "exact":
        solution = search(problem, clock)
    else:
        solution = solve_mip(problem, clock, import_module(f"{__name__}.{settings.solver}").solve_program)
    summed_gain = problem.summed_gain(solution.sites)
    power_dbm = required_power_dbm(summed_gain, settings.coverage_percent, settings)
    if power_dbm is None and solution.proven:
        raise _out_of_reach(problem, settings, clock)
    if power_dbm is None:
        raise ArrayplanError(
            f"the time limit ran out before a placement that covers {settings.coverage_percent:g} % of the users "
            "was found or ruled out.\nAllow more time, or ask for less coverage."
        )
    return Placement(
        sites=solution.sites,
        transmit_power_dbm=power_dbm,
        status="optimal" if solution.proven else "time_limit",
        gap_db=0.0 if solution.proven else 10 * math.log10(solution.bound / solution.value),
        users=problem.users,
        power_curve_dbm=power_curve_dbm(summed_gain, settings),
        next_percent=_next_percent(problem, summed_gain, power_dbm, settings, clock),
    )


def _next_percent(
    problem: Problem, summed_gain: Floats, power_dbm: float, settings: Settings, clock: Clock
) -> NextPercent | None:
    if settings.coverage_percent == 100:
        return None
    percent = min(100.0, round(settings.coverage_percent + 1, 10))
    same_sites_dbm = required_power_dbm(summed_gain, percent, settings)
    if same_sites_dbm is not None and same_sites_dbm - power_dbm <= CLIFF_DB:
        return NextPercent(percent, same_sites_dbm, is_cliff=False)
    best = search(replace(problem, to_serve=users_to_serve(percent, problem.users)), clock)
    best_dbm = required_power_dbm(problem.summed_gain(best.sites), percent, settings)
    return NextPercent(percent, same_sites_dbm, True, None if best_dbm is None else best.sites, best_dbm, best.proven)


def _out_of_reach(problem: Problem, settings: Settings, clock: Clock) -> CoverageError:
    """Return the error that tells how many users the widest-reaching placement has a path to."""
    reached, too_many, proven = 0, problem.to_serve, True
    while too_many - reached > 1:
        attempt = replace(problem, to_serve=(reached + too_many) // 2)
        solution = search(attempt, clock, any_will_do=True)
        reached = max(reached, int(np.count_nonzero(problem.summed_gain(solution.sites))))
        if not solution.value:
            too_many, proven = attempt.to_serve, proven and solution.proven
    percent = 10_000 * reached // problem.users / 100
    return CoverageError(
        f"no placement covers {settings.coverage_percent:g} % of the users at any power: too many have no path to "
        f"the sites.\nThe most that {'can be reached' if proven else 'was reached in the time limit'} is "
        f"{percent:g} % ({reached:,} of {problem.users:,} users). Ask for that, or offer other sites.",
        percent,
    )
