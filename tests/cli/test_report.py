"""The report is one page that holds every agent's result, with users' text as text."""

import sys
from html.parser import HTMLParser

import pytest

import nashmarket as nm
from nashmarket.cli import main, report

NAMES = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "$x^{$ & 東京"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page(tmp_path):
    def page(market, *flags):
        nm.save(market, tmp_path / "<b>.json" if sys.platform != "win32" else tmp_path / "market.json")
        main(["solve", str(next(tmp_path.glob("*.json"))), "--report", str(tmp_path / "report.html"), *flags])
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return page


def test_the_page_is_whole_and_names_are_text(page):
    pytest.importorskip("matplotlib")
    market = nm.Market.from_arrays([[9, 1], [2, 1], [3, 2]], agents=NAMES, goods=["<i>loft", "</td>"])
    found, solution = page(market, "--draw", "--seed", "<u>"), market.solve()
    assert not {tag for tag, _ in found.tags} & {"script", "i", "u", "link"}
    links = [value for _, own in found.tags for name, value in own.items() if name in ("src", "href")]
    assert [link[:15] for link in links if not link.startswith("#")] == ["data:image/png;"] * 3
    explained = [line for name in NAMES for line in str(solution.explain(name)).splitlines()]
    for text in [*NAMES, "<u>", "<i>loft", f"{solution.objective:.6f}", str(solution.audit()), *explained]:
        assert text in found.text


def test_without_matplotlib_the_page_says_so(page, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    found = page(nm.Market.from_arrays([[[1, 2], [3, 4]]] * 2))
    assert "no plots, which need matplotlib" in found.text
    assert "Agent 1 gets" in found.text


def test_an_unfinished_or_shortened_page_says_so(page, monkeypatch):
    monkeypatch.setattr(report, "MOST_ROWS", 2)
    found = page(nm.Market.from_arrays([[9, 1], [2, 1], [3, 2]]), "--time-limit", "0")
    assert "Not proven optimal" in found.text
    assert "the first 2 of 3" in found.text
