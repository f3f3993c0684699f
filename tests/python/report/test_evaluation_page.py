import numpy as np
import pytest
import soundfile

from birdcore import Detector, Recording, evaluate, write_report
from birdcore.detect.marks.model import Marks
from birdcore.io.audio.source import write_wav
from birdcore.report.evaluation_plots import draw_renditions
from support.browser import open_page
from support.whistles import RATE_HZ, whistle_model, whistles

NAME = "<img src=x> $a^$ & é.wav"


@pytest.fixture(scope="module")
def song():
    """Five whistles that trigger, and their times; the sixth place is silent."""
    audio = whistles("aaaaa ")
    return audio, np.array(
        [e.sample for e in Detector(whistle_model("a")).process(audio)]
    ) / RATE_HZ


def test_raster_puts_each_trigger_at_its_latency(song):
    audio, fired_s = song
    truth_s = np.append(fired_s - [0.002, -0.003, 0, 0.001, 0.004], 1.22)
    evaluation = evaluate(
        whistle_model("a"), [Marks(Recording.from_array(audio, RATE_HZ), {"a": truth_s})]
    )
    top, raster = draw_renditions(evaluation.model, evaluation.targets["a"]).axes
    triggers, misses = raster.lines
    np.testing.assert_allclose(triggers.get_xdata(), [-3, 0, 1, 2, 4, np.nan], atol=0.05)
    assert list(misses.get_ydata()) == [6]
    mean_db, (_, _, _, top_hz) = top.images[0].get_array(), top.images[0].get_extent()
    assert mean_db.mean(axis=1).argmax() / len(mean_db) * top_hz == pytest.approx(2000, abs=100)


def test_page_counts_errors_plays_them_and_keeps_names_as_text(cli, song, tmp_path):
    audio, fired_s = song
    write_wav(tmp_path / NAME, audio, RATE_HZ)
    rows = "".join(f"{t},{t + 0.05},a\n" for t in [*fired_s[2:], 1.22])
    (tmp_path / NAME).with_suffix(".csv").write_text("onset_s,offset_s,label\n" + rows)
    whistle_model("a").save(tmp_path / "d.txt")
    outputs = ["--report", tmp_path / "r.html", "--test-wav", tmp_path / "t.wav"]
    assert cli("evaluate", tmp_path / "d.txt", tmp_path / NAME, *outputs).status == 0
    assert np.count_nonzero(soundfile.read(tmp_path / "t.wav")[0][:, 1]) == 4

    with open_page(tmp_path / "r.html") as page:
        assert page.locator("tbody td").all_inner_texts()[:4] == ["a", "3 of 4", "1", "2"]
        assert page.locator("h3").all_inner_texts() == ["Misses: 1", "False triggers: 2"]
        assert f"{NAME} at 1.220 s" in page.locator(".cards figcaption").first.inner_text()
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 5
        page.click("h1")  # a browser plays sound only after a gesture
        play = "all => Promise.all(all.map(a => a.play().then(() => a.duration)))"
        assert page.locator("audio").evaluate_all(play) == pytest.approx([0.8] * 3, abs=0.001)


def test_page_of_recordings_without_the_target(tmp_path):
    write_report(
        evaluate(whistle_model("a"), negatives=(whistles("bb"), RATE_HZ)), tmp_path / "r.html"
    )
    document = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "not sung in these recordings" in document and ">nan<" not in document
