"""Test the explorer in a real JupyterLab: Run All, then change a dropdown and type two values.

    python .ci/explorer.py NOTEBOOK COMMAND...

COMMAND starts JupyterLab, perhaps in another environment. This script needs Playwright and
Chromium. It works on a copy of the notebook, since JupyterLab saves what it runs.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

TIMEOUT_SECONDS = 600  # for each step: the first run compiles the solvers, on a busy machine


@contextmanager
def start_jupyter_lab(command: list[str], directory: Path) -> Iterator[tuple[str, str]]:
    """Serve `directory` on localhost, and yield the server's URL and token."""
    environment = {
        f"JUPYTER{name}_DIR": str(directory / name.lower())
        for name in ("_CONFIG", "_RUNTIME", "LAB_SETTINGS", "LAB_WORKSPACES")
    }
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--ServerApp.log_level=ERROR",
        # Without these, JupyterLab would look for news and updates on the internet.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    server = subprocess.Popen(
        [*command, *options], cwd=directory, env=os.environ | environment, start_new_session=True
    )
    try:
        yield wait_for_url(server, Path(environment["JUPYTER_RUNTIME_DIR"]))
    finally:
        if server.poll() is None:
            os.killpg(server.pid, signal.SIGTERM)  # the command may only be the server's parent
        server.wait()


def wait_for_url(server: subprocess.Popen[bytes], runtime_directory: Path) -> tuple[str, str]:
    """Return the URL and token of `server`, once it has written them to `runtime_directory`."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        # The server writes the HTML file after the JSON file.
        if any(runtime_directory.glob("jpserver-*-open.html")):
            (file,) = runtime_directory.glob("jpserver-*.json")
            info = json.loads(file.read_text())
            return info["url"], info["token"]
        time.sleep(0.2)
    sys.exit("JupyterLab did not start")


def check_controls(page: Page) -> None:
    """Run the notebook, and check that the controls redraw the image or report an error."""
    # Run All does nothing before the kernel connects. The toolbar's indicator is "idle" even then,
    # whereas the status bar shows the kernel's own state.
    page.locator("#jp-main-statusbar").get_by_text("(ipykernel) | Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()

    image = page.locator("img.widget-image").first
    stderr = page.locator('[data-mime-type="application/vnd.jupyter.stderr"]')
    image.or_(stderr).first.wait_for()
    assert not stderr.count(), stderr.all_text_contents()
    previous_source = image.get_attribute("src")
    assert previous_source, "the explorer has no image"
    page.locator(".widget-dropdown select").first.select_option("lifelike")
    expect(image).not_to_have_attribute("src", previous_source, timeout=1000 * TIMEOUT_SECONDS)
    expect(image).not_to_have_js_property("naturalWidth", 0)

    seed = page.locator(
        '.widget-hbox:has(> .widget-slider label:text-is("seed")) .widget-text input'
    )
    previous_source = image.get_attribute("src") or ""
    seed.fill("4242")  # beyond the slider's range
    seed.press("Enter")
    expect(image).not_to_have_attribute("src", previous_source, timeout=1000 * TIMEOUT_SECONDS)
    expect(seed).to_have_value("4242")
    seed.fill("4,2")
    seed.press("Enter")
    page.get_by_text("Stopped: seed must be").wait_for()
    expect(stderr).to_have_count(0)


def main(notebook: str, *command: str) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory:
        shutil.copy(notebook, directory)
        with (
            start_jupyter_lab(list(command), Path(directory)) as (url, token),
            sync_playwright() as playwright,
        ):
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1400, "height": 1000})
            page.set_default_timeout(1000 * TIMEOUT_SECONDS)
            page.goto(f"{url}lab/tree/{Path(notebook).name}?token={token}")
            check_controls(page)
    print("The explorer's controls redraw its image in JupyterLab")


if __name__ == "__main__":
    main(*sys.argv[1:])
