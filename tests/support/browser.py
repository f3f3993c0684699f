"""Opens a page in Debian's headless Chromium."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    sync_api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium (Debian's package chromium)")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextmanager
def open_page(path):
    """Yields a playwright page. Fails on a script error, or a request for anything else."""
    address, faults = path.resolve().as_uri(), []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1100, "height": 900}, offline=True)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda note: note.type == "error" and faults.append(note.text))
        page.on(
            "request",
            lambda request: (
                request.url.startswith((address, "data:")) or faults.append(request.url)
            ),
        )
        page.goto(address)
        yield page
    assert not faults
