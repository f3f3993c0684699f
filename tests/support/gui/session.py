"""The real server in a process of its own, and real Chromium."""

import contextlib
import json
import subprocess
import sys
import urllib.error
import urllib.parse
import urllib.request

from support.browser import chromium

LAPTOP = {"width": 1366, "height": 768}
PATIENCE_MS = 120_000  # only a failing test waits this long


class Server:
    def __init__(self, folder, *, port=0, env=None, cwd=None):
        command = [sys.executable, "-m", "birdcore", "gui", "--no-browser", "--port", str(port)]
        command += [folder] if folder else []
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=env, cwd=cwd
        )
        self.address = self.process.stdout.readline().strip()
        parts = urllib.parse.urlsplit(self.address)
        self.origin, self.port = f"http://{parts.netloc}", parts.port
        self.token = parts.query.removeprefix("token=")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def ask(self, method, path, body=None, *, headers=None, **query):
        """The status and the answer, as JSON where it is that."""
        query = {
            key: one for key, one in ({"token": self.token} | query).items() if one is not None
        }
        request = urllib.request.Request(
            f"{self.origin}{path}?{urllib.parse.urlencode(query)}",
            None if body is None else json.dumps(body).encode(),
            {"Content-Type": "application/json"} | (headers or {}),
            method=method,
        )
        try:
            response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            data, is_json = response.read(), "json" in response.headers.get("Content-Type", "")
            return response.status, json.loads(data) if is_json else data


@contextlib.contextmanager
def browsing(*, expects_failures=False):
    """Yields a function that opens a tab. Fails on a console error, or a request off loopback.

    Chromium logs each refused request, which is no fault in a test that `expects_failures`.
    """
    faults = []

    def on_console(note):
        if note.type == "error" and not (expects_failures and "Failed to load res" in note.text):
            faults.append(note.text)

    with chromium() as browser:
        context = browser.new_context(viewport=LAPTOP)
        context.set_default_timeout(PATIENCE_MS)
        context.on("console", on_console)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on(
            "request",
            lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(r.url),
        )

        def open_tab(server, screen=""):
            page = context.new_page()
            page.on("dialog", lambda dialog: dialog.accept())
            page.goto(f"{server.address}#{screen}" if screen else server.address)
            return page

        try:
            yield open_tab
        finally:
            assert not faults


def drawn_span_s(page):
    """What the spectrogram shows, once it has been drawn."""
    canvas = page.locator(".sonogram[data-drawn*=' ']")
    return tuple(map(float, canvas.get_attribute("data-drawn").split()))


def point(page, time_s, *, in_lane=False):
    """Where a moment is on the screen."""
    (from_s, to_s), area = drawn_span_s(page), page.locator(".sonogram").bounding_box()
    x = area["x"] + 44 + (area["width"] - 44) * (time_s - from_s) / (to_s - from_s)
    return x, area["y"] + (14 if in_lane else area["height"] / 2)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
