"""The speaker's trial must not startle a bird whose experiment is quiet."""

import numpy as np
import pytest
import soundfile

from birdcore.gui.routes.experiments import _trial_level_db
from birdcore.rig.experiment.file import read_experiment


@pytest.mark.parametrize(
    "action",
    [
        'actions = ["noise"]\nnoise = { level_db = -45 }',
        'actions = ["sound"]\nsound = { file = "songs/tone.wav", level_db = -45 }',
        'actions = ["sound"]\nsound = { file = "songs", level_db = -45 }',
    ],
    ids=["noise", "file", "folder"],
)
def test_the_trial_is_as_quiet_as_the_rule(tmp_path, action):
    (tmp_path / "songs").mkdir()
    soundfile.write(tmp_path / "songs/tone.wav", 0.1 * np.sin(np.arange(4410) / 3), 44100)
    path = tmp_path / "experiment.toml"
    path.write_text(f'[[bird]]\nname = "y8"\n[[bird.rule]]\nevery_s = 5\n{action}\n')
    assert _trial_level_db(read_experiment(path).birds[0]) == pytest.approx(-45, abs=0.01)
