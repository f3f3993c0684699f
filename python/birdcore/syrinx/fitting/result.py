"""What a fit returns."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from birdcore.io.audio.source import Audio
from birdcore.io.file_kinds import Kind
from birdcore.io.paths import PathLike
from birdcore.io.tables.table import write_blocks
from birdcore.syrinx.bank import Floats
from birdcore.syrinx.fitting.calibration import GammaSearch, ResonanceFit
from birdcore.syrinx.fitting.features import Features
from birdcore.syrinx.fitting.physiology import Correlation
from birdcore.syrinx.gestures import Gestures
from birdcore.syrinx.signals import Mask
from birdcore.syrinx.voice import synth

FLAGS = {
    "unvoiced": "has no pitch",
    "high_pitch": "is above 1.5 kHz, where timbre does not tell alpha",
    "sci_out_of_range": "has a timbre that this voice cannot make",
}


@dataclass(frozen=True, eq=False)
class Fit:
    """Gestures on the recording's time axis, about 1 ms apart, and what is known of each row."""

    gestures: Gestures
    flag: NDArray[np.str_] = field(repr=False)
    """Why the recording does not determine alpha: `silent` or one of `FLAGS`. Empty if it does."""
    level_db: float
    """Of the copy, relative to the recording. Below 0 if it would have passed `max_peak`."""
    correlations: tuple[Correlation, ...] = field(repr=False)
    gamma_search: GammaSearch | None = field(repr=False)
    resonance_fit: ResonanceFit | None = field(repr=False)
    features: Features = field(repr=False)
    """The analysis of the recording. Its fields may change between versions."""

    @property
    def f0_hz(self) -> Floats:
        """The recording's pitch; NaN where it is silent or unvoiced."""
        return self.features.f0_hz

    @property
    def sci(self) -> Floats:
        """The recording's spectral content index; NaN as for `f0_hz`."""
        return self.features.sci

    @property
    def alpha_estimated(self) -> Mask:
        """The rows in which the recording determines alpha."""
        return np.asarray(self.flag == "")

    @property
    def rate_hz(self) -> float:
        """The recording's rate, or 48 kHz if that is lower."""
        return self.features.rate_hz

    @functools.cached_property
    def copy(self) -> Audio:
        """The fitted stretch as the voice sings it, at `rate_hz`."""
        start_s = self.features.start_s
        end_s = start_s + len(self.features.audio) / self.rate_hz
        return synth(self.gestures, rate_hz=self.rate_hz, from_s=start_s, to_s=end_s)

    def save(self, path: PathLike | None) -> None:
        """Write the gestures file, with the measurements and flags as further columns."""
        more = {
            "f0_hz": self.f0_hz,
            "sci": self.sci,
            "alpha_estimated": self.alpha_estimated.astype(int),
            "flag": self.flag,
        }
        write_blocks(path, [self.gestures.to_text(more).encode()], Kind.GESTURES)

    def __str__(self) -> str:
        flags = self.flag[self.features.sounding]
        share = {flag: float(np.mean(flags == flag)) for flag in ("", *FLAGS)}
        rest = [f"{share[flag]:.0%} {why}" for flag, why in FLAGS.items() if share[flag] >= 0.005]
        sound_s = len(flags) * self.features.hop_s
        first = f"Fitted {sound_s:.2f} s of sound. Alpha is determined in {share['']:.0%} of it"
        lines = ["; ".join([first, *rest]) + "."]
        if self._is_too_dull(share["sci_out_of_range"] > share[""]):
            lines.append("The song is brighter than the voice; --set drive=velocity brightens it.")
        if fitted := self.resonance_fit:
            lines.append(f"Cavity resonance: {fitted.best_hz:g} Hz ({fitted.n_segments} segments).")
        if search := self.gamma_search:
            lines.append(f"Gamma: {search.best:g} ({search.n_segments} segments).")
        if self.level_db < -0.05:
            lines.append(f"The copy is {-self.level_db:.1f} dB quieter, to stay within max_peak.")
        lines += [f"{text[0].upper()}{text[1:]}." for text in map(str, self.correlations)]
        return "\n".join(lines)

    def _is_too_dull(self, mostly_missed: bool) -> bool:
        if not mostly_missed or self.gestures.settings.drive == "velocity":
            return False
        return bool(np.median(self.gestures.alpha[self.flag == "sci_out_of_range"]) > 0.3)
