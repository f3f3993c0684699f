"""The browser interface in headless Chromium, which draws without a graphics card."""

import threading
import time
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import soundfile

from birdcore import control_rig, read_audio, replay
from birdcore.rig.live.control import read_status
from support.gui.session import Server, browsing, drawn_span_s
from support.hardware.simulated_board import wait_until
from support.hardware.virtual_audio import JackServer
from support.whistles import RATE_HZ, read_events, whistle_model, whistles

# The time of each change of an attribute, by the computer's clock in seconds.
NOTE_CHANGES = """([selector, name]) => {
  const element = document.querySelector(selector);
  let last = element.getAttribute(name);
  window.changes = [];
  new MutationObserver(() => {
    if (last !== (last = element.getAttribute(name))) changes.push(Date.now() / 1000);
  }).observe(element, { attributeFilter: [name] });
}"""


UNTIL_LISTED = """() => new Promise(function look(done) {
  if (document.querySelector("#sidebar .files button")) done(performance.now() / 1000);
  else requestAnimationFrame(() => look(done));
})"""


def write_birds(folder, n_birds):
    whistle_model().save(folder / "whistles.txt")
    rule = '[[bird.rule]]\ntarget = "a"\npitch.above_percentile = 50\nactions = []\n'
    birds = (
        f'[[bird]]\nname = "w{n}"\nspeaker_channel = {n}\ndetector = "whistles.txt"\n{rule}'
        for n in range(n_birds)
    )
    (folder / "birds.toml").write_text("[sync]\npulse_channel = 0\n" + "".join(birds))
    return folder / "birds.toml"


def test_ten_thousand_files(tmp_path, figure):
    soundfile.write(tmp_path / "a.wav", whistles("abc"), RATE_HZ)
    for n in range(10_000):
        name = f"b_44813.{29_519_485 + n}_9_9_8_11_59"
        (tmp_path / f"{name}.wav").hardlink_to(tmp_path / "a.wav")
        (tmp_path / f"{name}.csv").write_text("onset_s,offset_s,label\n0.2,0.28,a\n")
    with Server(tmp_path) as server, browsing() as open_tab:
        page, times_s = open_tab(server), []
        for _ in range(5):
            drawn_span_s(page)
            page.wait_for_timeout(1000)
            page.reload()
            times_s.append(page.evaluate(UNTIL_LISTED))
    figure("gui: 10,000 labelled files, reload to list", np.median(times_s), "s", at_most=1)


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_any_place_in_an_hour(tmp_path, data_dir, figure, suffix):
    song = np.concatenate(
        [read_audio(file)[0] for file in sorted(data_dir.glob("zebra-G402/train/*.wav"))]
    )
    soundfile.write(tmp_path / f"hour.{suffix}", np.resize(song, 3600 * RATE_HZ), RATE_HZ)
    with Server(tmp_path) as server, browsing() as open_tab:
        page = open_tab(server)
        drawn_span_s(page)
        page.evaluate(NOTE_CHANGES, [".sonogram", "data-drawn"])
        area = page.locator(".overview").bounding_box()

        def until_drawn_s(act):
            n_before, began_s = page.evaluate("changes.length"), time.time()
            act()
            wait_until(lambda: page.evaluate("changes.length") > n_before)
            return page.evaluate("changes.at(-1)") - began_s

        places = np.random.default_rng(0).uniform(area["x"] + 50, area["x"] + area["width"] - 5, 30)
        jumps_s = [until_drawn_s(lambda x=x: page.mouse.click(x, area["y"] + 9)) for x in places]
        zooms_s = [until_drawn_s(lambda: page.keyboard.press("ArrowDown")) for _ in range(10)]
        assert drawn_span_s(page) == (0, 3600)
    figure(f"gui: an hour of {suffix}, slowest of 30 jumps", 1e3 * max(jumps_s), "ms", at_most=200)
    figure(f"gui: an hour of {suffix}, slowest zoom out", 1e3 * max(zooms_s), "ms", at_most=200)


def cpu_percent(groups, work):
    def used_s(processes):
        return sum(sum(one.cpu_times()[:2]) for one in processes)

    before, began_s = {name: used_s(some) for name, some in groups.items()}, time.monotonic()
    work()
    return {
        name: 100 * (used_s(some) - before[name]) / (time.monotonic() - began_s)
        for name, some in groups.items()
    }


def n_dropouts(run):
    return (run / "rig.log").read_text().count("dropout at")


