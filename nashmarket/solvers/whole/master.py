"""The best lottery over the assignments at hand, by a primal-dual interior-point method.

    maximise  weight . log(figures @ chances)   with  figures @ chances >= 0,  chances >= 0,  sum of chances = 1

There are few assignments, so each step solves one small dense system.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from nashmarket.arrays import Floats, dot
from nashmarket.compiler.program import Program

_ROUNDING = 1e-14  # of a chance. Where averages leave no room, an unused assignment's regret vanishes along with it.
_VANISHED = 1e-150  # of its dual. With no interior, a variable can fall until their ratio overflows.


def best_mixture(figures: Floats, program: Program) -> tuple[Floats, Floats]:
    """The chances, and what a unit of each figure is worth at them. One without a weight need only be 0 or more."""
    weight = np.pad(program.weight / program.mean_weight, (0, len(figures) - len(program.weight)))
    matters = (weight > 0) | (figures.min(axis=1) < -1e-13)
    worth, figures, weight = np.zeros(len(weight)), figures[matters], weight[matters]
    chances, worth[matters], used = _interior(figures, weight)
    if used.any() and not used.all():  # an interior point leaves crumbs of chance on every assignment
        exact = np.zeros(len(chances))
        exact[used] = _interior(figures[:, used], weight)[0]
        before, after, active = figures @ chances, figures @ exact, weight > 0
        if (after > np.where(active, 0, -1e-11)).all() and (before[active] > 0).all():
            loss = dot(weight[active], np.log(before[active] / after[active]))
            chances = exact if loss <= 1e-10 * weight.sum() else chances
    return chances, worth * program.mean_weight


def _interior(figures: Floats, weight: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """Each figure's level times its worth tends to its weight, and each chance times its regret to 0."""
    (size, count), total = figures.shape, float(weight.sum())
    target = np.append(weight, np.zeros(count))
    primal = np.append(np.maximum(figures.mean(axis=1), 0.1), np.full(count, 1 / count))  # levels, then chances
    dual = np.append(np.maximum(weight, weight[weight > 0].mean()), np.full(count, total / count)) / primal
    barrier, value, best = target == 0, total, (np.inf, primal, dual)
    for _ in range(100):
        (levels, chances), (worth, regret) = np.split(primal, [size]), np.split(dual, [size])
        missed, unpaid = figures @ chances - levels, worth @ figures + regret - value
        mu = float((primal * dual)[barrier].mean())
        off = np.abs((primal * dual)[~barrier] / target[~barrier] - 1).max()
        error = max(np.abs(missed).max(), np.abs(unpaid).max() / total, mu * barrier.sum() / total, off / 100)
        best = min(best, (error, primal, dual), key=lambda entry: entry[0])
        if error < 1e-12 or (error > 1e3 * best[0] and best[0] < 1e-8):
            break
        if (primal < _VANISHED * dual).any():
            break
        ratio = dual / primal
        system = (figures.T * ratio[:size]) @ figures + np.diag(ratio[size:])
        system[np.diag_indices(count)] *= 1 + 1e-14
        try:
            factor = linalg.cho_factor(system)
        except (linalg.LinAlgError, ValueError):
            break
        along_sum, wanted = linalg.cho_solve(factor, np.ones(count)), target
        for corrected in (False, True):
            change = wanted / primal - dual
            move = linalg.cho_solve(factor, unpaid + (change[:size] - ratio[:size] * missed) @ figures + change[size:])
            rise = (move.sum() + chances.sum() - 1) / along_sum.sum()
            move -= rise * along_sum
            forward = np.append(figures @ move + missed, move)
            backward = change - ratio * forward
            step = 1 / max(1, (-forward / primal).max() / 0.995, (-backward / dual).max() / 0.995)
            if not corrected:
                reached = float(((primal + step * forward) * (dual + step * backward))[barrier].mean())
                centre = mu * min(max((reached / mu) ** 2, 0.02), 1)
                wanted = np.maximum(target, centre) - barrier * step * forward * backward
        primal, dual, value = primal + step * forward, dual + step * backward, value + step * rise
    _, primal, dual = best
    return primal[size:], dual[:size], primal[size:] > np.maximum(dual[size:] / total, _ROUNDING)
