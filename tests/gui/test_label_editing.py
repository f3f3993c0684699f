"""Correcting labels in Chromium, and what happens when that goes wrong."""

import shutil

import pytest

from birdcore import Labels, read_labels, write_labels
from support.gui.session import Server, browsing, drag, drawn_span_s, point, press
from support.hardware.simulated_board import wait_until
from support.whistles import whistle_model

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def open_tab():
    """A new browser each time: one that is closed in mid-save keeps a draft for the next visit."""
    with browsing(expects_failures=True) as opener:
        yield opener


def editor(open_tab, server):
    page = open_tab(server, "labels")
    page.get_by_text("Type a letter").wait_for()
    drawn_span_s(page)
    return page


def wait_for_song(path, song):
    wait_until(lambda: "".join(read_labels(path).label) == song)


def test_each_kind_of_correction_and_undo(lab, open_tab):
    server, folder = lab
    path = folder / "w1/one.csv"
    original, page = path.read_bytes(), editor(open_tab, server)
    page.keyboard.type("xy")
    wait_for_song(path, "xycab")
    assert (folder / "w1/one.csv.original").read_bytes() == original

    page.mouse.click(*point(page, 0.63))
    page.keyboard.press("/")
    page.keyboard.type("d")  # the second half
    page.keyboard.press("+")  # a and b
    drag(page, point(page, 0.28), point(page, 0.31))
    drag(page, point(page, 0.44, in_lane=True), point(page, 0.46, in_lane=True))
    drag(page, point(page, 1.2), point(page, 1.3))
    page.keyboard.type("n")
    wait_for_song(path, "xycdan")
    spans_s = [edge for row in read_labels(path) for edge in row[:2]]
    assert spans_s == pytest.approx(
        [0.2, 0.31, 0.42, 0.5, 0.6, 0.63, 0.63, 0.68, 0.8, 1.08, 1.2, 1.3], abs=0.003
    )
    page.keyboard.press("Delete")
    wait_for_song(path, "xycda")
    for _ in range(10):
        page.keyboard.press("Control+z")
    wait_for_song(path, "abcab")
    assert read_labels(path) == read_labels(folder / "w1/one.csv.original")
    page.keyboard.press("Control+Shift+z")
    wait_for_song(path, "xbcab")
    page.close()


def test_types_merge_with_undo_and_names_stay_text(lab, open_tab):
    server, folder = lab
    shutil.copy(folder / "w1/one.wav", folder / f"w1/z{MARKUP}.wav")
    page = editor(open_tab, server)
    page.get_by_label("becomes").fill("b")
    press(page, "Merge the types")
    wait_for_song(folder / "w1/two.csv", "bcb")
    press(page, "Undo that")
    wait_for_song(folder / "w1/two.csv", "bca")
    page.locator(".chip", has_text="a").wait_for()
    page.get_by_label("becomes").fill(f"={MARKUP}")
    press(page, "Rename the type")
    page.locator(".chip", has_text=f"={MARKUP}").wait_for()
    page.get_by_role("button", name=f"z{MARKUP}.wav").click()
    page.get_by_role("heading", name=f"z{MARKUP}.wav").wait_for()
    assert page.locator("img").count() == 1 and f"'={MARKUP}" in (folder / "w1/two.csv").read_text()
    page.close()


def test_the_least_certain_come_in_order(lab, open_tab):
    server, folder = lab
    rows = ["0.200000,0.280000,b,0.900", "0.400000,0.480000,c,0.200", "0.600000,0.680000,a,0.600"]
    lines = [
        "onset_s,offset_s,label,confidence,labelled_by",
        *(f"{r},birdcore's model" for r in rows),
    ]
    (path := folder / "w1/two.csv").write_text("\n".join(lines) + "\n")
    page = editor(open_tab, server)
    for sure in (20, 60):
        page.keyboard.press("Shift+Enter")
        page.get_by_text(f"the model is {sure}% sure").wait_for()
        page.keyboard.press("Enter")
    wait_until(lambda: path.read_text().count(",,a person") == 2)
    assert path.read_text().splitlines()[1] == lines[1]
    page.close()


