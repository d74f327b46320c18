"""The ways to reweigh the atoms once the oracle's answer has joined them as the last."""

from collections.abc import Callable

import numpy as np

from nashmarket.arrays import Floats, dot
from nashmarket.model.utilities.envelopes import smooth_planes
from nashmarket.solvers.frank_wolfe.atoms import Atoms
from nashmarket.solvers.frank_wolfe.surrogate import Surrogate


def towards_newest(atoms: Atoms) -> Floats:
    """The classic direction, as a change of weights."""
    return np.append(-atoms.weights[:-1], 1 - atoms.weights[-1])


def from_worst(atoms: Atoms, gains: Floats) -> Floats:
    """The pairwise direction, which moves all the weight of the worst atom to the newest."""
    change, worst = np.zeros(len(atoms.weights)), int((atoms.points @ gains)[:-1].argmin())
    change[worst], change[-1] = -atoms.weights[worst], atoms.weights[worst]
    return change


def search_along(atoms: Atoms, surrogate: Surrogate, change: Floats, loss: float = 0.05) -> Floats:
    """The best weights between the present ones and those after `change`, but for the fraction `loss` of the gain."""
    # Without kinks the search can work in utility space, whose size does not grow with the pairs.
    table, climb = (atoms.values, surrogate.logarithms) if surrogate.is_exact else (atoms.points, surrogate)
    start, direction = atoms.weights @ table, change @ table

    def along(length: float) -> tuple[float, float]:
        value, gradient, *_ = climb(start + length * direction)
        return value, dot(gradient, direction)

    return np.maximum(atoms.weights + _peak(along, loss) * change, 0)


def correct(atoms: Atoms, surrogate: Surrogate, gap: float) -> None:
    """Step towards the newest atom, and then improve all the weights. `gap` is the most there is to gain."""
    atoms.weights = search_along(atoms, surrogate, towards_newest(atoms))
    if len(atoms.weights) > 2 and gap > 0:
        (_newton if surrogate.is_exact else _quasi_newton)(atoms, surrogate, gap)
    atoms.reweigh(atoms.weights / atoms.weights.sum())


def _newton(atoms: Atoms, surrogate: Surrogate, gap: float) -> None:
    """Maximise the second-order model over the simplex, which is the envelopes' quadratic program again."""
    for _ in range(3):
        surplus = atoms.weights @ atoms.values
        logarithms, moves = surrogate.logarithms(surplus), atoms.values - surplus
        worth = moves @ logarithms.slopes
        if worth.max() <= 0.1 * gap:
            return
        moves *= np.sqrt(logarithms.curvatures)
        gram = moves @ moves.T
        ridge = 1e-9 * (gram.diagonal() + gap)  # atoms may be linearly dependent
        linear, gram = -(worth + ridge * atoms.weights) / gap, (gram + np.diag(ridge)) / gap
        target = smooth_planes(linear[None], gram[None], atoms.weights[None])[0]
        atoms.weights = search_along(atoms, surrogate, target - atoms.weights)


def _quasi_newton(atoms: Atoms, surrogate: Surrogate, gap: float) -> None:
    """The envelopes' curvature jumps, so a few L-BFGS steps do better than a second-order model."""
    from scipy.optimize import Bounds, minimize  # slow to import

    points, transposed, start = atoms.points, atoms.points.T, surrogate(atoms.x).value
    unit = max(atoms.weights[-1], 1e-4)  # the first trial step has length 1, which this makes a modest one

    def loss(scaled: Floats) -> tuple[float, Floats]:
        total = max(scaled.sum(), 1e-300)  # normalising leaves only bounds for the solver to keep
        slope = surrogate(transposed @ (scaled / total))
        worth = points @ slope.gains
        return (start - slope.value) / (gap * unit), (dot(worth, scaled) / total - worth) / (total * gap * unit)

    options = {"maxiter": 15, "maxfun": 40, "maxcor": 15, "gtol": 0.05, "ftol": 0}
    best = minimize(loss, atoms.weights / unit, jac=True, method="L-BFGS-B", bounds=Bounds(0), options=options)
    if best.fun < 0 and best.x.any():
        atoms.weights = best.x


def _peak(along: Callable[[float], tuple[float, float]], loss: float) -> float:
    """Where in [0, 1] a concave function, given with its derivative, is greatest."""
    (first, rising), low, high, length, falling = along(0.0), 0.0, 1.0, 1.0, 0.0
    for trial in range(50 if rising > 0 else 0):
        value, slope = along(length)
        # By concavity this bounds what is left to gain, however sharp the kinks are.
        if slope * ((high if slope > 0 else low) - length) <= loss * max(value - first, 0):
            return length
        if slope > 0:
            low, rising = length, slope
        else:
            high, falling = length, slope
        # Secant steps crawl towards a kink, so later trials bisect.
        length = low + (high - low) * (min(max(rising / (rising - falling), 0.02), 0.98) if trial < 3 else 0.5)
    return low
