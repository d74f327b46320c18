"""A saved solution proves that its breaches are the least, and draws for ever. The markets are made up."""

import json
import math
from pathlib import Path

import pytest

import nashmarket as nm
from nashmarket.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")
CLASHES = [nm.Quota(goods=pair, per="agent", at_most=1) for pair in ([0, 1], [1, 2], [0, 2])]
PLACED = nm.Quota(per="agent", at_least=1, soft=1, name="placed")


def forged(path, honest, laxer):
    """The solution of a market in which less is possible, passed off as that of the `honest` one."""
    nm.save(honest, path)
    market = json.loads(path.read_text())
    nm.save(laxer.solve(), path)
    path.write_text(json.dumps(market | {"solution": json.loads(path.read_text())["solution"]}))


def test_a_breach_that_prices_do_not_prove_is_refuted(tmp_path, capsys):
    honest = nm.Market.from_arrays([[9, 1], [1, 1]], rules=[PLACED])
    forged(path := tmp_path / "s.json", honest, honest.replace(limit=[[1, 0], [1, 0]]))
    assert main(["verify", str(path)]) == 1
    assert "gives the least breach of rule 'placed' as 1, but its prices prove 0" in capsys.readouterr().out


def test_a_budget_that_a_lottery_can_beat_is_refuted(tmp_path):
    two = nm.Quota(per="agent", at_least=2, soft=1, name="two")
    laxer = nm.Market.from_arrays([[3, 2, 1]], demand=3, rules=[*CLASHES, two])
    honest = laxer.replace(rules=[*CLASHES[:2], nm.Quota(goods=[0, 2], per="agent", at_most=2), two])
    forged(path := tmp_path / "s.json", honest, laxer)
    with pytest.raises(nm.ModelError, match="least breach of rule 'two' as 1, and less is possible"):
        nm.load(path)
    nm.save(laxer.solve(), path)
    assert main(["verify", str(path)]) == 0 and main(["verify", str(path), "--time-limit", "0"]) in (0, 4)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda s: s["breaches"].clear(), "gives the breach of rule 'placed' as 0"),
        (lambda s: s["breaches"][0]["agents"].update(a=0.1), "for agent 'a' as 0.1"),
        (lambda s: s["breaches"][0].update(rule=7), "the position of a rule"),
        (lambda s: s.pop("levels"), "solution.levels"),
        (lambda s: s["levels"][0].update(soft=2), "the next level"),
        (lambda s: s["levels"][0].update(least=0, prices=[], quotas=[]), "solution.quotas|objective"),
        (lambda s: s["levels"][0].update(least="inf", proof="none"), "solution.quotas|no proof"),
        (lambda s: s["levels"][0].update(proof="faith"), "prices, search or none"),
        (lambda s: s["levels"][0]["quotas"].append([0, 9, 1]), "dual values for this market"),
        (lambda s: s["levels"][0]["prices"].append([0, -1, 1]), "two positions"),
        (lambda s: s["levels"][0]["prices"].append([0, 0, 1e308]), "its prices prove"),
    ],
)
def test_an_edited_file_is_refused(tmp_path, edit, words):
    nm.save(nm.Market.from_arrays([[2], [1]], agents=["a", "b"], rules=[PLACED]).solve(), path := tmp_path / "s.json")
    content = json.loads(path.read_text())
    edit(content["solution"])
    path.write_text(json.dumps(content))
    with pytest.raises(nm.ModelError, match=words):
        nm.load(path)


def test_soft_rules_and_requirements_come_back_and_save_the_same(tmp_path):
    rules = [nm.Requires(good=0, any_of=[1], soft=2.5, name="lab"), nm.Requires(agent=0, any_of=[1]), PLACED]
    market = nm.Market.from_arrays([[9, 1], [8, 2], [1, 1]], supply=[2, 0], rules=rules)
    nm.save(market.solve(), first := tmp_path / "first.json")
    nm.save(loaded := nm.load(first), second := tmp_path / "second.json")
    assert list(loaded.market.rules) == rules and first.read_text() == second.read_text()
    assert math.isclose(loaded.breaches["lab"], 2)


def test_a_published_file_draws_as_it_did():
    solution = nm.load(Path(__file__).parent / "saved" / "soft-rules-3.json")
    drawn = ["".join(str(goods[0]) if goods else "-" for goods in solution.draw(seed).values()) for seed in range(4)]
    assert drawn == ["0--0-21", "0--012-", "021---0", "0--0-21"]
