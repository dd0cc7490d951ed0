"""The exact branch-and-bound search.

Each array has a binary tree over its sites, and a tree node holds each user's largest gain among the sites below
it. One node per array makes a *box* of placements, whose summed gains bound them all. A box is dropped when too few
users beat the best placement so far, and otherwise split at its widest node.

Sums are taken in single precision and always in the same order. Rounding is monotonic, so the bound is exact in that
arithmetic, and the winner is within rounding (about 1e-5 dB) of the true optimum.
"""

from typing import NamedTuple

import numpy as np

from arrayplan.kernels import kernel, subroutine
from arrayplan.optimization.problem import Clock, Problem, Solution
from arrayplan.units import Floats32, Ints, from_db

_BLOCK = 256  # users summed between two looks at the count of failures
_SUMS_PER_TURN = 200_000_000  # work between two looks at the clock


class _Forest(NamedTuple):
    """The arrays' trees. Nodes 0 to sites − 1 are the sites themselves."""

    gain: Floats32  # nodes × users, weak users first
    children: Ints  # nodes × 2
    width: Ints  # the number of sites below a node
    first_site: Ints
    may_fail: int  # users that can be left unserved


class _Best(NamedTuple):
    """The best placement so far."""

    sites: Ints
    value: Floats32  # one element
    scratch: Floats32  # a value for each user


def search(problem: Problem, clock: Clock, *, any_will_do: bool = False) -> Solution:
    """Return the best placement, the first in site order among equals; or, if asked, any that serves the users."""
    forest, roots = _plant(problem)
    sites = np.array([group[len(group) // 2] for group in problem.groups])
    best = _Best(sites, np.zeros(1, np.float32), np.empty(problem.users, np.float32))
    best.value[0] = _box_value(forest, sites, best.scratch)
    stack = np.empty((2 + sum(len(group).bit_length() for group in problem.groups), len(roots)), np.int64)
    while _improve_each_array(forest, roots, stack, best) and clock.left_s():
        pass
    stack[0], size = roots, 1
    while size and not (any_will_do and best.value[0]) and clock.left_s():
        size = _descend(forest, stack, size, best, 1 + _SUMS_PER_TURN // (problem.users * len(roots)))
    chosen = tuple(best.sites.tolist())
    value = problem.value(chosen)
    open_bound = max((_box_value(forest, box, best.scratch) for box in stack[:size]), default=0.0)
    proven = bool(open_bound <= best.value[0])
    return Solution(chosen, value, value if proven else max(value, float(open_bound)), proven)


def _plant(problem: Problem) -> tuple[_Forest, Ints]:
    sites = len(problem.gain_db)
    nodes = 2 * sites - len(problem.groups)
    gain = np.empty((nodes, problem.users), np.float32)
    weak_first = np.argsort(sum(problem.gain_db[group].max(axis=0) for group in problem.groups))
    for first in range(0, sites, 64):  # in pieces, to keep the memory for temporaries small
        rows = np.s_[first : min(first + 64, sites)]
        gain[rows] = from_db(problem.gain_db[rows].take(weak_first, axis=1), np.float32)
    may_fail = problem.users - problem.to_serve
    forest = _Forest(gain, np.zeros((nodes, 2), np.int64), np.ones(nodes, np.int64), np.arange(nodes), may_fail)
    roots, free = [], sites
    for group in problem.groups:
        roots.append(_grow_tree(forest, group.copy(), free))
        free += len(group) - 1
    return forest, np.array(roots)


@kernel
def _grow_tree(forest: _Forest, level: Ints, free: int) -> int:
    """Join neighbours in pairs, level by level, in new nodes from `free` on. Return the root."""
    count = len(level)
    while count > 1:
        for pair in range(count // 2):
            left, right = level[2 * pair], level[2 * pair + 1]
            for user in range(forest.gain.shape[1]):
                forest.gain[free, user] = max(forest.gain[left, user], forest.gain[right, user])
            forest.children[free, 0], forest.children[free, 1] = left, right
            forest.width[free] = forest.width[left] + forest.width[right]
            forest.first_site[free] = forest.first_site[left]
            level[pair], free = free, free + 1
        if count % 2:
            level[count // 2] = level[count - 1]
        count = (count + 1) // 2
    return int(level[0])


@subroutine
def _sum_box(gain: Floats32, box: Ints, start: int, total: Floats32) -> None:
    """Put into `total` the box's summed gains for the users from `start` on."""
    row = gain[box[0], start:]
    for i in range(len(total)):
        total[i] = row[i]
    for array in range(1, len(box)):
        row = gain[box[array], start:]
        for i in range(len(total)):
            total[i] += row[i]


@kernel
def _box_value(forest: _Forest, box: Ints, scratch: Floats32) -> float:
    """Return the bound on a box's placements, which for one placement is its value."""
    _sum_box(forest.gain, box, 0, scratch)
    return _kth_smallest(scratch, forest.may_fail)


@subroutine
def _kth_smallest(values: Floats32, k: int) -> float:
    """Return the value at place `k` in rising order, spoiling `values`. Positive floats sort as their bits do."""
    bits = values.view(np.int32)
    low, high = np.int32(0), np.int32(0x7F800000)
    while low < high:
        middle, at_most = np.int32(low + (high - low) // 2), np.int32(0)
        for i in range(len(bits)):
            at_most = np.int32(at_most + (bits[i] <= middle))
        low, high = (low, middle) if at_most > k else (np.int32(middle + 1), high)
    bits[0] = low
    return float(values[0])


@subroutine
def _may_win(forest: _Forest, box: Ints, best: _Best) -> bool:
    """Return whether the box's bound beats the best placement, or equals it and comes earlier in site order."""
    bar = best.value[0]
    for array in range(len(box)):
        first = forest.first_site[box[array]]
        if first != best.sites[array]:
            if first < best.sites[array] and bar > 0:
                bar = np.nextafter(bar, np.float32(0))
            break
    users, failed = forest.gain.shape[1], 0
    for start in range(0, users, _BLOCK):
        total = best.scratch[: min(_BLOCK, users - start)]
        _sum_box(forest.gain, box, start, total)
        for i in range(len(total)):
            failed += total[i] <= bar
        if failed > forest.may_fail:
            return False
    return True


@subroutine
def _accept(forest: _Forest, sites: Ints, best: _Best) -> None:
    best.value[0] = _box_value(forest, sites, best.scratch)
    for array in range(len(sites)):
        best.sites[array] = sites[array]


@kernel
def _descend(forest: _Forest, stack: Ints, size: int, best: _Best, boxes: int) -> int:
    """Work through up to `boxes` boxes from the stack, depth first. Return how many stay on it."""
    while size and boxes:
        boxes -= 1
        box = stack[size - 1]
        if not _may_win(forest, box, best):
            size -= 1
            continue
        widest = 0
        for array in range(len(box)):
            stack[size, array] = box[array]
            if forest.width[box[array]] > forest.width[box[widest]]:
                widest = array
        node = box[widest]
        if forest.width[node] == 1:
            _accept(forest, box, best)
            size -= 1
        else:
            stack[size, widest], box[widest] = forest.children[node, 0], forest.children[node, 1]
            size += 1
    return size


def _improve_each_array(forest: _Forest, roots: Ints, stack: Ints, best: _Best) -> bool:
    """Move each array in turn to its best site, with the others held. Return whether the value rose."""
    before = best.value[0]
    for moving in range(len(roots)):
        stack[0] = best.sites
        stack[0, moving] = roots[moving]
        _descend(forest, stack, 1, best, len(forest.gain))
    return bool(best.value[0] > before)
