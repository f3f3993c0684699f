"""Fitting the voice's constants to a bird: the time scale gamma and the cavity's resonance."""

from dataclasses import dataclass

import numpy as np

from birdcore.errors import InputError, warn
from birdcore.io.audio.source import Audio
from birdcore.syrinx.bank import BANK_RATE_HZ, Floats, steady_voices
from birdcore.syrinx.fitting.features import Features
from birdcore.syrinx.fitting.pitch_table import ALPHAS, pitch_table
from birdcore.syrinx.settings import VoiceSettings
from birdcore.syrinx.signals import runs
from birdcore.syrinx.tract import tract_response, with_resonance

GAMMAS = np.array([8, 12, 16, 20, 24, 28, 32, 36, 42, 50, 60]) * 1000.0
RESONANCES_HZ = np.arange(2000.0, 7001.0, 25.0)

_SEGMENT_S = 0.02
_MAX_SEGMENTS = 60
_MAX_WANDER = 0.08  # of the pitch within a segment
_MAX_RICH_HZ = 1500.0  # higher notes have too few harmonics to outline the cavity
_BAND_HZ = (1000.0, 8000.0)
_RANGE_DB = 50.0  # weaker harmonics are lost in a recording's noise
_TOLERABLE_MISS = 0.01  # of the index


@dataclass(frozen=True, eq=False)
class GammaSearch:
    """Sanz Perl's figure 6."""

    gammas: Floats
    chi2: Floats
    """The squared distance from each segment's index to the nearest at its pitch, summed."""
    best: float
    n_segments: int


@dataclass(frozen=True, eq=False)
class ResonanceFit:
    """How well each cavity explains the strengths of the bird's harmonics."""

    resonances_hz: Floats
    error_db: Floats
    best_hz: float
    n_segments: int


@dataclass(frozen=True)
class _Segment:
    f0_hz: float
    sci: float
    audio: Audio


def calibrate(
    features: Features, settings: VoiceSettings, fit_gamma: bool, fit_resonance: bool
) -> tuple[VoiceSettings, GammaSearch | None, ResonanceFit | None]:
    """Tune the cavity first, since the index depends on it and it hardly depends on gamma."""
    gamma_search = resonance_fit = None
    if fit_resonance:
        segments = _steady_segments(features, _MAX_RICH_HZ, "the cavity's resonance")
        resonance_fit = _fit_resonance(segments, features.rate_hz, settings)
        settings = with_resonance(settings, resonance_fit.best_hz)
        _warn_at_edge(features.name, "resonance", resonance_fit.best_hz, RESONANCES_HZ)
    if fit_gamma:
        gamma_search = _search_gamma(_steady_segments(features, np.inf, "gamma"), settings)
        settings = settings.replace(gamma=gamma_search.best)
        _warn_at_edge(features.name, "gamma", gamma_search.best, GAMMAS)
    return settings, gamma_search, resonance_fit


def _warn_at_edge(name: str, what: str, best: float, tried: Floats) -> None:
    if not tried[0] < best < tried[-1]:
        warn(
            f"{name}: the best {what}, {best:g}, is at the edge of those tried; the voice's "
            "timbre is far from this song's"
        )


