"""What a recorder with a clock of its own makes of the rig's pulses and song."""

import json

import numpy as np
import soxr
from scipy.signal import lfilter

RATE_HZ = 30_000


def rerecord(audio, rate_hz, *, drift_ppm=50, late_s=0.0, noise=3e-4):
    """Inverted, and with its own noise. A moment at t comes at t * (1 + drift) + late_s."""
    heard = -0.5 * soxr.resample(audio, rate_hz, RATE_HZ * (1 + 1e-6 * drift_ppm))
    n_late = round(late_s * RATE_HZ)
    heard = np.pad(heard, (n_late, 0)) if n_late >= 0 else heard[-n_late:]
    return heard + noise * np.random.default_rng(5).standard_normal(len(heard), np.float32)


def without_dc(signal, corner_hz=20):
    """As a sound card's input passes it."""
    pole = np.exp(-2 * np.pi * corner_hz / RATE_HZ)
    return lfilter([pole, -pole], [1, -pole], signal).astype(np.float32)


def write_open_ephys(folder, lines, *, has_timestamps=True):
    """A recording in the binary format of version 0.6, from each line's rising edges in seconds."""
    stream = "Acquisition_Board-100.Rhythm Data"
    recording = folder / "Record Node 101/experiment1/recording1"
    ttl, continuous = recording / "events" / stream / "TTL", recording / "continuous" / stream
    ttl.mkdir(parents=True), continuous.mkdir(parents=True)
    edges = sorted(
        (int(np.ceil((time_s + after_s) * RATE_HZ)), sign * line)
        for line, times_s in lines.items()
        for time_s in times_s
        for after_s, sign in ((0, 1), (0.005, -1))
    )
    samples, states = np.array(edges, np.int64).T
    np.save(ttl / "states.npy", states.astype(np.int16))
    np.save(ttl / "sample_numbers.npy", samples)
    np.save(ttl / "timestamps.npy", samples / RATE_HZ if has_timestamps else -np.ones(len(samples)))
    np.save(ttl / "full_words.npy", np.maximum(states, 0).astype(np.uint64))
    np.zeros(100, np.int16).tofile(continuous / "continuous.dat")
    np.save(continuous / "sample_numbers.npy", np.arange(100))
    np.save(continuous / "timestamps.npy", np.arange(100) / RATE_HZ)
    shared = {"sample_rate": RATE_HZ, "stream_name": "Rhythm Data"}
    channel = {"channel_name": "CH1", "bit_volts": 0.195, "units": "uV"}
    about = {
        "GUI version": "0.6.7",
        "continuous": [
            {"folder_name": f"{stream}/", "num_channels": 1, "channels": [channel], **shared}
        ],
        "events": [
            {"folder_name": f"{stream}/TTL/", "channel_name": "TTL", "type": "int16", **shared}
        ],
        "spikes": [],
    }
    (recording / "structure.oebin").write_text(json.dumps(about))
    return ttl
