"""The cumulative timing curve of Pearre et al. (2017), figure 7."""

import numpy as np
from numpy.typing import NDArray

from birdcore.io.paths import PathLike
from birdcore.report.plots import BLUE, GREY, ORANGE, new_figure, plot_style, save_figure


@plot_style()
def plot_latency(path: PathLike, latencies_s: NDArray[np.float64], n_missed: int) -> None:
    """Write what an averaging oscilloscope shows: one step up for each pulse."""
    times_ms = 1e3 * np.sort(latencies_s)
    n_hits, n_moments = len(times_ms), len(times_ms) + n_missed
    left_ms, right_ms = min(0.0, times_ms[0]) - 1, max(0.0, times_ms[-1]) + 1
    shares = np.append(np.arange(n_hits + 1), n_hits) / n_moments
    fig, (ax,) = new_figure(width_in=6.5, height_in=3.6)
    ax.axvline(0, color=GREY, linewidth=1, label="true moment")
    ax.axvline(times_ms.mean(), color=ORANGE, linestyle="--", label="mean latency")
    ax.step([left_ms, *times_ms, right_ms], 100 * shares, where="post", color=BLUE)
    jitter = f", jitter {times_ms.std(ddof=1):.2f} ms" if n_hits > 1 else ""
    ax.set_title(f"Latency {times_ms.mean():.2f} ms{jitter} ({n_hits} of {n_moments} moments)")
    ax.set(xlim=(left_ms, right_ms), ylim=(-2, 102))
    ax.set(xlabel="Time after the true moment (ms)", ylabel="Pulses so far (% of moments)")
    fig.legend(loc="outside lower center", ncols=2)
    save_figure(fig, path)
