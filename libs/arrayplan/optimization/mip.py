"""The paper's mixed integer program (Eqs. 2, 4, 7 and 8), stated once for every solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arrayplan.optimization.problem import Clock, Problem, Solution
from arrayplan.optimization.search import search
from arrayplan.units import Bools, Floats, Ints, from_db

RELATIVE_GAP = 1e-6
FEASIBILITY_TOLERANCE = 1e-7

_TRUSTED_SHARE = 0.01  # below this share of the scale, the solver's absolute tolerances start to matter
_PROVEN_GAP = 1e-4  # 0.0004 dB


class Program(NamedTuple):
    """Maximise the last variable, with all in [0, 1] and `lower ≤ A·v ≤ upper`. A is in compressed rows."""

    is_integer: Bools
    row_starts: Ints
    columns: Ints
    coefficients: Floats
    lower: Floats
    upper: Floats


class Outcome(NamedTuple):
    """A solver's best variables (if it found any), its bound on the objective, and whether it closed the gap."""

    variables: Floats | None
    bound: float
    finished: bool


def solve_mip(problem: Problem, clock: Clock, backend: Callable[[Program, Clock], Outcome]) -> Solution:
    """Return the best placement by a MIP solver, with its value recomputed from the chosen sites.

    Raw gains are smaller than any solver's tolerances, so they are divided by a bound on the optimum. Where the
    optimum proves to be far below that bound, the program is solved again on the tighter one.
    """
    gain = from_db(problem.gain_db)
    most = np.sum([gain[group].max(axis=0) for group in problem.groups], axis=0)
    bound, weakest_path = (
        problem.counting.weakest_served(most, problem.to_serve),
        gain.min(where=gain > 0, initial=np.inf),
    )
    sites: tuple[int, ...] = ()
    value, proven = 0.0, True
    while bound >= weakest_path and value < bound * (1 - _PROVEN_GAP):
        outcome = backend(_program(problem, gain / bound), clock)
        if (chosen := outcome.variables) is not None:
            found = tuple(int(site) for group in problem.distinct_groups for site in group[chosen[group] > 0.5])
            value, sites = max((value, sites), (problem.value(found), found), key=lambda pair: pair[0])
        tighter = max(value, bound * min(1.0, max(outcome.bound + 10 * FEASIBILITY_TOLERANCE, 0.0)))
        if outcome.finished and outcome.bound < _TRUSTED_SHARE:
            tighter = max(tighter, bound * min(2 * outcome.bound + 1e-4, 1.0))
        elif not outcome.finished or tighter >= bound:
            bound, proven = tighter, value >= tighter * (1 - _PROVEN_GAP)
            break
        bound = tighter
    if not sites:  # the solver has no placement to show, and any is better than none
        sites, value = search(problem, clock, any_will_do=True)[:2]
    return Solution(sites, value, value if proven else max(value, bound), proven)


def _program(problem: Problem, scaled_gain: Floats) -> Program:
    """Return the program on the variables x (a site is chosen), z (a user is served) and y (Eq. 6)."""
    sites, users = scaled_gain.shape
    gain = np.minimum(scaled_gain, 1.0)  # y is at most 1, so more gain than that serves no better
    # The least M for each user: y, less the gain that the user gets from any placement.
    big_m = np.maximum(1 - np.sum([gain[group].min(axis=0) for group in problem.groups], axis=0), 0)
    z, y = sites + np.arange(users), sites + users
    groups = problem.distinct_groups
    taken = np.array([sum(group is each for each in problem.groups) for group in groups])
    rows = [(group, np.ones(len(group))) for group in groups]  # Eq. 2
    rows.append((z, problem.counting.weights.astype(float)))  # Eq. 4
    exclusive = _exclusive_sets(problem)
    rows += [(members, np.full(len(members), -1.0)) for members in exclusive]
    offered = np.concatenate(groups)
    for user in range(users):  # Eq. 8
        columns, coefficients = np.append(offered, (z[user], y)), np.append(gain[offered, user], (-big_m[user], -1))
        rows.append((columns[coefficients != 0], coefficients[coefficients != 0]))
    return Program(
        is_integer=np.arange(y + 1) < y,
        row_starts=np.cumsum([0, *(len(columns) for columns, _ in rows)]),
        columns=np.concatenate([columns for columns, _ in rows]),
        coefficients=np.concatenate([coefficients for _, coefficients in rows]),
        lower=np.concatenate([taken, [problem.to_serve], np.full(len(exclusive), -1), -big_m]),
        upper=np.concatenate([taken, np.full(1 + len(exclusive) + users, np.inf)]),
    )


def _exclusive_sets(problem: Problem) -> list[Ints]:
    """Return sets of candidates of which at most one may be chosen: a place's own, and those of two near places."""
    firsts = np.unique(problem.places, return_index=True)[1]
    pairs = ((site, other) for site in firsts for other in firsts[problem.clashes(site)[firsts]] if other >= site)
    sets = (np.flatnonzero(np.isin(problem.places, problem.places[list(pair)])) for pair in pairs)
    return [members for members in sets if len(members) > 1]
