"""The workbook, the letters and the public file. The people and scores are made up."""

import csv
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import nashmarket as nm

pytestmark = pytest.mark.filterwarnings("ignore::nashmarket.NashMarketWarning")

PEOPLE, GOODS = ["Dev", "Ana", "Cleo", "Ben"], ["Clay", "Film", "Maps", "Bees"]
SCORES = [[4, 3, 2, 1], [4, 3, 1, 2], [4, 1, 3, 0], [1, 4, 3, 2]]
ALIKE = [[3, 2, 1]] * 4


def market(scores=SCORES, **keywords):
    return nm.Market.from_arrays(
        scores, **{"agents": PEOPLE[: len(scores)], "goods": GOODS[: len(scores[0])], **keywords}
    )


@pytest.fixture
def letters(command):
    def letters(case, flags="--best --seed 1"):
        nm.save(case, "market.json")
        assert command(f"solve market.json {flags} --letters l.csv --letters l.html")[0] == 0
        with open("l.csv", encoding="utf-8-sig", newline="") as file:
            return {row["name"]: row for row in csv.DictReader(file)}

    return letters


def test_a_letter_has_her_result_the_demand_and_her_chance(letters):
    found = letters(market(ALIKE, supply=[1, 1, 2]), "--draw --seed 1 --nouns pupil,workshop --title Trips")
    unlucky = next(row for row in found.values() if row["result"] == "Maps")
    assert (unlucky["choice"], unlucky["subject"]) == ("3rd choice", "Trips")
    assert unlucky["message"].split("\n\n")[:4] == [
        f"Dear {unlucky['name']},",
        "You have been given Maps, your 3rd choice.",
        "Clay, your 1st choice, had 1 place, and 4 pupils asked for it, all as a first choice. It went to "
        "someone else. Your chance of it was 25%.",
        "Film, your 2nd choice, had 1 place, and 4 pupils asked for it, none as a first choice. It went to "
        "someone else. Your chance of it was 25%.",
    ]
    assert unlucky["message"].endswith("Its seed was 1.")
    page = Path("l.html").read_text(encoding="utf-8")
    assert page.count('<article class="letter">') == 4 and all(
        line in page for line in unlucky["message"].split("\n\n")[1:4]
    )


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"limit": [[0, 1, 1]] * 2}, "Clay, your 1st choice, was not open to you."),
        ({"supply": [0, 2, 2]}, "Clay, your 1st choice, was not on offer."),
        (
            {"rules": [nm.Quota(goods=["Clay"], at_least=3, or_none=True)]},
            "It runs only with at least 3, and was cancelled.",
        ),
        (
            {"rules": [nm.Quota(goods=["Clay"], at_most=0, name="no kiln")]},
            "would go against the rule \u201cno kiln\u201d.",
        ),
        ({"rules": [nm.Quota(goods=["Clay"], at_most=0, name="kept for ANA")]}, "would go against one of the rules."),
        ({"rules": [nm.Quota(agents=["Dev", "Ana"], goods=["Clay"], at_most=0, name="asthma")]}, "one of the rules."),
        ({"rules": [nm.Together(["Dev", "Ana"])], "supply": [1, 2, 2]}, "the rule that keeps you with others"),
        ({"partner": [[0, 9, 1]] * 2, "supply": [1, 2, 0], "partner_weight": [1, 9, 1]}, "own preferences counted too"),
        (
            {"agents": ["Dev", "Ana Fox"], "rules": [nm.Quota(goods=["Clay"], at_most=0, name="Fox's asthma")]},
            "one of the",
        ),
        (
            {"supply": [1, 1, 1], "rules": [nm.Quota(agents=["Dev"], goods=["Film"], at_least=1)]},
            "would also go against",
        ),
        ({"supply": 1, "demand": 3, "weight": [1, 9]}, "Clay, your 1st choice, could go to only one, and 2 agents"),
        ({"supply": 0, "demand": 2}, "You have been given nothing."),
        ({"weight": [1, 2]}, "Some agents had more weight than others."),
        ({"supply": 0}, "You have no place."),
    ],
)
def test_a_letter_gives_the_true_obstacle_and_names_nobody_else(letters, keywords, words):
    message = letters(market(ALIKE[:2], **{"supply": 3, **keywords}))["Dev"]["message"]
    assert words in message and "ana" not in message.lower() and "asthma" not in message and "chance" not in message


def test_our_own_rules_are_put_in_plain_words(letters):
    found = letters(market(ALIKE[:2], supply=2).keeping({"Dev": ["Film"]}))
    assert "It is not full, but giving it to you would go against the aim of moving as few" in found["Dev"]["message"]
    found = letters(market([[2, 1], [3, 1]], supply=2), "--best --min-supply 1 --nouns pupil,club")
    assert (
        "had 2 places" in found["Dev"]["message"] and "the least number that each club needs" in found["Dev"]["message"]
    )


