"""`assign` on small made-up markets with hard and soft rules, judged against a list of all their assignments."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import nashmarket as nm
from benchmarks.bending import Bent, breach


class Truth:
    """The assignments with the least breaches, level by level, and among them the best."""

    def __init__(self, bent: Bent) -> None:
        xs = bent.assignments(bent.rules)
        xs = xs[((xs * bent.ruled.utility).sum(axis=2) >= bent.points).all(axis=1)]
        for rule in bent.rules:
            if getattr(rule, "on_average", False) and not rule.soft and len(xs):
                xs = xs[breach(rule, xs) == 0]
        for level in sorted({getattr(rule, "soft", 0) for rule in bent.rules} - {0}) if len(xs) else ():
            total = sum(breach(rule, xs) for rule in bent.rules if getattr(rule, "soft", 0) == level)
            xs = xs[total == total.min()]
        self.xs, gains = xs, (xs * bent.ruled.utility).sum(axis=2) - bent.points
        counts = (gains > 0).sum(axis=1)
        self.count = counts.max(initial=0)
        self.best = (np.log(np.where(gains > 0, gains, 1)) @ bent.ruled.weight)[counts == self.count].max(
            initial=-np.inf
        )


def examine(seed: int, method: str = "auto", tol: float = 1e-6) -> tuple[str, list[str]]:
    """The status on one market, and the faults found. Every other market has scores that are not whole."""
    bent, rng = Bent(seed), np.random.default_rng([seed, 2])
    if seed % 2:
        bent.ruled = bent.ruled._replace(utility=bent.ruled.utility * rng.uniform(0.5, 2, len(bent.ruled.supply)))
    truth, order = Truth(bent), np.arange(len(bent.points))[::-1]
    with warnings.catch_warnings(action="ignore", category=nm.NashMarketWarning):
        try:
            solution = bent.market().assign(seed, tol, 20)
        except nm.InfeasibleMarketError:
            return "infeasible", ["refused, though feasible"] * bool(len(truth.xs))
        x, ways = solution.x.toarray(), [dict(bent.market(rows).assign(seed).draw()) for rows in (None, order)]
        with tempfile.TemporaryDirectory() as folder:
            nm.save(solution, path := Path(folder, "solution.json"))
            loaded = nm.load(path)
        soft = {rule.name: breach(rule, x[None])[0] for rule in bent.rules if getattr(rule, "soft", 0)}
        told = [solution.explain(name) for name in solution.market.agents] + [solution.explain(good=0)]
        checks = {
            f"{solution.status} at gap {solution.gap:.1e}": solution.status == "optimal",
            "it breaks a rule, or bends one more than it must": (truth.xs == x).all(axis=(1, 2)).any(),
            "more could gain": len(x) - len(solution.held) == truth.count,
            "it is not the best": -1e-9 <= truth.best - solution.objective <= tol * bent.ruled.weight.sum(),
            "a false bound": solution.upper_bound >= truth.best - 1e-8,
            "it misreports a breach": solution.breaches == {name: value for name, value in soft.items() if value},
            "the order of the rows decides": ways[0] == ways[1] or bool(soft),
            "the file differs": (loaded.draw(), loaded.status, loaded.gap)
            == (solution.draw(), "optimal", solution.gap),
            "verify refuses it": solution.market.verify(solution, tol=tol).gap <= 2 * tol,
            "the audit refuses it": solution.audit().feasible,
            "an explanation has no number": "nan" not in "".join(map(str, told)),
        }
    return solution.status, [fault for fault, passed in checks.items() if not passed]
