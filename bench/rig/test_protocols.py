"""A rule on repeats under its own noise, the pitch shift on song, and trains on the board."""

import re

import numpy as np
import pytest
import serial

from birdcore import OfflineRig, track_pitch, train
from birdcore.io.label_search import LabelFinder
from birdcore.io.recordings import find_recordings
from support.hardware.simulated_board import unplugged_board, wait_until  # noqa: F401

LOOP_S = 0.005  # from the output back to the input
REPEATS = """
[[bird]]
name = "bl26lb16"
detector = "{detector}"
limits = {{ guard_s = {guard_s} }}
[[bird.rule]]
target = "b+30ms"
sequence = "b{{4,}}"
actions = ["noise"]
noise = {{ duration_s = {noise_s}, level_db = {level_db} }}
"""


def in_closed_loop(experiment, audio, rate_hz):
    """The times of the deliveries, when the microphone hears the whole output."""
    rig, n_block = OfflineRig(experiment, rate_hz=rate_hz), round(LOOP_S * rate_hz)
    heard, times_s = np.zeros(n_block, np.float32), []
    for block in audio[: len(audio) // n_block * n_block].reshape(-1, n_block):
        events, output = rig.process(block + heard)
        heard = output[:, 0]
        times_s += [event.time_s for event in events if event.outcome == "delivered"]
    return np.array(times_s)


def agreement(experiment, recordings):
    """For each labelled b, whether it was due noise and got it; and the bursts on no b."""
    due, given, n_elsewhere = [], [], 0
    for recording in find_recordings(recordings):
        labels, times_s = (
            LabelFinder().find(recording),
            in_closed_loop(experiment, *recording.read()),
        )
        song = "".join(label[0] for label in labels.label)
        for row in re.finditer("b+", song):
            for index in range(*row.span()):
                due.append(index - row.start() >= 3)
                given.append(np.any(np.abs(times_s - labels.onset_s[index] - 0.03) < 0.025))
        n_elsewhere += len(times_s)
    return np.array(due), np.array(given), n_elsewhere - sum(given)


@pytest.mark.filterwarnings("ignore::birdcore.BirdcoreWarning")
@pytest.mark.parametrize("seed", [0, 1])
def test_noise_on_the_fourth_b_and_later(data_dir, tmp_path, figure, seed):
    detector, path = tmp_path / "bird.txt", tmp_path / "repeats.toml"
    train(data_dir / "bengalese-bl26lb16", every_syllable_s=0.03, seed=seed).save(detector)
    # The b's are 63 ms apart, so the default guard hides every other one.
    for noise_s, guard_s, bar in ((0.04, 0.01, 95), (0.05, 0.05, None)):
        keys = {"noise_s": noise_s, "guard_s": guard_s, "level_db": -20}
        path.write_text(REPEATS.format(detector=detector.name, **keys))
        due, given, n_elsewhere = agreement(path, data_dir / "bengalese-bl26lb16-other-days")
        name = f"repeats, seed {seed}, {1e3 * noise_s:g} ms of noise, guard {1e3 * guard_s:g} ms"
        figure(f"{name}: agrees, of {len(due)} b", 100 * np.mean(due == given), "%", at_least=bar)
        figure(f"{name}: hit, of {due.sum()} due", 100 * given[due].mean(), "%")
        figure(f"{name}: bursts on no b", n_elsewhere)


@pytest.mark.parametrize("cents", [100, -100])
@pytest.mark.parametrize("bird", ["zebra-G402", "bengalese-gy6or6"])
def test_pitch_shift_of_song(data_dir, tmp_path, figure, bird, cents):
    rule = f'actions = ["microphone"]\nmicrophone = {{ shift_cents = {cents}, gain_db = -20 }}'
    (path := tmp_path / "shift.toml").write_text(f'[[bird]]\nname = "b"\n[[bird.rule]]\n{rule}')
    errors = []
    for recording in find_recordings(data_dir / bird / "test")[:5]:
        audio, rate_hz = recording.read()
        output = 10 * OfflineRig(path, rate_hz=rate_hz).process(audio)[1][:, 0]
        sung, played = track_pitch(audio, rate_hz), track_pitch(output, rate_hz)
        later_hz = np.interp(sung.time_s + 0.004, played.time_s, played.f0_hz)
        is_steady = np.abs(np.gradient(np.log2(sung.f0_hz), sung.time_s)) < 1  # octaves a second
        errors += list((1200 * np.log2(later_hz / sung.f0_hz) - cents)[is_steady])
    name = f"pitch shift, {bird}, {cents:+} cents"
    figure(f"{name}: median error", abs(np.nanmedian(errors)), "cents", at_most=5)
    figure(f"{name}: median size of a frame's error", np.nanmedian(np.abs(errors)), "cents")


@pytest.mark.parametrize("n_pins", [1, 2, 4])
def test_trains_on_the_board(figure, unplugged_board, n_pins):  # noqa: F811
    """From the same byte, and from bytes up to four apart, while the board is asked who it is."""
    board, pins = unplugged_board, range(2, 2 + n_pins)
    sent = b"".join(f"W{chr(97 + pin)}400\nT{chr(97 + pin)}5000,12\n".encode() for pin in pins)
    triggers = [bytes([0xC0 | 1 << (pin - 2)]) for pin in pins]
    for start in [
        bytes([0xC0 | (1 << n_pins) - 1]),
        *((b"." * n).join(triggers) for n in range(5)),
    ]:
        sent += start + (b"?" + b"." * 99) * 6
    board.plug(boot=False)
    with serial.Serial(board.port) as line:
        line.write(sent)
        board.boot(rush=True)
        wait_until(lambda: len(board.edges_s(pins[-1])) == 6 * 24)
    trains_s = np.reshape([board.edges_s(pin) for pin in pins], (-1, 12, 2))
    errors_s = trains_s - trains_s[:, :1, :1] - np.arange(12)[:, None] * 0.005 - [0, 0.0004]
    bar = 20 if n_pins <= 2 else None
    figure(
        f"board: 200 Hz on {n_pins} pins, worst edge",
        1e6 * np.abs(errors_s).max(),
        "us",
        at_most=bar,
    )