def test_a_reviewer_is_not_told_of_lesser_papers_that_she_was_spared(letters):
    message = letters(market([[3, 1, 0], [1, 3, 3]], demand=2), "--best --min-supply all")["Dev"]["message"]
    assert "Clay, your 1st choice." in message and "Film" not in message


def test_a_timetable_letter_leaves_out_what_clashes_with_a_better_good(letters):
    rule = nm.Quota(goods=["Clay", "Film"], per="agent", at_most=1)
    message = letters(market([[4, 3, 2, 1]], demand=2, rules=[rule]))["Dev"]["message"]
    assert "- Clay, your 1st choice\n- Maps, your 3rd choice" in message
    assert "Film" not in message and "could not be combined" in message


def test_a_roommate_is_not_told_who_else_was_wanted(letters):
    found = letters(nm.Market.roommates([[0, 2, 1], [9, 0, 1], [2, 1, 0]], agents=PEOPLE[:3]))
    assert "Dev, your 1st choice, was not paired with you." in found["Cleo"]["message"]
    assert "asked for" not in found["Cleo"]["message"]


def test_names_stay_text_in_letters_and_workbooks(letters):
    openpyxl = pytest.importorskip("openpyxl")
    found = letters(
        market(ALIKE[:2], agents=["=1+1", "<script>"], goods=["@a", "<i>", "c"]), "--best --out a.xlsx --letters l.xlsx"
    )
    assert (
        "'=1+1" in found
        and "<script>" not in (page := Path("l.html").read_text(encoding="utf-8"))
        and "<i>" not in page
    )
    cells = [
        cell for name in ("a.xlsx", "l.xlsx") for sheet in openpyxl.load_workbook(name) for row in sheet for cell in row
    ]
    assert [cell.data_type for cell in cells if cell.value == "=1+1"] == ["s"] * 4


def test_the_workbook_has_lists_and_can_be_kept(command):
    openpyxl = pytest.importorskip("openpyxl")
    case = market([[3, 2, 1], [3, 2, 1], [1, 3, 2]], supply=2)
    nm.save(case, "before.json")
    nm.save(case.without(goods=["Film"]), "after.json")
    command("solve before.json --best --out a.xlsx")
    _, _, err = command("solve after.json --best --keep a.xlsx --out b.xlsx --nouns pupil,workshop")
    before, after = (openpyxl.load_workbook(name) for name in ("a.xlsx", "b.xlsx"))
    assert "read the sheet" not in err and before.sheetnames == ["nashmarket", "By agent", "By good"]
    assert list(before["By good"].values)[-1] == ("Maps", None, "nobody has it")
    assert {sheet.title: list(sheet.values) for sheet in after.worksheets[1:]} == {
        "By pupil": [
            ("Pupil", "Workshop", "Choice"),
            ("Dev", "Clay", "1st choice"),
            ("Ana", "Clay", "1st choice"),
            ("Cleo", "Maps", "1st choice"),
        ],
        "By workshop": [
            ("Workshop", "Pupil", "Choice"),
            ("Clay", "Dev", "1st choice"),
            ("Clay", "Ana", "1st choice"),
            ("Maps", "Cleo", "1st choice"),
        ],
        "Changes": [("Pupil", "Change", "No longer has", "Now has"), ("Cleo", "moved", "Film", "Maps")],
    }
    assert [own.id for own in after["By workshop"].row_breaks.brk] == [3]


RULES = [
    nm.Together(["Dev", "Ana"], name="Dev and Ana"),
    nm.Requires(agent="Ben", any_of=["Cleo", "Ana"], soft=1),
    nm.Quota(per="agent", at_least={"Cleo": 1}, name="Cleo is placed"),
    nm.Quota(sizes={"Ben": {"Film": 1}}, at_most=0, soft=2),
]
PUBLIC = {
    "plain": market(),
    "rules": market(supply=2, rules=RULES),
    "two sides": market(partner=np.transpose(SCORES)),
    "twins": market(ALIKE, rules=[nm.Whole()]),
    "held": market([[1, 2], [0, 0], [3, 1]]),
    "kept": market(ALIKE).keeping({"Dev": ["Film"], "Zoe": ["Clay"]}),
    "roommates": nm.Market.roommates(np.ones((3, 3)), PEOPLE[:3]).add(rules=[nm.Quota(goods=["Ana"], at_least=1)]),
}


