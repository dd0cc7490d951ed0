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
from arrayplan.settings import Settings


@dataclass(frozen=True)
class Placement:
    """One site for each array, the power that each must send, and how far that is proven to be the least."""

    sites: tuple[int, ...]
    transmit_power_dbm: float
    status: str  # "optimal" or "time_limit"
    gap_db: float
    users: int
    power_curve_dbm: dict[int, float | None]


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
    )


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
