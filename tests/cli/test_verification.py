"""`verify` and loading, on genuine, faulty and edited files. The people and scores are made up."""

import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.cli.console import Exit

KEPT = Path(__file__).parent.parent / "io" / "saved"
market = nm.Market.from_arrays
pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")


def save(solution, **changes):
    nm.save(solution, "s.json")
    document = json.loads(Path("s.json").read_text())
    document["solution"].update(changes)
    Path("s.json").write_text(json.dumps(document))


def budgets(seed=0):
    rng = np.random.default_rng(seed)
    rule = nm.Quota(per="agent", sizes=rng.integers(10, 99, 7), at_most=130)
    return market(rng.integers(1, 99, (6, 7)), demand=7, supply=2, rules=[rule])


def test_a_file_with_false_twins_draws_as_it_did_and_fails(command):
    shutil.copy(KEPT / "false-twins-2.json", "old.json")
    with pytest.warns(nm.NashMarketWarning, match="draws of this solution are not valid.*'mornings' allows 1"):
        solution = nm.load("old.json")
    with pytest.warns(nm.NashMarketWarning, match="This assignment is not valid"):
        with_both = [max(draw, key=lambda name: len(draw[name])) for draw in map(solution.draw, range(8))]
    assert with_both == ["Ben", "Ben", "Ben", "Ben", "Ana", "Ben", "Cleo", "Cleo"]
    assert solution.status == "invalid" and not solution.audit().feasible and not solution.market.verify(solution)
    assert command("draw old.json --seed 1 --out again.json")[0] == Exit.OK
    for name in ("old.json", "again.json"):
        code, out, _ = command(f"verify {name}")
        assert code == Exit.CHECK_FAILED and "'mornings' allows 1" in out


def test_false_twins_whose_turns_break_nothing_still_verify(command):
    assert command(f"verify {KEPT / 'harmless-twins-2.json'}")[::2] == (Exit.OK, "")


@pytest.mark.parametrize(
    ("name", "partners"),
    [
        ("roommates-2.json", ["Cleo", "Cleo", "Dev", "Dev", "Dev", "Cleo", "", "Cleo"]),
        ("roommates-3.json", ["Dev", "Dev", "Dev", "Ben", "Ben", "Cleo", "Cleo", "Dev"]),
    ],
)
def test_published_roommates_stay_the_same(name, partners, tmp_path):
    nm.save(solution := nm.load(KEPT / name), tmp_path / "again.json")
    for each in (solution, nm.load(tmp_path / "again.json")):
        assert ["".join(each.draw(seed)["Ana"]) for seed in range(8)] == partners


@pytest.mark.parametrize("seed", range(8))
def test_a_genuine_file_with_a_loose_bound_is_proven_again(command, seed):
    save(budgets(seed).solve(tol=0.02))
    code, out, _ = command("verify s.json")
    assert code == Exit.OK and "own tolerance, 0.02, is loose" in out


def test_only_a_loose_tolerance_is_called_loose(command):
    save(market([[9, 1], [2, 1]]).solve())
    assert "loose" not in command("verify s.json")[1] and not json.loads(command("verify s.json --json")[1])["loose"]
    save(market([[9, 1], [2, 1]]).solve(lambda _: np.eye(2), tol=0.1))
    assert "add --tol 1e-06" in command("verify s.json")[1] and command("verify s.json --tol 1e-6")[0] == 4


def test_what_there_is_no_time_to_prove_is_said_and_not_refused(command, monkeypatch):
    save(solution := budgets().solve(tol=0.02), by_prices=False)  # so few bundles would be rechecked in one pass
    code, out, _ = command("verify s.json --time-limit 0")
    assert code == Exit.NOT_CONVERGED and out.startswith("not verified: time ran out")
    monkeypatch.setattr("nashmarket.io.saved.envelope.MOMENT", 0)
    with pytest.warns(nm.NashMarketWarning, match="no time to recheck its upper bound"):
        assert nm.load("s.json").draw(1) == solution.draw(1)
    code, out, _ = command("draw s.json --report r.html")
    assert code == Exit.OK and "not rechecked" in out and "The certificate proves" not in Path("r.html").read_text()