def test_two_tabs_and_a_change_on_the_disk_lose_nothing(lab, open_tab):
    server, folder = lab
    path = folder / "w1/one.csv"
    first, second = editor(open_tab, server), editor(open_tab, server)
    first.keyboard.type("x")
    wait_for_song(path, "xbcab")
    second.keyboard.type("y")
    second.get_by_role("alert").get_by_text("changed in another tab or on the disk").wait_for()
    assert [read_labels(f).label[0] for f in (path, folder / "w1/one.csv.unsaved")] == ["x", "y"]
    press(second, "Keep mine")
    wait_for_song(path, "ybcab")
    assert read_labels(folder / "w1/one.csv.original-2").label[0] == "x"

    second.get_by_text("Saved in one.csv").wait_for()
    path.write_text("onset_s,offset_s,label\n0.2,0.3,q\n")
    second.keyboard.type("z")
    press(second, "Load the other")
    second.get_by_text("From one.csv").wait_for()
    assert second.get_by_label("Label", exact=True).input_value() == "q"
    assert "".join(read_labels(folder / "w1/one.csv.unsaved-2").label) == "yzcab"
    first.close(), second.close()


def test_a_form_that_is_out_of_date_does_not_replace_the_file(lab, open_tab):
    server, folder = lab
    page = open_tab(server, "experiment")
    page.get_by_label("Catch trials (%)").fill("25")
    with (folder / "experiment.toml").open("a") as file:
        file.write("# by hand\n")
    page.keyboard.press("Control+s")
    press(page, "Save mine as experiment-2.toml")
    page.get_by_text("Saved", exact=True).wait_for()
    assert (folder / "experiment.toml").read_text().endswith('["noise"]\n# by hand\n')
    assert "catch_fraction = 0.25" in (folder / "experiment-2.toml").read_text()
    page.close()


def test_a_failed_or_cancelled_training_says_so_and_keeps_the_choices(lab, open_tab):
    server, folder = lab
    page = open_tab(server, "detector")
    page.get_by_label("Every syllable").wait_for()
    page.mouse.click(*point(page, 0.23))
    press(page, "Train")
    press(page, "Cancel")
    page.get_by_text("Training was cancelled").wait_for()
    press(page, "Train")
    assert "rendition" in page.get_by_role("alert").filter(has_text="Training failed").inner_text()
    assert page.locator(".chip strong").inner_text() in ("a+29ms", "a+30ms", "a+31ms")
    assert [file.name for file in folder.glob("*.txt")] == ["whistles.txt"]
    page.close()


def test_edits_outlast_a_lost_server_and_a_closed_tab(lab, open_tab):
    _, folder = lab
    with Server(folder) as server:
        page = editor(open_tab, server)
    page.keyboard.type("k")
    page.get_by_role("alert").get_by_text("The server does not answer").wait_for()
    page.get_by_text("Not saved").wait_for()
    page.close()
    with Server(folder, port=server.port) as server:
        page = editor(open_tab, server)
        page.get_by_text("were recovered").wait_for()
        wait_for_song(folder / "w1/one.csv", "kbcab")
        page.close()


def test_an_error_of_the_detector_plays_and_leads_to_its_label(lab, open_tab):
    server, folder = lab
    whistle_model(suffix="+25ms").save(folder / "whistles.txt")
    write_labels(folder / "w1/two.csv", Labels([0.2, 0.4, 0.6], [0.28, 0.48, 0.68], "bcb"))
    page = open_tab(server, "detector")
    press(page, "Check")
    page.get_by_role("heading", name="2 errors").wait_for()
    row = page.get_by_role("row").filter(has_text="False a+25ms")
    with page.expect_response("**/api/sound*two.wav*") as sound:
        row.get_by_label("Play this error").click()
    assert sound.value.ok
    row.get_by_text("Correct the label").click()
    page.get_by_text("From two.csv").wait_for()
    page.keyboard.type("a")
    wait_for_song(folder / "w1/two.csv", "bca")
    page.close()