@pytest.mark.parametrize("flags", ["", "--best"])
@pytest.mark.parametrize("case", PUBLIC)
def test_the_public_file_has_no_names_and_the_same_draws(command, case, flags):
    nm.save(PUBLIC[case], "market.json")
    out = command(f"solve market.json {flags} --out private.json --anonymous public.json")[1]
    data, private, public = Path("public.json").read_bytes(), nm.load("private.json"), nm.load("public.json")
    assert [name for name in [*PEOPLE, "Zoe"] if name.encode() in data] == []
    assert hashlib.sha256(data).hexdigest() in out and ("before the seed is known" in out) == (not flags)
    assert all((private.draw(seed).x != public.draw(seed).x).nnz == 0 for seed in range(12))
    assert command("verify public.json")[0] == 0

    out = command("draw private.json --seed 5 --anonymous again.json --letters l.csv --json")[1]
    assert (
        Path("again.json").read_bytes() == data and json.loads(out)["fingerprint"] == hashlib.sha256(data).hexdigest()
    )
    with open("l.csv", encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            assert f"your code is {row['code']}." in row["message"] and json.loads(out)["fingerprint"] in row["message"]
            assert case == "roommates" or "; ".join(public.draw(5)[row["code"]]) == row["result"]


def test_a_saved_constraint_is_made_anonymous_too(command):
    rule = nm.Constraint(lambda model: model.share("Ana", "Clay") <= 0.1, name="little for Ana")
    nm.save(market(rules=[rule]).solve(), "private.json")
    assert command("draw private.json --anonymous public.json")[0] == command("verify public.json")[0] == 0
    assert "Ana" not in Path("public.json").read_text()


@pytest.mark.parametrize(
    ("names", "warned"),
    [
        (PEOPLE, False),
        (["ana", "Ben", "Cleo", "Dev"], True),
        ([1, 2, 3, 10], True),
        (["Cy Ash", "Al Bay", "Di Cox", "Bo Day"], True),
    ],
)
def test_rows_in_the_order_of_the_names_are_warned_of(command, names, warned):
    nm.save(market(agents=names), "market.json")
    assert ("can tell who is who" in command("solve market.json --anonymous public.json")[2]) == warned


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--letters l.html", "Add --best or --draw"),
        ("--best --letters l.pdf", "End it in .html, .htm, .csv, .tsv or .xlsx"),
        ("--anonymous p.csv", "End it in .json"),
        ("--title Trips", "Add one"),
        ("--best --draw", "Keep one of them"),
        ("--best --method fw", "Keep one of them"),
        ("--out a.json --anonymous ./a.json", "--out and --anonymous are both"),
        ("--anonymous market.json", "inputs are never replaced"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(command, flags, words):
    nm.save(market(), "market.json")
    code, _, err = command(f"solve market.json {flags}")
    assert (code, words in err, [path.name for path in Path().iterdir()]) == (2, True, ["market.json"])


def test_a_tie_that_was_turned_round_by_hand_is_noticed(command):
    nm.save(market(ALIKE[:2]).assign(seed=1), "s.json")
    assert (
        "Seed 1 breaks the ties so"
        in command("draw s.json --out a.csv")[1] + command("verify s.json a.csv --seed 1")[1]
    )
    saved = json.loads(Path("s.json").read_text())
    saved["solution"]["allocation"] = dict(zip(["Ana", "Dev"], saved["solution"]["allocation"].values(), strict=True))
    Path("t.json").write_text(json.dumps(saved))
    command("draw t.json --out b.csv")
    assert "not checked without --seed" in command("verify t.json b.csv")[1]
    code, out, _ = command("verify t.json b.csv --seed 1")
    assert code == 4 and "breaks the ties in another way" in out


def test_a_code_is_not_given_to_someone_else_in_another_round(command):
    for name, case in (("a", market()), ("b", market(SCORES[::-1], agents=PEOPLE[::-1]))):
        nm.save(case, "market.json")
        command(f"solve market.json --anonymous {name}.json")
    assert not {*nm.load("a.json").market.agents} & {*nm.load("b.json").market.agents}


@pytest.mark.parametrize("pair", ["Ana,Zoe", "Zoe,Ana"])
def test_the_only_pair_of_friends_may_lose_one(command, pair):
    nm.save(market(), "market.json")
    Path("friends.csv").write_text(pair)
    assert "no agent 'Zoe'" in command("solve market.json --together friends.csv")[2]
    assert command("solve market.json --together friends.csv --unknown ignore")[0] == 0


def test_a_best_assignment_is_verified_against_its_table(command):
    nm.save(market(ALIKE), "market.json")
    assert "ties broken by seed 3" in command("solve market.json --best --seed 3 --out s.json --out a.csv")[1]
    assert "a.csv is its assignment" in command("verify s.json a.csv")[1]
    assert "seed 3, and not 4" in command("verify s.json a.csv --seed 4")[1]
    assert "--seed changes nothing" in command("draw s.json --seed 4 --out b.csv")[2]
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    Path("c.csv").write_text(
        Path("a.csv").read_text().replace("Clay", "X").replace("Film", "Clay").replace("X", "Film")
    )
    code, out, _ = command("verify s.json c.csv")
    assert code == 1 and "c.csv is not its assignment. It differs for 2 agents" in out
    assert command("verify market.json s.json")[0] == 0