def test_eight_birds_on_a_virtual_card(tmp_path, figure):
    """All hear one song, with two targets every 0.8 s. The rig's share is what watching adds."""
    (folder := tmp_path / "lab").mkdir()
    song, run = (
        whistles("ab  " * 120, factor=np.random.default_rng(0).normal(1, 0.02, 480)),
        folder / "run",
    )
    with JackServer(tmp_path, block_samples=256) as card:
        rig = card.start(
            "-m", "birdcore", "live", write_birds(folder, 8), "-o", run, "--device", "system"
        )
        try:
            wait_until(lambda: (read_status(run) or {}).get("is_running"))
            # One unbroken play, since JACK stalls as a player joins or leaves it.
            (player := threading.Thread(target=card.play, args=[song])).start()
            time.sleep(8)
            groups, counts = {"rig": [psutil.Process(rig.pid)]}, [n_dropouts(run)]
            alone = cpu_percent(groups, lambda: time.sleep(30))
            counts.append(n_dropouts(run))
            with Server(folder) as server, browsing() as open_tab:
                open_tab(server, "experiment").close()
                time.sleep(3)  # A dropout that the driver does not flag is found within 2 s.
                counts.append(n_dropouts(run))
                page = open_tab(server)
                page.locator("canvas[data-last-mark]").nth(7).wait_for()
                time.sleep(4)
                counts.append(n_dropouts(run))
                page.evaluate(NOTE_CHANGES, [".scrolling canvas", "data-last-mark"])
                groups["server"] = [psutil.Process(server.process.pid)]
                groups["browser"] = [
                    p for p in psutil.Process().children(True) if "chrom" in p.name()
                ]
                n_before = len(read_events(run))
                watched = cpu_percent(groups, lambda: time.sleep(30))
                rows = read_events(run)[n_before:]
                time.sleep(2)
                counts.append(n_dropouts(run))
                shown_s = page.evaluate("changes")
                page.screenshot(path=tmp_path / "eight.png")
            assert player.is_alive()
            player.join()
        finally:
            rig.terminate()
            rig.communicate()
    sung_s = [
        datetime.fromisoformat(row["wall_time"]).timestamp() for row in rows if row["bird"] == "w0"
    ]
    delays_s = [min(t for t in shown_s if t > one) - one for one in sung_s]
    watched["rig"] -= alone["rig"]
    for name, share in watched.items():
        figure(f"gui, 8 birds: CPU of the {name}", share, "%")
    figure("gui, 8 birds: CPU of all three", sum(watched.values()), "%", at_most=15)
    before, starting, attaching, watching = np.diff(counts)
    figure("gui, 8 birds: dropouts before the browser", before)
    figure("gui, 8 birds: dropouts as the server and browser start", starting)
    figure("gui, 8 birds: dropouts as it attaches and watches", attaching + watching, at_most=0)
    figure(
        f"gui, 8 birds: trigger to picture, median of {len(delays_s)}",
        1e3 * np.median(delays_s),
        "ms",
    )
    figure("gui, 8 birds: trigger to picture, worst", 1e3 * max(delays_s), "ms", at_most=200)


def test_the_pages_memory_over_a_long_replay(tmp_path, figure, monkeypatch):
    """The replay's clock runs 30 times too fast, so that two minutes hold an hour of song."""
    fast = SimpleNamespace(
        monotonic=lambda: 30 * time.monotonic(),
        sleep=lambda s: time.sleep(s / 30),
        time_ns=time.time_ns,
    )
    monkeypatch.setattr("birdcore.rig.replay.time", fast)
    song, run = (
        whistles("a" * 300, factor=np.random.default_rng(0).normal(1, 0.02, 300)),
        tmp_path / "run",
    )
    arguments = write_birds(tmp_path, 1), (np.tile(song, 70), RATE_HZ)
    thread = threading.Thread(
        target=replay, args=arguments, kwargs={"output": run, "paced": True, "record": "off"}
    )
    thread.start()
    with Server(tmp_path) as server, browsing() as open_tab:
        wait_until(lambda: read_status(run))
        page = open_tab(server, "live")
        tools, sizes = page.context.new_cdp_session(page), []
        tools.send("Performance.enable")
        for n_heard in (4000, 18_000):
            while read_status(run)["birds"][0]["counts"]["a"]["heard"] < n_heard:
                page.wait_for_timeout(500)
            tools.send("HeapProfiler.collectGarbage")
            sizes.append(
                {
                    one["name"]: one["value"]
                    for one in tools.send("Performance.getMetrics")["metrics"]
                }
            )
        control_rig(run, "stop")
    thread.join()
    figure("gui: the page's heap after 4000 renditions", sizes[0]["JSHeapUsedSize"] / 1e6, "MB")
    figure(
        "gui: its growth by 18,000",
        (sizes[1]["JSHeapUsedSize"] - sizes[0]["JSHeapUsedSize"]) / 1e6,
        "MB",
        at_most=0.5,
    )
    figure("gui: growth in its nodes", sizes[1]["Nodes"] - sizes[0]["Nodes"], at_most=20)
