import os

import pytest

from support.hardware.piped_rig import PipedRig


@pytest.fixture
def piped_rig(tmp_path):
    """Starts a rig with this experiment file."""
    rig = PipedRig(tmp_path)
    yield rig.start
    rig.kill()
    os.close(rig.pipe)
