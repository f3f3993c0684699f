"""The closed-loop toolkit for songbird labs.

The names in `__all__` are the public interface; the submodules behind them may change. Each is
imported when it is first used, so that a script pays only for what it needs.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing

from birdcore._core import version as _version
from birdcore._moved import MovedModules as _MovedModules

if _typing.TYPE_CHECKING:
    from birdcore.demo import run_demo as run_demo
    from birdcore.detect.conversion import convert as convert
    from birdcore.detect.detector import Detector as Detector
    from birdcore.detect.detector import Event as Event
    from birdcore.detect.evaluation.evaluate import evaluate as evaluate
    from birdcore.detect.evaluation.results import Evaluation as Evaluation
    from birdcore.detect.evaluation.results import StressResult as StressResult
    from birdcore.detect.evaluation.results import TargetResult as TargetResult
    from birdcore.detect.evaluation.stereo_wav import write_test_wav as write_test_wav
    from birdcore.detect.scan import find_events as find_events
    from birdcore.detect.target_suggestion import Suggestion as Suggestion
    from birdcore.detect.training.settings import TrainingSettings as TrainingSettings
    from birdcore.detect.training.train import TrainedDetector as TrainedDetector
    from birdcore.detect.training.train import train as train
    from birdcore.devices.listing import Devices as Devices
    from birdcore.devices.listing import list_devices as list_devices
    from birdcore.errors import BirdcoreError as BirdcoreError
    from birdcore.errors import BirdcoreWarning as BirdcoreWarning
    from birdcore.errors import InputError as InputError
    from birdcore.errors import UsageError as UsageError
    from birdcore.io.audio.source import read_audio as read_audio
    from birdcore.io.labels.model import Labels as Labels
    from birdcore.io.labels.model import read_labels as read_labels
    from birdcore.io.labels.model import write_labels as write_labels
    from birdcore.io.recordings import Recording as Recording
    from birdcore.io.tables.table import Table as Table
    from birdcore.labelling import Labelling as Labelling
    from birdcore.labelling import label_syllables as label_syllables
    from birdcore.labelling import write_syllable_labels as write_syllable_labels
    from birdcore.motifs.search import find_motifs as find_motifs
    from birdcore.neural.alignment import Alignment as Alignment
    from birdcore.neural.alignment import align as align
    from birdcore.neural.nwb import export_nwb as export_nwb
    from birdcore.onset.detector import Onset as Onset
    from birdcore.onset.detector import OnsetDetector as OnsetDetector
    from birdcore.onset.phones import PhoneScore as PhoneScore
    from birdcore.onset.phones import score_phones as score_phones
    from birdcore.onset.scan import find_onsets as find_onsets
    from birdcore.onset.scoring import OnsetScore as OnsetScore
    from birdcore.onset.scoring import score_onsets as score_onsets
    from birdcore.onset.spikes import OnsetSpikes as OnsetSpikes
    from birdcore.onset.spikes import onset_spikes as onset_spikes
    from birdcore.pitch.meter import PitchMeter as PitchMeter
    from birdcore.pitch.scoring import PitchErrors as PitchErrors
    from birdcore.pitch.scoring import pitch_errors as pitch_errors
    from birdcore.pitch.track import PitchTrack as PitchTrack
    from birdcore.pitch.track import tabulate_pitch as tabulate_pitch
    from birdcore.pitch.track import track_pitch as track_pitch
    from birdcore.prosthesis.calibration import calibrate_prosthesis as calibrate_prosthesis
    from birdcore.prosthesis.calibration import recalibrate_prosthesis as recalibrate_prosthesis
    from birdcore.prosthesis.model import Prosthesis as Prosthesis
    from birdcore.prosthesis.simulation import SimulatedPressure as SimulatedPressure
    from birdcore.repertoire.corrections import rename_label as rename_label
    from birdcore.report.evaluation import write_report as write_report
    from birdcore.report.fit import write_fit_report as write_fit_report
    from birdcore.report.onsets import plot_onsets as plot_onsets
    from birdcore.report.run.page import write_run_report as write_run_report
    from birdcore.report.syrinx import plot_voice as plot_voice
    from birdcore.rig.events import RigEvent as RigEvent
    from birdcore.rig.latency.edges import LoopLatency as LoopLatency
    from birdcore.rig.latency.measure import measure_latency as measure_latency
    from birdcore.rig.live.control import control_rig as control_rig
    from birdcore.rig.live.monitor import BirdStatus as BirdStatus
    from birdcore.rig.live.monitor import RigStatus as RigStatus
    from birdcore.rig.live.rig import Rig as Rig
    from birdcore.rig.offline import OfflineRig as OfflineRig
    from birdcore.rig.prosthesis.run import run_prosthesis as run_prosthesis
    from birdcore.rig.replay import replay as replay
    from birdcore.suggest import suggest_targets as suggest_targets
    from birdcore.syrinx.finch import Bout as Bout
    from birdcore.syrinx.finch import SyntheticFinch as SyntheticFinch
    from birdcore.syrinx.fitting.fit import fit as fit
    from birdcore.syrinx.fitting.result import Fit as Fit
    from birdcore.syrinx.gestures import Gestures as Gestures
    from birdcore.syrinx.settings import VoiceSettings as VoiceSettings
    from birdcore.syrinx.timbre import VoiceMap as VoiceMap
    from birdcore.syrinx.timbre import voice_map as voice_map
    from birdcore.syrinx.voice import Voice as Voice
    from birdcore.syrinx.voice import synth as synth

__version__ = _version()
_sys.meta_path.append(_MovedModules())

_NAMES_BY_MODULE = {
    "errors": ["BirdcoreError", "BirdcoreWarning", "InputError", "UsageError"],
    "io.audio.source": ["read_audio"],
    "io.labels.model": ["Labels", "read_labels", "write_labels"],
    "io.tables.table": ["Table"],
    "io.recordings": ["Recording"],
    "detect.detector": ["Detector", "Event"],
    "detect.scan": ["find_events"],
    "detect.training.train": ["train", "TrainedDetector"],
    "detect.training.settings": ["TrainingSettings"],
    "detect.evaluation.evaluate": ["evaluate"],
    "detect.conversion": ["convert"],
    "motifs.search": ["find_motifs"],
    "detect.evaluation.stereo_wav": ["write_test_wav"],
    "detect.evaluation.results": ["Evaluation", "StressResult", "TargetResult"],
    "detect.target_suggestion": ["Suggestion"],
    "pitch.track": ["track_pitch", "tabulate_pitch", "PitchTrack"],
    "pitch.meter": ["PitchMeter"],
    "pitch.scoring": ["pitch_errors", "PitchErrors"],
    "onset.detector": ["OnsetDetector", "Onset"],
    "onset.spikes": ["onset_spikes", "OnsetSpikes"],
    "onset.scan": ["find_onsets"],
    "onset.scoring": ["score_onsets", "OnsetScore"],
    "onset.phones": ["score_phones", "PhoneScore"],
    "syrinx.voice": ["Voice", "synth"],
    "syrinx.settings": ["VoiceSettings"],
    "syrinx.gestures": ["Gestures"],
    "syrinx.finch": ["SyntheticFinch", "Bout"],
    "syrinx.fitting.fit": ["fit"],
    "syrinx.timbre": ["voice_map", "VoiceMap"],
    "syrinx.fitting.result": ["Fit"],
    "prosthesis.model": ["Prosthesis"],
    "prosthesis.calibration": ["calibrate_prosthesis", "recalibrate_prosthesis"],
    "prosthesis.simulation": ["SimulatedPressure"],
    "rig.live.rig": ["Rig"],
    "rig.replay": ["replay"],
    "rig.offline": ["OfflineRig"],
    "rig.events": ["RigEvent"],
    "rig.latency.measure": ["measure_latency"],
    "rig.prosthesis.run": ["run_prosthesis"],
    "devices.listing": ["list_devices", "Devices"],
    "rig.latency.edges": ["LoopLatency"],
    "rig.live.monitor": ["RigStatus", "BirdStatus"],
    "neural.alignment": ["align", "Alignment"],
    "neural.nwb": ["export_nwb"],
    "rig.live.control": ["control_rig"],
    "repertoire.corrections": ["rename_label"],
    "labelling": ["label_syllables", "write_syllable_labels", "Labelling"],
    "suggest": ["suggest_targets"],
    "report.evaluation": ["write_report"],
    "report.run.page": ["write_run_report"],
    "report.fit": ["write_fit_report"],
    "report.syrinx": ["plot_voice"],
    "report.onsets": ["plot_onsets"],
    "demo": ["run_demo"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> _typing.Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'birdcore' has no attribute {name!r}")
    value = globals()[name] = getattr(
        _importlib.import_module(f"birdcore.{_MODULE_OF[name]}"), name
    )
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
