import html
import re
import sys
from pathlib import Path

import pytest

import nashmarket as nm


@pytest.fixture
def told(command, monkeypatch):
    """Solves a market or a file with flags, and gives the report's sections as text, with `stdout` and `stderr`."""
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # plots only take time here

    def told(market, flags=""):
        if not isinstance(market, str):
            nm.save(market, "market.json")
        code, out, err = command(
            f"solve {market if isinstance(market, str) else 'market.json'} --report r.html {flags}"
        )
        assert code == 0, err
        page = Path("r.html").read_text(encoding="utf-8")
        sections = dict(re.findall(r'<section id="(.*?)">(.*?)</section>', page, re.DOTALL))
        texts = {key: " ".join(html.unescape(re.sub("<[^>]*>", "", own)).split()) for key, own in sections.items()}
        return texts | {"stdout": out, "stderr": err}

    return told