def _steady_segments(features: Features, max_hz: float, purpose: str) -> list[_Segment]:
    """Stretches of 20 ms with one pitch, spread over the recording."""
    n_frames, hop = round(_SEGMENT_S / features.hop_s), features.hop_samples
    segments = []
    for run in runs(features.f0_hz <= max_hz):
        for start in range(run.start, run.stop - n_frames, n_frames):
            stop = start + n_frames
            f0_hz, sci = features.f0_hz[start:stop], features.sci[start:stop]
            if np.ptp(f0_hz) <= _MAX_WANDER * f0_hz.mean() and np.isfinite(sci).all():
                audio = features.audio[start * hop : stop * hop]
                segments.append(_Segment(float(f0_hz.mean()), float(np.median(sci)), audio))
    if not segments:
        below = f" below {max_hz:g} Hz" if np.isfinite(max_hz) else ""
        raise InputError(
            f"{features.name}: {purpose} cannot be fitted, as no note{below} is steady for 20 ms; "
            "choose a part with a harmonic stack"
        )
    return segments[:: -(-len(segments) // _MAX_SEGMENTS)]


def _search_gamma(segments: list[_Segment], settings: VoiceSettings) -> GammaSearch:
    f0_hz, sci = np.transpose([(segment.f0_hz, segment.sci) for segment in segments])
    gammas = np.union1d(GAMMAS, settings.gamma)
    chi2 = np.full(len(gammas), np.inf)
    for index, gamma in enumerate(gammas):
        table = pitch_table(settings.replace(gamma=gamma))
        if f0_hz.max() <= table.f0_hz[-1] or gamma == gammas[-1]:  # else it cannot sing the song
            chi2[index] = np.sum((table.sci(table.match(f0_hz, sci)[0], f0_hz) - sci) ** 2)
    # Alpha can make up for gamma over a range. Within it, stay nearest to the gamma given.
    good = gammas[chi2 <= chi2.min() + np.sum((_TOLERABLE_MISS * sci) ** 2)]
    best = good[np.argmin(np.abs(np.log(good / settings.gamma)))]
    return GammaSearch(gammas, chi2, float(best), len(segments))


def _fit_resonance(
    segments: list[_Segment], rate_hz: float, settings: VoiceSettings
) -> ResonanceFit:
    """Compare each segment's harmonics with the labia's, at their best alpha, through each cavity.

    Level and tilt are left free, as they depend on the microphone as much as on the bird.
    """
    voices = [with_resonance(settings.replace(integrator="rk4"), hz) for hz in RESONANCES_HZ]
    table, bare = pitch_table(settings), settings.replace(tract=False)
    squares, n_harmonics = np.zeros(len(voices)), 0
    for segment in segments:
        numbers = np.arange(1, min(_BAND_HZ[1], 0.4 * rate_hz) // segment.f0_hz + 1)
        heard_db = _harmonics_db(segment.audio[None], rate_hz, segment.f0_hz, numbers)[0]
        kept = (numbers * segment.f0_hz >= _BAND_HZ[0]) & (heard_db > heard_db.max() - _RANGE_DB)
        if kept.sum() < 4:
            continue
        numbers, heard_db = numbers[kept], heard_db[kept]
        alphas = np.unique(np.clip(ALPHAS, *table.alpha_range(np.array([segment.f0_hz]))))
        _, sound = next(steady_voices(alphas, table.beta(alphas, segment.f0_hz), bare))
        source_db = _harmonics_db(sound, BANK_RATE_HZ, segment.f0_hz, numbers)
        tracts = [tract_response(numbers * segment.f0_hz, voice) for voice in voices]
        residual = heard_db - source_db - 20 * np.log10(np.abs(tracts))[:, None]
        line, _ = np.linalg.qr(np.column_stack([np.ones(len(numbers)), np.log(numbers)]))
        squares += np.sum((residual - residual @ line @ line.T) ** 2, axis=2).min(axis=1)
        n_harmonics += len(numbers)
    if not n_harmonics:
        raise InputError(
            "the cavity's resonance cannot be fitted, as no note has four harmonics from 1 to "
            "8 kHz; choose a part with a harmonic stack"
        )
    error_db = np.sqrt(squares / n_harmonics)
    return ResonanceFit(RESONANCES_HZ, error_db, RESONANCES_HZ[error_db.argmin()], len(segments))


def _harmonics_db(sound: Audio, rate_hz: float, f0_hz: float, numbers: Floats) -> Floats:
    """For each row, the power within half of f0 of each harmonic, so that a slide loses none."""
    power = np.abs(np.fft.rfft(sound * np.hanning(sound.shape[1]))) ** 2
    nearest = np.round(np.fft.rfftfreq(sound.shape[1], 1 / rate_hz) / f0_hz)
    return np.asarray(10 * np.log10(power @ (nearest[:, None] == numbers) + 1e-30))