def test_a_long_proof_shows_signs_of_life(command, monkeypatch):
    save(budgets().solve(tol=0.02))
    monkeypatch.setattr("nashmarket.cli.verification._PATIENCE", 0)
    assert "Still proving" in command("verify s.json")[2]


def test_a_bound_that_an_assignment_beats_is_refused(command):
    # Half of each good is a true lottery, but at its multipliers another assignment earns more.
    halves = [{"chance": 0.5, "units": {"a": {own: 1}, "b": {other: 1}}} for own, other in ("xy", "yx")]
    lie = {"lottery": halves, "allocation": {k: {"x": 0.5, "y": 0.5} for k in "ab"}, "multipliers": [1 / 5, 1 / 1.5]}
    pair = market([[9, 1], [2, 1]], agents=["a", "b"], goods=["x", "y"], rules=[nm.Whole()])
    save(pair.solve(), objective=math.log(7.5), upper_bound=math.log(7.5), **lie)
    code, out, _ = command("verify s.json")
    assert code == Exit.CHECK_FAILED and "do not prove" in out


def test_an_outcome_that_breaks_a_rule_is_refused(command):
    apart = {"a": {"x": 1}, "b": {"y": 1}}
    friends = market([[1, 1]] * 2, agents=["a", "b"], goods=["x", "y"], supply=2, rules=[nm.Together(["a", "b"])])
    save(friends.solve(), allocation=apart, lottery=[{"chance": 1, "units": apart}])
    with pytest.raises(nm.ModelError, match="does not hold: in a draw, Together"):
        nm.load("s.json")


def test_shares_that_break_a_quota_are_not_verified(command):
    capped = market(
        [[3, 1]] * 2, agents=["a", "b"], goods=["x", "y"], supply=2, rules=[nm.Quota(goods=["x"], at_most=1)]
    )
    save(capped.solve(), status="stalled", objective="-inf", allocation={"a": {"x": 1}, "b": {"x": 1}})
    code, out, _ = command("verify s.json")
    assert code == Exit.CHECK_FAILED and "allows 1, and the allocation has 2" in out


@pytest.mark.parametrize("solved_with", ["", "--apart others.csv --rules sizes.csv"])
@pytest.mark.parametrize("flag", ["--together", "--apart"])
def test_a_dropped_rule_is_seen_in_the_draws(command, flag, solved_with):
    Path("scores.csv").write_text("Name,Clay,Film,Maps\n" + "".join(f"p{i},5,3,2\n" for i in range(6)))
    Path("pair.csv").write_text("p0,p2\n")
    Path("others.csv").write_text("p4,p5\n")
    Path("sizes.csv").write_text("name,per,sizes,at_most\nload,agent,2,3\n")
    command(f"solve scores.csv --supply 2 {solved_with} --out s.json")
    code, out, _ = command(f"verify scores.csv s.json --supply 2 {flag} pair.csv")
    drawn = {a["p0"] == a["p2"] for a in map(nm.load("s.json").draw, range(300))}
    assert (code == Exit.CHECK_FAILED and "stay" in out) == (drawn != {flag == "--together"})
    command(f"solve scores.csv --supply 2 {flag} pair.csv --out s.json")
    code, out, _ = command(f"verify scores.csv s.json --supply 2 {flag} pair.csv")
    assert code == Exit.OK and "solved without" not in out


def test_a_dropped_rule_that_no_draw_breaks_is_named():
    loose = market([[3, 1]] * 2)
    found = loose.add(rules=[nm.Quota(per="agent", at_least=1, name="placed")]).verify(loose.solve())
    assert found.feasible and "solved without rule 'placed'" in str(found)


@pytest.mark.parametrize(("scores", "tilt"), [([3, 2], 0.01), ([0, 0], 0.5)])
def test_a_favourite_among_equals_is_seen(command, scores, tilt):
    names = [f"p{i}" for i in range(200)]
    alike = market([scores] * 200, agents=names, goods=["loft", "hall"], supply=[100, 0])
    x = np.array([[0.5 + tilt, 0]] + [[0.5 - tilt / 199, 0]] * 199)
    shares = {name: {"loft": share} for name, share in zip(names, x[:, 0], strict=True)}
    save(alike.solve(tol=1e-5), allocation=shares, objective=alike.objective(x))
    nm.save(alike, "m.json")
    for line in ("verify s.json", "verify m.json s.json"):
        code, out, _ = command(line)
        assert code == Exit.CHECK_FAILED and "agent 'p0' is favoured" in out
    assert alike.verify(x).favoured == ("p0",) and alike.verify(alike.solve()).favoured == ()
    assert alike.verify(alike.solve().draw(1)).favoured == ()
    save(alike.solve(tol=1e-5), allocation=shares, objective=alike.objective(x), rounding=1)
    code, _, err = command("verify s.json")
    assert code == Exit.OK and "is favoured" in err


