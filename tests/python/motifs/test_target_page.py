import shlex

import numpy as np
import pytest
from scipy.io import savemat

from birdcore import InputError, Recording, suggest_targets
from birdcore.motifs.discovery import choose_example
from birdcore.motifs.target_choice import profile_motif
from support.browser import open_page


def test_a_sound_that_also_occurs_alone_is_not_suggested(bouts, recordings, span):
    """Syllable c, with the silence before it, is also given as a call."""
    onset_s = bouts[0].labels.onsets_of("c")[0]
    calls = []
    for bout in bouts[:3]:
        for time_s in bout.labels.onsets_of("c"):
            start = round((time_s - 0.01) * 44100)
            calls += [np.resize(bout.audio[:2000], 15000), bout.audio[start : start + 6500]]
    given = [*recordings[:4], Recording.from_array(np.concatenate(calls), 44100)]
    profile = profile_motif(*choose_example(given, given[0], **span, channel=0))
    late_in_c = np.abs(profile.moments_s + span["from_s"] - onset_s - 0.1) < 0.008
    assert profile.distinctiveness[late_in_c].max() < 0.05
    assert profile.distinctiveness[list(profile.best)].min() > 0.15
    assert profile.jitter_s[list(profile.best)].max() < 0.001 < profile.jitter_s[0]


def test_too_few_renditions_write_no_page(recordings, span, tmp_path):
    with pytest.raises(InputError, match="found only 3 times"):
        suggest_targets(recordings[0], recordings[0], **span, page=tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


def test_the_labs_training_file_needs_no_example(bouts, tmp_path):
    starts = [(b, round((t - 0.1) * 44100)) for b in bouts[:3] for t in b.labels.onsets_of("a")]
    song = np.column_stack([bout.audio[start : start + 37000] for bout, start in starts])
    savemat(tmp_path / "song.mat", {"song": song, "fs": 44100})
    suggestion = suggest_targets(tmp_path / "song.mat")
    assert suggestion.n_renditions == 9 and "--example" not in suggestion.command
    assert all(100 < float(target[:-2]) < 840 for target in suggestion.targets)


def test_page_shows_the_time_and_edits_its_command(cli, folder, span, tmp_path):
    times = ["--from", f"{span['from_s']:.3f}s", "--to", f"{span['from_s'] + 0.7:.3f}s"]
    done = cli("train", folder, "--example", folder / "0.wav", *times, "-o", tmp_path / "d.txt")
    words = shlex.split(done.stdout)
    assert done.status == 0 and words[:3] == ["birdcore", "train", str(folder)]
    assert words.count("--target") == 3 and not (tmp_path / "d.txt").exists()

    with open_page(tmp_path / "d.html") as page:
        assert page.inner_text("#command") == done.stdout.strip()
        assert str(folder) in page.inner_text("body") and page.query_selector("b") is None
        # The first suggestion's line, found among the picture's own pixels.
        x, y = page.evaluate(FIRST_RED_LINE)
        page.mouse.move(x, y)
        shown_ms = float(page.inner_text(".cursor").split()[0])
        first = min((word for word in words if word.endswith("ms")), key=lambda w: float(w[:-2]))
        assert shown_ms == pytest.approx(float(first[:-2]), abs=2)
        page.mouse.click(x, y)
        assert first not in shlex.split(page.inner_text("#command"))
        page.mouse.click(x, y)
        assert shlex.split(page.inner_text("#command"))[-3:] == [f"{shown_ms:.0f}ms", *words[-2:]]


FIRST_RED_LINE = """() => {
  const image = document.querySelector(".timeline img"), box = image.getBoundingClientRect();
  const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
  canvas.drawImage(image, 0, 0);
  const row = canvas.getImageData(0, 0.65 * image.naturalHeight, image.naturalWidth, 1).data;
  let x = 0;
  while (x < image.naturalWidth && !(row[4 * x] > 200 && row[4 * x + 1] < 130)) x++;
  return [box.left + (x + 0.5) / image.naturalWidth * box.width, box.top + box.height / 2];
}"""
