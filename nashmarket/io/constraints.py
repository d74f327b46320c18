"""The options that add rules to a market that has been read."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nashmarket.analysis.goals import GOALS, goal_rules
from nashmarket.errors import ModelError
from nashmarket.io.assembly import VECTORS, banning
from nashmarket.io.files import Amount, PathLike, flag_of, is_file, number_of, within
from nashmarket.io.groups import Roster, read_groups
from nashmarket.io.labels import key
from nashmarket.io.pairs import aligned, holdings
from nashmarket.io.quotas import by_name, read_quotas
from nashmarket.io.settings import FORBID, Settings
from nashmarket.io.sources import open_sheet, suffix_of
from nashmarket.market import Market, problem_of
from nashmarket.model.checks import TableLike, VectorLike
from nashmarket.model.rules import Quota, Rule, Together
from nashmarket.prose import counted, listing

EACH_AGENT, EACH_GOOD, EVERY_GOOD = "each agent's minimum", "each good's minimum", "every good is given out in full"
_MARKS = {"x": 1.0, "yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0, "conflict": FORBID, "coi": FORBID}


def constrained(market: Market, options: Mapping[str, TableLike], settings: Settings) -> Market:
    """The market under the rules that the options of `read_market` ask for."""
    places, settings, placed = settings.places, settings.for_other_file(), list[tuple[str, Rule]]()
    if options["or_none"] and options["min_supply"] is None:
        raise ModelError("--or-none lets a good under its least not run, but no least is given. Add --min-supply.")
    if options["forbid"] is not None:
        market, placed = _forbidding(market, options["forbid"], settings)
    placed += _rules(market, options, settings)
    places |= {rule.name: place for place, rule in placed[::-1] if rule.name}
    try:
        market = market.add(rules=[rule for _, rule in placed]) if placed else market
    except ModelError:
        for place, rule in placed:  # find the one at fault, to say where it is written
            with within(place):
                market.replace(rules=[rule])
        raise
    return market if options["keep"] is None else _keeping(market, options["keep"], settings)


def goals_in(first: str | Sequence[str] | None) -> list[str]:
    """What `--first` lists."""
    listed = first.split(",") if isinstance(first, str) else [] if first is None else first
    goals = [key(goal) for goal in listed] if isinstance(listed, list | tuple) else [""]
    if not {*goals} <= {*GOALS} or len({*goals}) < len(goals):
        raise ModelError(f"--first is {first!r}. List some of {', '.join(GOALS)}, each once, as in placed,worst.")
    return goals


def with_goals(market: Market, goals: list[str], settings: Settings, seconds: float | None) -> Market:
    """The market with the goals' soft rules. Costs imply `placed`, since the dearest job is still a job."""
    spec = problem_of(market).spec
    if not goals and settings.understood.get("values") == "costs":
        # With one place each and nothing in the way, handing out the leftovers places as many as can be.
        free = not spec.rules and spec.demand.max() <= 1 and (problem_of(market).program.uniform_limit or 0) >= 1
        goals = [] if free else ["placed"]
    if not goals:
        return market
    rules, doubts = goal_rules(spec, goals, math.inf if seconds is None else seconds)
    settings.tell(f"Before any bargaining, as far as possible: {'; then '.join(str(rule.name) for rule in rules)}.")
    for doubt in doubts:
        settings.assume(doubt)
    return market.add(rules=rules)


