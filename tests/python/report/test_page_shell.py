import base64
import io
import re

import matplotlib
import numpy as np
import pytest
import soundfile

from birdcore import UsageError
from birdcore.report import plots
from birdcore.report.page import audio_player, render_page, table, tag


def test_text_is_escaped_everywhere():
    text = "<i>\"'&\udcff"
    document = render_page(text, text, tag("p", text, title=text), table([text], [[text]]))
    assert document.count("&lt;i&gt;&quot;&#x27;&amp;\ufffd") == 7 and "<i>" not in document


def test_plots_take_any_text_and_leave_the_callers_settings(tmp_path):
    before = matplotlib.rcParams["font.size"], matplotlib.rcParams["text.parse_math"]
    fig, (axes,) = plots.new_figure(height_in=1)
    axes.set_title("$x^$ \\frac \udcff 鳥")
    plots.plot_spectrogram(axes, np.zeros(0), 44100)
    plots.save_figure(fig, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert before == (matplotlib.rcParams["font.size"], matplotlib.rcParams["text.parse_math"])
    with pytest.raises(UsageError, match=r"\.png"):
        plots.save_figure(fig, tmp_path / "plot.doc")


@pytest.mark.parametrize("rate_hz", [16000, 44150, 250000])
def test_spectrogram_axes_and_sound_are_right_at_any_rate(rate_hz):
    times_s = np.arange(rate_hz // 2) / rate_hz
    pip = 0.01 * np.sin(2 * np.pi * 3000 * times_s) * np.exp(-(((times_s - 0.3) / 0.005) ** 2))
    power_db, top_hz = plots.spectrogram_db(pip, rate_hz)
    row, column = np.unravel_index(power_db.argmax(), power_db.shape)
    assert row / (len(power_db) - 1) * top_hz == pytest.approx(3000, abs=40)
    assert (column + 0.5) / power_db.shape[1] * 0.5 == pytest.approx(0.3, abs=0.001)
    encoded = re.search('base64,([^"]*)', audio_player(pip, rate_hz).markup)[1]
    played, played_hz = soundfile.read(io.BytesIO(base64.b64decode(encoded)))
    assert np.abs(played).argmax() / played_hz == pytest.approx(0.3, abs=0.001)
    assert np.abs(played).max() == pytest.approx(0.7, abs=0.01)
