"""The command's messages and rules in the words of a page."""

import pytest

import nashmarket as nm
from nashmarket.reports.controls import as_question, choice_labels, for_page
from nashmarket.reports.sentences import room, sentence


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("The other reading is --missing forbid.", "The other reading is “No answer means: not allowed”."),
        ("the plan: [wishes] skip has 9, which is no row.", "“Leave out” has 9, which is no row."),
        ('Give each word a score, as in --scores "OK=1", or stop.', "Give each word a score, or stop."),
        ("as with at_most=4. Or let rules bend, with soft=True.", "as with at most 4."),
        ("the market has no good '--skip the market has no'.", "there is no good '--skip the market has no'."),
    ],
)
def test_flags_become_controls_and_users_text_stays(message, expected):
    assert for_page(message) == expected


def test_a_question_and_its_choices_say_only_what_is_open():
    assert as_question("'A. B --c' is already in row 2. Give --duplicates first.") == "'A. B --c' is already in row 2."
    choices = [{"layout": "wide", "columns": "2-4"}, {"layout": "wide", "columns": "3", "scores": "no=forbid"}]
    assert choice_labels(choices) == ["Columns 2-4", "Column 3; 'no' is not allowed"]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (nm.Quota(agents=["A", "B"], per="good", at_most=1), "Each good goes to at most 1 of 'A', 'B'."),
        (nm.Quota(goods=["x", "y"], at_most=3), "Between them, the agents get at most 3 of the places in 'x', 'y'."),
        (nm.Quota(agents=["A"], goods=["x"], at_most=0), "'A' gets none of the places in 'x'."),
        (nm.Quota(per="good", at_least=2, or_none=True), "Each good goes to at least 2 of the agents, or none."),
        (nm.Requires(good="x", any_of=["y", "z"]), "Whoever gets 'x' gets one of 'y', 'z' too."),
        (nm.Together(["A", "B"]), "'A', 'B' get the same."),
    ],
)
def test_a_rule_reads_as_a_sentence(rule, expected):
    assert sentence(rule) == expected


def test_a_shortage_of_places_is_counted():
    assert room(nm.Market.from_arrays([[1], [2], [3]])) == "Places in all: 1. Wanted: 3, so at least 2 will go without."
