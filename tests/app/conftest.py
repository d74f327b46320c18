"""The app as a process, in a browser, and through forms alone."""

import io
import os
import subprocess
import sys
import time
from contextlib import closing
from html import unescape

import pytest

from nashmarket.app.desk import Desk
from nashmarket.app.pages import pages
from tests.app.user import User


@pytest.fixture
def start(tmp_path):
    """Starts the command, and gives its process and its address. Its scratch files go to `tmp_path / "tmp"`."""
    started = []
    (tmp_path / "tmp").mkdir()

    def launch(*words, **env):
        line = [sys.executable, "-m", "nashmarket", "app", *map(str, words)]
        env = os.environ | {"TMPDIR": str(tmp_path / "tmp")} | env
        started.append(subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=env))
        return started[-1], started[-1].stdout.readline().strip()

    yield launch
    for process in started:
        process.terminate()
        process.communicate()


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=chromium)) as own:
        yield own


@pytest.fixture
def user(browser, start, tmp_path):
    """Someone at the first page. No script may fail, and nothing may be asked of another address."""
    with closing(browser.new_page(viewport={"width": 1366, "height": 768})) as page:
        faults, address = [], start("--no-browser")[1]
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda own: own.url.startswith((address, "data:")) or faults.append(own.url))
        page.goto(address)
        yield User(page, tmp_path)
        assert faults == []


class Forms:
    """Posts what the controls would."""

    def __init__(self, desk):
        self.desk, app = desk, pages(desk, None)
        app.testing = True
        self.client = app.test_client()

    def __call__(self, action, at="/rules", files=None, status=200, **fields):
        uploads = [(io.BytesIO(own.encode() if isinstance(own, str) else own), n) for n, own in (files or {}).items()]
        answer = self.client.post(at, data={"action": action, "files": uploads, **fields}, follow_redirects=True)
        assert answer.status_code == status, answer.text
        return unescape(answer.text)

    def page(self, path):
        return unescape(self.client.get(path, follow_redirects=True).text)

    def click(self, tool, row, column, start=0, table="wishes"):
        return self("click", f"/sheet/{table}", table=table, tool=tool, row=row, column=column, start=start)

    def finished(self):
        """The last run, once it has its lists or has ended. Its report is not waited for."""
        run = self.desk.runs[-1]
        while run.is_running and not run.is_ready:
            time.sleep(0.05)
        run.end()
        return run

    @property
    def market(self):
        assert not self.desk.view.preview.error
        return self.desk.view.preview.market


@pytest.fixture
def forms(tmp_path):
    with closing(Desk(tmp_path, None)) as desk:
        yield Forms(desk)
