"""The Gardner lab's files, made for tests, and its programs' arithmetic in plain numpy."""

import h5py
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import savemat


def save_mat(path, variables, container="v7"):
    """Containers as MATLAB names them: v6 (plain), v7 (compressed) and v7.3 (HDF5)."""
    if container != "v7.3":
        savemat(path, variables, do_compression=container == "v7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, dict):
                file.create_group(name)
            elif isinstance(value, str):
                file[name] = np.array([[ord(c)] for c in value], np.uint16)
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
            elif np.size(value) == 0:
                file[name] = np.zeros(2, np.uint64)
                file[name].attrs["MATLAB_empty"] = np.uint8(1)
            else:
                file.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def trainer_variables(year, *, n_outputs=1, window=256, hop=66, band=(1000, 8000), seed=0):
    """A detector as the trainer saved it in "2017", "mid 2016", "March 2016" or "2015"."""
    rng = np.random.default_rng(seed)
    hz = np.fft.rfftfreq(max(256, 2 ** int(np.ceil(np.log2(window)))), 1 / 44100)
    bins = np.flatnonzero((hz >= band[0]) & (hz <= band[1])) + 1
    n_inputs, n_hidden = 9 * len(bins), 4 * n_outputs
    times_s = 0.15 + 0.0625 * np.arange(n_outputs)
    offset, gain = rng.uniform(0, 0.1, (n_outputs, 1)), rng.uniform(1.8, 2.2, (n_outputs, 1))
    variables = {
        "net": {"layers": np.arange(3)},
        "samplerate": np.uint16(44100),
        "freq_range": np.array(band, float),
        "freq_range_ds": bins[:, None],
        "time_window_steps": np.uint8(9),
        "layer0": rng.normal(0, n_inputs**-0.5, (n_hidden, n_inputs)),
        "bias0": rng.normal(0, 0.3, (n_hidden, 1)),
        "layer1": rng.normal(0, 0.7, (n_outputs, n_hidden)).astype(np.float32),
        "bias1": rng.normal(0, 0.3, (n_outputs, 1)),
        "trigger_thresholds": rng.uniform(0.4, 0.6, n_outputs),
    }
    if year == "2015":
        variables |= {"FFT_SIZE": window, "FFT_TIME_SHIFT": (hop + 0.15) / 44100}
        variables["mmminoffset"] = rng.uniform(0, 0.01, (n_inputs, 1))
        variables["mmmingain"] = rng.uniform(4, 12, (n_inputs, 1))
    else:
        variables |= {"fft_size": window, "win_size": window, "fft_time_shift": hop}
        variables |= {"scaling": "linear", "mapstd_xmean": rng.normal(0, 0.3, (n_inputs, 1))}
        variables["mapstd_xstd"] = rng.uniform(0.5, 1.5, (n_inputs, 1))
    if year in ("2015", "March 2016"):
        return variables | {"mmmoutoffset": offset, "mmmoutgain": gain}
    variables |= {"mmmout_xmin": offset, "mmmout_gain": gain, "mmmout_ymin": -0.9}
    return variables | {"toi" if year == "2017" else "times_of_interest": times_s}


def trainer_scores(variables, audio):
    """What the MATLAB trainer computes: each frame's end sample, and the outputs."""
    v = {name: np.squeeze(value) for name, value in variables.items()}
    window = int(v.get("fft_size", v.get("FFT_SIZE")))
    hop = int(v["fft_time_shift"] if "fft_time_shift" in v else v["FFT_TIME_SHIFT"] * 44100)
    frames = sliding_window_view(audio.astype(float), window)[::hop] * np.hamming(window)
    fft_size = max(256, 2 ** int(np.ceil(np.log2(window))))
    rows = np.abs(np.fft.rfft(frames, fft_size))[:, v["freq_range_ds"] - 1]
    n_frames = int(v["time_window_steps"])
    x = np.array([rows[j : j + n_frames].ravel() for j in range(len(rows) - n_frames + 1)])
    if "mapstd_xmean" in v:
        z = (x - x.mean(1, keepdims=True)) / x.std(1, ddof=1, keepdims=True)
        u = (z - v["mapstd_xmean"]) / v["mapstd_xstd"]
    else:
        u = (x / np.linalg.norm(x, axis=1, keepdims=True) - v["mmminoffset"]) * v["mmmingain"] - 1
    r = np.tanh(u @ v["layer0"].T + v["bias0"]) @ variables["layer1"].T + v["bias1"]
    gain, offset = (
        v.get("mmmout_gain", v.get("mmmoutgain")),
        v.get("mmmout_xmin", v.get("mmmoutoffset")),
    )
    ends = window + hop * (np.arange(len(x)) + n_frames - 1)
    return ends, (r - v.get("mmmout_ymin", -1)) / gain + offset


class SwiftProgram:
    """Reads a text detector as strictly as the Swift program does, and runs it by its rules."""

    def __init__(self, text):
        pairs = [[part for part in line.split("=") if part] for line in text.split("\n")]
        self.keys = {pair[0].strip(): pair[1].strip() for pair in pairs if len(pair) == 2}
        self.thresholds = self.reals("thresholds" if "thresholds" in self.keys else "threshold")

    def reals(self, key, size=None):
        values = np.array([float(item) for item in self.keys[key].split(",")])
        assert size is None or len(values) == size, key
        return values

    def _spectrogram(self, audio):
        fft_size = int(self.keys["fourierLength"])
        window, overlap = (
            int(self.keys.get("windowLength", fft_size)),
            int(self.keys["windowOverlap"]),
        )
        assert fft_size.bit_count() == 1 and overlap < window <= fft_size
        starts = np.arange(max(0, -overlap), len(audio) - window + 1, window - overlap)
        hamming = 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(window) / window)
        rows = np.abs(np.fft.fft(audio[starts[:, None] + np.arange(window)] * hamming, fft_size))
        low, high = self.reals("freqRange", 2) * fft_size / float(self.keys["samplingRate"])
        rows = rows[:, int(np.ceil(low)) : min(int(high), fft_size // 2 - 1) + 1]
        scaled = {"linear": rows, "db": 20 * np.log10(rows)}[self.keys["scaling"]]
        return starts + window, scaled

    def _map(self, step, size):
        y_key = {"mapminmax": "yMin", "mapstd": "yMean"}[self.keys[f"{step}.function"]]
        offsets, gains = self.reals(f"{step}.xOffsets", size), self.reals(f"{step}.gains", size)
        return offsets, gains, float(self.keys[f"{step}.{y_key}"])

    def _network(self, v):
        for step in (f"processInputs{i}" for i in range(int(self.keys["processInputsCount"]))):
            match self.keys[f"{step}.function"]:
                case "l2normalize":
                    v = v / np.sqrt(v @ v)
                case "normalize":
                    v = 2 * (v - v.min()) / (v.max() - v.min()) - 1
                case "normalizestd":
                    v = (v - v.mean()) / v.std()
                case _:
                    offsets, gains, y = self._map(step, len(v))
                    v = (v - offsets) * gains + y
        for layer in (f"layer{i}" for i in range(int(self.keys["layers"]))):
            n_in, n_out = int(self.keys[f"{layer}.inputs"]), int(self.keys[f"{layer}.outputs"])
            v = self.reals(f"{layer}.weights").reshape(n_out, n_in) @ v
            v = v + self.reals(f"{layer}.biases", n_out)
            functions = {"TanSig": np.tanh(v), "LogSig": 1 / (1 + np.exp(-v)), "PureLin": v}
            v = (functions | {"SatLin": v.clip(0, 1)})[self.keys[f"{layer}.transferFunction"]]
        for i in range(int(self.keys["processOutputsCount"])):
            offsets, gains, y = self._map(f"processOutputs{i}", len(v))
            v = (v - y) / gains + offsets
        assert len(v) == len(self.thresholds)
        return v

    def scores(self, audio):
        ends, rows = self._spectrogram(audio.astype(float))
        n_frames = int(self.keys["timeRange"])
        inputs = (rows[j : j + n_frames].ravel() for j in range(len(rows) - n_frames + 1))
        return ends[n_frames - 1 :], np.array([self._network(v) for v in inputs])
