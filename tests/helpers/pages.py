"""A real browser, and a link check for a results directory."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_output
from playwright.sync_api import sync_playwright

from intermodal.study.publishing import results


def capture_outputs(monkeypatch):
    """Return a list to which `lab.Results` appends its outputs, as it would in a notebook."""
    outputs = []

    def display(data, raw, metadata):
        outputs.append(new_output("display_data", data, metadata=metadata))

    monkeypatch.setattr(results, "display", display)
    monkeypatch.setattr(results, "get_ipython", object)
    return outputs


@contextmanager
def launch_chromium():
    """Launch Chromium from the PATH. Without it a test is skipped, except in CI."""
    names = "chromium", "chromium-browser", "google-chrome"
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable)


def find_page_errors(directory):
    """List what would break if the directory were copied elsewhere and opened offline."""
    pages = {
        path.name: BeautifulSoup(path.read_text("utf-8"), "html.parser")
        for path in directory.glob("*.html")
    }
    files = {
        path.relative_to(directory).as_posix() for path in directory.rglob("*") if path.is_file()
    }
    errors = []
    for name, page in pages.items():
        for tag in page.select('script, link, [src]:not([src^="data:"])'):
            errors.append(f"{name} loads something by <{tag.name}>")
        if any("url(" in style.text for style in page.select("style")):
            errors.append(f"{name} loads something by its style")
        if name != "index.html" and not page.select('a[href="index.html"]'):
            errors.append(f"{name} has no link to the article")
        if len(page.select("img")) != len(page.select('a[href$=".png"] > img')):
            errors.append(f"{name} has an image with no link to its full size")
        for link in page.select('a[href]:not([href^="https://"], [href^="data:"])'):
            url = urlsplit(link["href"])
            target, anchor = unquote(url.path) or name, url.fragment
            if target not in files:
                errors.append(f"{name} links to {target}, which is missing")
            elif target.endswith(".ipynb"):
                errors.append(f"{name} links to the raw {target}")
            elif anchor and not pages[target].find(id=[anchor, unquote(anchor)]):
                errors.append(f"{name} links to {link['href']}, which has no such anchor")
    return errors
