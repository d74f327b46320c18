"""What we say of a small made-up market with rules, held against a list of all its valid assignments."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

import nashmarket as nm
from benchmarks.enumerated import Ruled, keeps, ruled_market, totals
from nashmarket.model.rules import Rule

Claims = Iterator[tuple[str, bool]]
"""The kind of each claim, and whether it is true."""


def false_sentences(seed: int) -> tuple[list[str], Counter[str]]:
    """The sentences that are false or of no known kind, and how many of each kind were checked."""
    ruled, false, seen = ruled_market(seed), [], Counter[str]()
    if ruled.best(ruled.rules, 0 * ruled.weight) < 0:
        return false, seen
    with warnings.catch_warnings(action="ignore"):
        truth = _Truth(ruled, ruled.market().solve())
        for text, claims in truth.everything():
            found = list(claims)
            seen.update(kind for kind, _ in found)
            false += [f"false ({kind}): {text}" for kind, holds in found if not holds]
    return false, seen


def optimum(ruled: Ruled, rules: list[Rule], weight: np.ndarray) -> float:
    """The best objective over the agents with a weight."""
    xs = ruled.assignments(rules)
    rows, ends = ruled.averages(rules, xs)
    table = np.unique(np.vstack([(xs * ruled.utility).sum(axis=2).T[weight > 0], rows]), axis=1)
    chances, count = cp.Variable(table.shape[1], nonneg=True), np.count_nonzero(weight)
    objective = cp.Maximize(weight[weight > 0] @ cp.log(table[:count] @ chances) if count else 0)
    problem = cp.Problem(objective, [cp.sum(chances) == 1, table[count:] @ chances <= ends])
    try:
        return problem.solve("CLARABEL")
    except cp.SolverError:
        return problem.solve("SCS", eps=1e-8)


def _positions(text: str) -> list[int]:
    return [int(k) for k in re.findall(r"[Rr]ule 'r(\d)'", text)]


class _Truth:
    def __init__(self, ruled: Ruled, solution: nm.Solution) -> None:
        self.ruled, self.solution, self.x = ruled, solution, solution.x.toarray()
        self.held = np.isin(solution.market.agents, solution.held)
        self.weight, self.valid = ruled.weight * ~self.held, ruled.assignments(ruled.rules)
        self.draws = np.array([assignment.x.toarray() for _, assignment in solution.lottery()])

    def everything(self) -> Iterator[tuple[str, Claims]]:
        for k, standing in enumerate(self.solution.audit().rules):
            yield str(standing), self.of_rule(k, standing.verdict)
        for i in self.solution.market.agents:
            yield from ((f"{i}: {line}", self.of_agent(i, line)) for line in str(self.solution.explain(i)).splitlines())
        for j in self.solution.market.goods:
            yield from (
                (f"{j}: {line}", self.of_good(j, line)) for line in str(self.solution.explain(good=j)).splitlines()
            )
        low, high = self.solution.audit().optimum
        best = self.ruled.best(self.ruled.rules, np.ones(len(self.held)))
        yield f"utilitarian optimum {low} to {high}", iter([("welfare", low - 1e-5 <= best <= high + 1e-5)])

    def rise(self, ruled: Ruled, rules: list[Rule]) -> float:
        """What the objective gains in a looser market."""
        return optimum(ruled, rules, self.weight) - self.solution.objective

    def gains_nothing(self, ruled: Ruled, rules: list[Rule]) -> bool:
        return self.rise(ruled, rules) < 2e-4 and ruled.best(rules, 1.0 * self.held) < 1e-7

    def at_an_end(self, rule: nm.Quota, xs: np.ndarray) -> bool:
        ends = np.array([rule.at_least or math.nan, rule.at_most])
        return bool((np.abs(totals(rule, xs)[..., None] - ends) < 1e-3).any())

    def of_rule(self, k: int, text: str) -> Claims:
        rules, rule = self.ruled.rules, self.ruled.rules[k]
        others = rules[:k] + rules[k + 1 :]
        yield "holds", "BROKEN" not in text and keeps(rule, self.draws).all()
        if "room to spare" in text:
            yield "room to spare", self.gains_nothing(self.ruled, others)
        if "would gain nothing" in text:
            yield "relaxing gains nothing", self.gains_nothing(self.ruled, others)
        if re.search("reaches its bound|met exactly|binds", text):
            yield "at an end", self.at_an_end(rule, np.vstack([self.x[None], self.draws]))
        if found := re.search(r"would add up to (\S+?)(%?) to", text):
            rise = self.rise(self.ruled, [*others, replace(rule, at_least=rule.at_least - 1, at_most=rule.at_most + 1)])
            rise = 100 * math.expm1(rise / self.weight.sum()) if found[2] else rise
            yield "relaxing adds up to", rise <= 1.01 * float(found[1]) + 1e-2

    def of_good(self, j: int, text: str) -> Claims:
        roomier = self.ruled._replace(supply=self.ruled.supply + np.eye(len(self.ruled.supply), dtype=int)[j])
        if text == "One more unit would add nothing.":
            yield "a unit adds nothing", self.gains_nothing(roomier, self.ruled.rules)
        elif text.startswith("Those who already gain have no use"):
            yield "no use to those who gain", self.rise(roomier, self.ruled.rules) < 2e-4
        elif found := re.match(r"One more unit would add up to (\S+) to", text):
            yield "a unit adds up to", self.rise(roomier, self.ruled.rules) <= 1.01 * float(found[1]) + 2e-4
        elif found := re.match(r"It is a first choice of (\d+)", text):
            scores = self.ruled.utility
            yield "first choice", int(found[1]) == ((scores[:, j] == scores.max(axis=1)) & (scores[:, j] > 0)).sum()
        elif text.startswith("At an end for it"):
            yield "at an end for it", all(self.at_an_end(self.ruled.rules[k], self.x[None]) for k in _positions(text))
        elif found := re.match(r"Good \d has a supply of (\d), of which (\S+) is", text):
            yield "given out", math.isclose(float(found[2]), self.x[:, j].sum(), rel_tol=1e-3, abs_tol=1e-5)
        elif text.startswith("It goes to"):
            yield from self.chances(text, "agent", self.draws[:, :, j])
        else:
            yield "advice", text.startswith(("To see what one more unit", "It might let a held party gain"))

    def chances(self, text: str, role: str, units: np.ndarray) -> Claims:
        means = np.array([chance for chance, _ in self.solution.lottery()]) @ (units > 0)
        for other, chance in re.findall(rf"{role} (\d) (?:for certain|with chance ([\d.]+)%)", text):
            yield "chance", abs(float(chance or 100) - 100 * means[int(other)]) < 0.06

    def of_agent(self, i: int, text: str) -> Claims:
        ruled, utility = self.ruled, self.ruled.utility[i]
        if found := re.match(r"Why not (?:more of )?good (\d)\? (.*)", text):
            for sentence in re.split(r"(?<=\.) (?=[A-Z])", found[2]):
                yield from self.why_not(i, int(found[1]), sentence)
        elif text.startswith("Agent"):
            yield from self.chances(text, "good", self.draws[:, i])
        elif found := re.match(r"That is worth (\S+) to her", text):
            yield "worth", math.isclose(float(found[1]), utility @ self.x[i], rel_tol=1e-3, abs_tol=1e-6)
            if "No allocation gives her more" in text:
                yield "held", ruled.best(ruled.rules, np.eye(len(self.held))[i]) < 1e-7
        elif text == "There is nothing that she would rather have.":
            yield "content", utility @ self.x[i] > np.sort(utility)[::-1][: ruled.demand[i]].sum() - 1e-4
        elif found := re.match(r"([\d.]+)% of her demand is unfilled", text):
            yield "unfilled", abs(float(found[1]) - 100 * (1 - self.x[i].sum() / ruled.demand[i])) < 0.06
        else:
            yield "advice", bool(re.match(r"Each party's percentage|(under|over) \S+ of her demand", text))

    def why_not(self, i: int, j: int, text: str) -> Claims:
        ruled, pair, named = self.ruled, np.zeros(self.x.shape), [self.ruled.rules[k] for k in _positions(text)]
        pair[i, j] = 1
        swap = pair.copy()
        if found := re.search(r"in place of good (\d)", text):
            swap[i, int(found[1])] = -1
        if text in ("She may not have it.", "She has all that there is.") or text.endswith("would not allow it."):
            yield "no more in any lottery", ruled.most(named, pair) <= self.x[i, j] + 1e-5
        elif text.startswith("Taking it"):
            after = [(rule, totals(rule, (self.x + 1e-3 * swap)[None])) for rule in named]
            yield "the swap breaks", all(((t > rule.at_most) | (t < rule.at_least)).any() for rule, t in after)
        elif text.startswith("If she gained by it"):
            yield "held", ruled.best(ruled.rules, np.eye(len(self.held))[i]) < 1e-7
        elif found := re.match(r"With her other shares as they are, .* another (\S+) of it", text):
            yield "no room", self.others_gain(i, self.x[i] + float(found[1]) * swap[i]) == -math.inf
        elif found := re.match(
            r"Another (\S+) of it.* her gain by (\S+)% and lower others' by (at least )?(\S+)%", text
        ):
            step, rates = float(found[1]), self.multipliers[:, None] * ruled.utility
            yield "her gain", math.isclose(float(found[2]), 100 * step * (rates * swap).sum(), rel_tol=0.02)
            losses = [
                100 * (self.others_gain(i, self.x[i]) - self.others_gain(i, self.x[i] + part * step * swap[i])) / part
                for part in (0.1, 1)
            ]
            yield "their loss", 0.97 * losses[0] * (not found[3]) - 0.01 <= float(found[4]) <= 1.03 * losses[1] + 0.01
        elif text.startswith("It comes up against"):
            yield "at an end", all(self.at_an_end(rule, self.x[None]) for rule in named)
        elif text == "All of it is given out in every draw.":
            yield "full", (self.draws[:, :, j].sum(axis=1) == ruled.supply[j]).all()
        elif text.startswith("In some draws, taking it would break"):
            yield "breaks in a draw", all(any(self.stuck(draw, i, j, rule) for draw in self.draws) for rule in named)
        elif text.endswith("others would have to get it too."):
            yield "friends", all(i in rule.agents for rule in named)
        elif found := re.match(r"No valid lottery .* beyond the gap of (\S+)\.$", text):
            yield (
                "no better lottery",
                self.rise(ruled, ruled.rules) <= 1.06 * float(found[1]) * self.weight.sum() + 1e-5,
            )
        else:
            yield "unknown", False

    @cached_property
    def multipliers(self) -> np.ndarray:
        return self.weight / np.where(self.held, 1, (self.ruled.utility * self.x).sum(axis=1))

    def others_gain(self, i: int, row: np.ndarray) -> float:
        """The most that the others' percentages add up to, to first order, when she has these shares."""
        xs, rates = self.valid, (self.multipliers * (np.arange(len(self.held)) != i))[:, None] * self.ruled.utility
        rows, ends = self.ruled.averages(self.ruled.rules, xs)
        rows, ends = np.vstack([rows, xs[:, i].T, -xs[:, i].T]), np.concatenate([ends, row, -row]) + 1e-7
        found = linprog(-(xs * rates).sum(axis=(1, 2)), rows, ends, np.ones((1, len(xs))), [1])
        return -found.fun if found.status == 0 else -math.inf

    def stuck(self, draw: np.ndarray, i: int, j: int, rule: Rule) -> bool:
        """Whether she lacks the good in this draw, and every way of taking it breaks the rule."""
        ways = [-np.eye(draw.shape[1], dtype=int)[g] for g in np.flatnonzero(draw[i])]
        ways += [0 * draw[i]] * bool(draw[i].sum() < self.ruled.demand[i])
        after = np.repeat(draw[None], len(ways), axis=0)
        after[:, i] += np.array(ways)
        after[:, i, j] += 1
        return not draw[i, j] and not keeps(rule, after).any()