def test_equals_may_count_in_different_units():
    alike = market([[3, 1], [30, 10]])
    assert alike.verify(alike.solve()).favoured == ()


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.json"])
def test_a_published_draw_is_checked_against_its_seed(command, name):
    save(market([[5, 2, 1]] * 9, supply=3).solve())
    Path("a.json").write_text(command("draw s.json --seed 'spring ballot' --out a.csv --out a.xlsx --json")[1])
    code, out, _ = command(f"verify s.json {name} --seed 'spring ballot'")
    assert code == Exit.OK and f"{name} is the draw of seed spring ballot" in out
    code, out, _ = command(f"verify s.json {name} --seed 2")
    assert code == Exit.CHECK_FAILED and "is not the draw of seed 2. It differs for" in out
    assert command("verify s.json --seed 2")[0] == command(f"verify s.json {name} --seed 2 --supply 1")[0] == 2
    assert command("verify s.json a.json")[0] == Exit.OK
    assert "add --seed" in command("verify s.json a.csv")[2]


@pytest.mark.parametrize("whole", [[], [nm.Whole()]])
def test_a_solve_that_found_nothing_writes_nothing(command, whole):
    promises = [nm.Quota(agents=[k], goods=[k], at_least=1) for k in range(30)]
    nm.save(hard := nm.generators.common_value(30).add(rules=promises + whole), "m.json")
    code, out, err = command("solve m.json --time-limit 0 --draw --out s.json --out a.csv --report r.html")
    assert (code, out) == (Exit.NOT_CONVERGED, "") and "nothing was written" in err
    assert [path.name for path in Path().iterdir()] == ["m.json"]
    save(hard.solve(time_limit=0))
    assert nm.load("s.json").objective == -math.inf
    assert command("draw s.json")[0] == command("verify s.json")[0] == Exit.NOT_CONVERGED


def test_one_outcome_is_not_said_to_be_drawn(command):
    for scores, by_chance in (([[2, 1], [1, 2]], False), ([[2, 1], [2, 1]], True)):
        nm.save(market(scores), "m.json")
        _, out, err = command("solve m.json --draw --seed 5 --out a.csv --report r.html")
        assert {"seed 5" in text for text in (out, err, Path("r.html").read_text())} == {by_chance}
        assert json.loads(command("solve m.json --draw --json")[1])["by_chance"] == by_chance


def test_too_many_units_to_list_are_refused_but_can_be_counted(command):
    huge = market([[2, 1], [1, 2]], demand=1e9, supply=1e9, limit=math.inf)
    assignment = huge.solve().draw(1)
    with pytest.raises(nm.UnsupportedError, match="at most 10,000,000"):
        assignment[0]
    assert assignment.x.sum() == pytest.approx(2e9)
    nm.save(huge, "m.json")
    assert command("solve m.json --draw --out a.csv")[0] == Exit.UNSUPPORTED and not Path("a.csv").exists()


@pytest.mark.parametrize("name", ["\x1b[2J", "\x9b31m", "a\u202eb", "a\ntry: this", "half \ud83d"])
def test_no_name_commands_the_terminal_or_stops_the_report(command, name):
    odd = market([[2, 0], [0, 0]], agents=["Ana", name], goods=[name, "hall"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = odd.solve()
    other = odd.replace(supply=0.5).solve()
    shown = [
        solution.summary(),
        solution.draw(1),
        solution.audit(),
        solution.explain(name),
        other.changes_from(solution),
    ]
    nm.save(odd, "m.json")
    code, *printed = command("solve m.json --draw --report r.html")
    assert code == Exit.OK
    for text in (*map(str, shown), *printed, *command("read m.json")[1:], *(str(w.message) for w in caught)):
        assert name not in text
