"""The paper's mixed integer program (Eqs. 2, 4, 7 and 8), stated once for every solver."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arrayplan.optimization.problem import Clock, Problem, Solution, kth_largest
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
    bound = kth_largest(np.sum([gain[group].max(axis=0) for group in problem.groups], axis=0), problem.to_serve)
    weakest_path = gain.min(where=gain > 0, initial=np.inf)
    sites = tuple(int(group[len(group) // 2]) for group in problem.groups)
    value = problem.value(sites)
    while bound >= weakest_path and value < bound * (1 - _PROVEN_GAP):
        outcome = backend(_program(problem, gain / bound), clock)
        if (chosen := outcome.variables) is not None:
            found = tuple(int(group[chosen[group].argmax()]) for group in problem.groups)
            value, sites = max((value, sites), (problem.value(found), found), key=lambda pair: pair[0])
        tighter = max(value, bound * min(1.0, max(outcome.bound + 10 * FEASIBILITY_TOLERANCE, 0.0)))
        if outcome.finished and outcome.bound < _TRUSTED_SHARE:
            tighter = max(tighter, bound * min(2 * outcome.bound + 1e-4, 1.0))
        elif not outcome.finished or tighter >= bound:
            return Solution(sites, value, tighter, value >= tighter * (1 - _PROVEN_GAP))
        bound = tighter
    return Solution(sites, value, value, True)


def _program(problem: Problem, scaled_gain: Floats) -> Program:
    """Return the program on the variables x (a site is chosen), z (a user is served) and y (Eq. 6)."""
    sites, users = scaled_gain.shape
    gain = np.minimum(scaled_gain, 1.0)  # y is at most 1, so more gain than that serves no better
    # The least M for each user: y, less the gain that the user gets from any placement.
    big_m = np.maximum(1 - np.sum([gain[group].min(axis=0) for group in problem.groups], axis=0), 0)
    z, y = sites + np.arange(users), sites + users
    rows = [(group, np.ones(len(group))) for group in problem.groups]  # Eq. 2
    rows.append((z, np.ones(users)))  # Eq. 4
    for user in range(users):  # Eq. 8
        columns, coefficients = np.append(np.arange(sites), (z[user], y)), np.append(gain[:, user], (-big_m[user], -1))
        rows.append((columns[coefficients != 0], coefficients[coefficients != 0]))
    one_each = np.ones(len(problem.groups))
    return Program(
        is_integer=np.arange(y + 1) < y,
        row_starts=np.cumsum([0, *(len(columns) for columns, _ in rows)]),
        columns=np.concatenate([columns for columns, _ in rows]),
        coefficients=np.concatenate([coefficients for _, coefficients in rows]),
        lower=np.concatenate([one_each, [problem.to_serve], -big_m]),
        upper=np.concatenate([one_each, np.full(users + 1, np.inf)]),
    )
