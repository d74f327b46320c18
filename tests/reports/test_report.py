"""The report is one page that holds every agent's result, with users' text as text."""

import html
import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import nashmarket as nm
from nashmarket.cli import main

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
    assert found.text.index("got their first choice") < found.text.index("Optimal.")
    links = [value for _, own in found.tags for name, value in own.items() if name in ("src", "href")]
    assert [link[:15] for link in links if not link.startswith("#")] == ["data:image/png;"] * 3
    explained = [line for name in NAMES for line in str(solution.explain(name)).splitlines()]
    audited = [line.split(":", 1)[-1].strip() for line in str(solution.audit()).splitlines()]
    for text in [*NAMES, "<u>", "<i>loft", f"{solution.objective:.6f}", *audited, *explained]:
        assert text in found.text


def test_without_matplotlib_the_page_says_so(page, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    found = page(nm.Market.from_arrays([[[1, 2], [3, 4]]] * 2))
    assert "no plots, which need matplotlib" in found.text
    assert "Agent 1 gets" in found.text


def test_an_unfinished_or_shortened_page_says_so(page, monkeypatch):
    monkeypatch.setattr("nashmarket.reports.page.MOST_ROWS", 2)
    found = page(nm.Market.from_arrays([[9, 1], [2, 1], [3, 2]]), "--time-limit", "0")
    assert "Not proven optimal" in found.text and "Other methods" not in found.text
    assert "the first 2 of 3" in found.text


def test_the_page_tells_who_drew_what(page):
    market = nm.Market.from_arrays([[2, 1, 0], [9, 0, 0], [0, 0, 0]], agents=["Ana", "Ben", "Cy"], goods=list("xyz"))
    text = " ".join(page(market.replace(weight=[1, 5, 1]), "--draw").text.split())
    for part in ["Ana y (2nd choice)", "Ben x (1st choice)", "Cy z (not chosen)", "Gave no scores (1) Cy", "y Ana 1 1"]:
        assert part in text


MEASURE = """<script>onload = () => {
  document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, box = selector => page.querySelector(selector).getBoundingClientRect();
    const shown = ["nav", ".cards thead", "td.why"].filter(selector => box(selector).height > 0);
    page.querySelectorAll("details").forEach(details => details.open = true);
    return {
      shown,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      headline: box(".headline").bottom,
      bars: [...page.querySelectorAll(".bar")].map(bar => bar.getBoundingClientRect().width),
      pictures: [...page.images].map(image => image.naturalWidth > 0),
      names: [...page.querySelectorAll("#agents td:first-child")].map(cell => cell.innerText),
    };
  }));
}</script>"""


def test_a_browser_shows_the_page_on_a_desk_a_phone_and_paper(page, tmp_path, chromium):
    pytest.importorskip("matplotlib")
    agents, goods = [*NAMES, "W" * 90], ["M" * 90, "Maps of the medieval world, with a field trip"]
    page(nm.Market.from_arrays([[2, 1]] * 4, agents=agents, goods=goods, supply=[2, 1]), "--draw")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    views = [
        (1280, text),
        (390, text),
        (670, text.replace("@media print", "@media all").replace("screen and", "print and")),
    ]
    frames = "".join(f'<iframe width={w} height=700 srcdoc="{html.escape(view)}"></iframe>' for w, view in views)
    (tmp_path / "frames.html").write_text(f"<meta charset=utf-8>{frames}{MEASURE}", encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [chromium, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert [view["shown"] for view in seen] == [["nav", ".cards thead", "td.why"], ["nav", "td.why"], [".cards thead"]]
    for view in seen:
        assert (view["overflow"], view["names"], view["pictures"]) == (0, agents, [True] * 3)
        assert 0 < view["headline"] < 400
        assert [width / view["bars"][0] for width in view["bars"]] == pytest.approx([1, 0.5, 0.5], abs=0.02)


def test_an_explanation_reads_only_the_agents_own_pairs(monkeypatch):
    """Otherwise a report would grow with the square of the market."""
    scores = np.random.default_rng(0).random((40, 4)) + np.arange(4)
    rules = [nm.Quota(per="agent", at_least=1), *(nm.Together([k, k + 1]) for k in range(0, 20, 2))]
    solution = nm.Market.from_arrays(scores, supply=10, rules=rules).solve(tol=0.01)
    first = [str(solution.explain(k)) for k in range(40)]
    for whole_market in ("compiler.quotas.Quotas.matrix", "compiler.quotas.Quotas.marked"):
        monkeypatch.delattr(f"nashmarket.{whole_market}")
    monkeypatch.delattr("nashmarket.compiler.program.Program.groups")
    assert [str(solution.explain(k)) for k in range(40)] == first and "others would have to get it" in "".join(first)