def _rules(market: Market, options: Mapping[str, TableLike], settings: Settings) -> Iterator[tuple[str, Rule]]:
    spec = problem_of(market).spec

    def roster(side: str) -> Roster:
        files = [options[option] for option in VECTORS if VECTORS[option] == side and is_file(options[option])]
        quiet = replace(settings, notes=[])
        sheets = (open_sheet(file, quiet) for file in files if suffix_of(file) != ".npy")
        return Roster(getattr(spec, side), sheets, settings)

    if (least := options["min_demand"]) is not None:
        name = "everyone is placed" if least == "all" else EACH_AGENT
        yield "--min-demand", Quota(per="agent", at_least=_least(market, least, "demand", settings), name=name)
    if (least := options["min_supply"]) is not None:
        name = EVERY_GOOD if least == "all" else EACH_GOOD
        name += ", or it does not run" * bool(options["or_none"])
        floor = _least(market, least, "supply", settings)
        yield "--min-supply", Quota(per="good", at_least=floor, or_none=bool(options["or_none"]), name=name)
    files = options["rules"]
    for path in files if isinstance(files, list | tuple) else [files] * (files is not None):
        yield from read_quotas(path, {side: roster(side) for side in ("agents", "goods")}, settings)
    for option, verb in (("together", "stay together"), ("apart", "stay apart"), ("clashes", "clash")):
        if (path := options[option]) is None:
            continue
        for title, members in read_groups(path, roster("goods" if option == "clashes" else "agents"), settings):
            name = f"{title}: " * bool(title) + f"{listing(members, 4)} {verb}".replace("'", "")
            if option == "together":
                yield str(path), Together(members, name=name)
            elif option == "apart":
                yield str(path), Quota(agents=members, per="good", at_most=1, name=name)
            else:
                yield str(path), Quota(goods=members, per="agent", at_most=1, name=name)


def _least(market: Market, least: Amount, of: str, settings: Settings) -> VectorLike:
    option, names = f"min_{of}", getattr(problem_of(market).spec, VECTORS[of])
    if least == "all":
        if not np.isfinite(most := getattr(market, of)).all():
            raise ModelError(f"{flag_of(option)} is all, but some {of} has no limit. Give a number.")
        return float(most[0]) if np.ptp(most) == 0 else dict(zip(names, most.tolist(), strict=True))
    if not is_file(least):
        return number_of(least, option)
    found = by_name(least, option, names, settings)
    if left := [name for name in names if name not in found]:
        settings.assume(f"{least}: no least for {counted(len(left), names.role)} ({listing(left)}), so it is 0.")
    return found


def _forbidding(market: Market, path: PathLike, settings: Settings) -> tuple[Market, list[tuple[str, Rule]]]:
    """Every pair that is listed or marked is forbidden. But in a list that has -1, a 1 locks its pair."""
    table = aligned(path, market, replace(settings, words=_MARKS))
    if (odd := ~np.isin(table.value, (FORBID, -1, 0, 1))).any():
        raise ModelError(
            f"{table.entry(int(odd.argmax()))}: {table.value[odd][0]:g} means nothing in --forbid. List only the "
            "pairs, or write -1 to forbid one, 1 to lock it and 0 for neither."
        )
    locks = table.where((table.value == 1) & (table.value == -1).any())
    banned = table.where((table.value < 0) | ((table.value == 1) & (not len(locks.value))))
    if table.valued and (banned.value == 1).any():
        settings.assume(f"{table.source}: a 1 forbids its pair here. It locks it only in a list that has a -1 too.")
    settings.tell(f"{table.source}: {counted(len(banned.value), 'pair')} forbidden, {len(locks.value):,} locked.")
    rules = list[tuple[str, Rule]]()
    for k, (i, j) in enumerate(zip(locks.agent.tolist(), locks.good.tolist(), strict=True)):
        agent, good = market.agents[i], market.goods[j]
        rules.append((locks.entry(k), Quota(agents=[agent], goods=[good], at_least=1, name=f"{agent} has {good}")))
    return banning(market, replace(banned, value=np.full(len(banned.value), FORBID)), False), rules


def _keeping(market: Market, path: PathLike, settings: Settings) -> Market:
    source, agent, option, amount, gone = holdings(path, market, replace(settings, unknown="ignore"), valued=False)
    options, earlier = problem_of(market).spec.options, dict[Hashable, dict[Hashable, float]]()
    for i, j, units in zip(agent.tolist(), option.tolist(), amount.tolist(), strict=True):
        earlier.setdefault(market.agents[i], {})[options[j]] = units
    if not earlier:
        raise ModelError(f"{source} has no pair of this market. Give --keep a file from --draw --out.")
    for name, good, units in gone:
        if units > 0 and units % 1 == 0:
            earlier.setdefault(name, {})[good] = units
    with within(source):
        return market.keeping(earlier)
