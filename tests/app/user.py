"""What someone does at the page, by the words that she sees."""

import csv

from openpyxl import load_workbook

_PATIENCE = 120_000  # milliseconds, for a solve on a busy machine


class User:
    def __init__(self, page, folder):
        self.page, self.folder = page, folder
        page.set_default_timeout(_PATIENCE)

    def wait(self):
        self.page.wait_for_selector("html:not([aria-busy]) body[data-ready]", state="attached")

    def text(self, part="main"):
        self.wait()
        return self.page.inner_text(part)

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name).first.click()
        self.wait()

    def go(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("link", name=name).first.click()
        self.wait()

    def type(self, label, text, key="Tab"):
        self.page.get_by_label(label).fill(text)
        self.page.keyboard.press(key)
        self.wait()

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label).select_option(label=option)
        self.wait()

    def upload(self, label, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")
        self.page.get_by_label(label).set_input_files(self.folder / name)
        self.wait()

    def cell(self, row, column):
        return self.page.locator(f'[data-row="{row}"][data-column="{column}"]')

    def mark(self, tool, first, last=None):
        self.page.get_by_role("radio", name=tool, exact=True).check()
        self.cell(*first).click()
        if last:
            self.cell(*last).click(modifiers=["Shift"])
        self.wait()

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name=name, exact=True).click()
        started.value.save_as(path := self.folder / started.value.suggested_filename)
        return path

    def assignment(self):
        """Who has what, by the workbook."""
        return pairs(load_workbook(self.download("Workbook")).worksheets[0].values)


def pairs(rows):
    return {row[0]: row[1] for row in list(rows)[1:] if row[1]}


def pairs_in(path):
    return pairs(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
