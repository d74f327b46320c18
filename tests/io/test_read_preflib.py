"""PrefLib files, against scores worked out on paper. The ballots are made up."""

import pytest

import nashmarket as nm

HEADER = "# NUMBER ALTERNATIVES: 4\n" + "".join(f"# ALTERNATIVE NAME {k}: {name}\n" for k, name in enumerate("abcd", 1))
CATEGORIES = (
    HEADER + "# NUMBER CATEGORIES: 3\n# CATEGORY NAME 1: Yes\n# CATEGORY NAME 2: Maybe\n# CATEGORY NAME 3: No\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, suffix, encoding="utf-8", **options):
        path, notes = tmp_path / f"ballots.{suffix}", []
        path.write_bytes(text.encode(encoding))
        market = nm.read_market(path, notes=notes.append, **options)
        return [market.agent(agent) for agent in market.agents], "\n".join(notes)

    return read


@pytest.mark.parametrize(("suffix", "encoding", "end"), [("toi", "utf-8", "\n"), ("TOI", "utf-16", " \r\n\r\n")])
def test_borda_scores(read, suffix, encoding, end):
    agents, notes = read((HEADER + "2: 3, {1, 4}\n1: 2\n1:\n").replace("\n", end), suffix, encoding)
    assert [agent.name for agent in agents] == [1, 2, 3, 4]
    assert [agent.utility.data for agent in agents] == [{"c": 3, "a": 1.5, "d": 1.5}] * 2 + [{"b": 3}, {}]
    assert "Borda scores, 3 for a first choice" in notes


def test_own_scores_for_ranks(read):
    agents, _ = read(HEADER + "1: 3,{1,4},2\n1: 1\n", "toi", scores="10,4,1", missing="forbid")
    assert agents[0].utility.data == {"c": 10, "a": 2.5, "d": 2.5}
    assert agents[1].limit == {"b": 0, "c": 0, "d": 0}


@pytest.mark.parametrize(
    ("options", "utility", "limit"),
    [
        ({}, {"b": 2}, {"d": 0}),
        ({"scores": [5, 3, 1]}, {"b": 5, "a": 1, "c": 1}, {"d": 0}),
        ({"scores": "no=forbid,YES=7,maybe=1", "missing": "zero"}, {"b": 7}, {"a": 0, "c": 0}),
    ],
)
def test_categories(read, options, utility, limit):
    (agent,), _ = read(CATEGORIES + "1: 2,{},{1,3}\n", "cat", **options)
    assert (agent.utility.data, agent.limit) == (utility, limit)


@pytest.mark.parametrize(
    ("text", "suffix", "options", "message"),
    [
        (HEADER + "1: 1,5\n", "soi", {}, "line 6: there is no alternative 5"),
        (HEADER + "1: 1,{2,1}\n", "toi", {}, "line 6: alternative 1 is listed twice"),
        (HEADER + "1: 1,{2\n", "toi", {}, "line 6.*not a PrefLib ballot"),
        (HEADER + "1: 1 2\n", "soi", {}, "line 6.*not a PrefLib ballot"),
        (HEADER + "# NUMBER VOTERS: 3\n2: 1\n", "soi", {}, "declares 3 voters, but its lines add up to 2"),
        (HEADER, "soi", {}, "no agents"),
        ("1: 1,2\n", "soc", {}, "NUMBER ALTERNATIVES"),
        (HEADER + "1: 1\n", "soi", {"columns": "1"}, "--columns.*does not apply"),
        (CATEGORIES + "1: 1,2,3\n", "cat", {"scores": "1,0"}, "3 categories.*covers 2"),
        (CATEGORIES + "1: 1,2,3,4\n", "cat", {}, "declares 3 categories, but a ballot has 4"),
    ],
)
def test_faults(read, text, suffix, options, message):
    with pytest.raises(nm.ModelError, match=message):
        read(text, suffix, **options)


ABC = "".join(f"# ALTERNATIVE NAME {k}: {name}\n" for k, name in enumerate("abc"))


@pytest.mark.parametrize(
    ("text", "liked"),
    [
        (f"# NUMBER ALTERNATIVES: 3\n{ABC}1: 2,1\n", {"c": 2, "b": 1}),
        ("# NUMBER ALTERNATIVES: 3\n1: 2,0\n", {2: 2, 0: 1}),
        ("3\n0,a\n1,b\n2,c\n1,1,1\n1,0,2\n", {"a": 2, "c": 1}),
    ],
)
def test_alternatives_may_count_from_zero(tmp_path, text, liked):
    (tmp_path / "poll.soi").write_text(text)
    market = nm.read_market(tmp_path / "poll.soi", notes=print)
    assert len(market.goods) == 3 and {g: s for g, s in market.agent(1).utility.data.items() if s} == liked


def test_categories_may_count_from_zero_and_a_ballot_must_count_as_the_names_do(tmp_path):
    head = f"# NUMBER ALTERNATIVES: 3\n{ABC}# CATEGORY NAME 0: Yes\n# CATEGORY NAME 1: No\n"
    (path := tmp_path / "poll.cat").write_text(head + "1: 0,{1,2}\n")
    assert nm.read_market(path, scores="yes=5,no=1").agent(1).utility.data == {"a": 5, "b": 1, "c": 1}
    path.write_text(head + "1: 3,{1,2}\n")
    with pytest.raises(nm.ModelError, match=r"no alternative 3\. They are numbered from 0 to 2"):
        nm.read_market(path)
