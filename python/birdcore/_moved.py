"""Pickles name the module of each class, so a released class must be found where it was."""

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_NAMES = {
    "birdcore.detect.results": "birdcore.detect.evaluation.results",
    "birdcore.rig.latency_edges": "birdcore.rig.latency.edges",
    "birdcore.rig.monitor": "birdcore.rig.live.monitor",
    "birdcore.syrinx.calibration": "birdcore.syrinx.fitting.calibration",
    "birdcore.syrinx.features": "birdcore.syrinx.fitting.features",
    "birdcore.syrinx.fit_result": "birdcore.syrinx.fitting.result",
    "birdcore.syrinx.physiology": "birdcore.syrinx.fitting.physiology",
}


class MovedModules:
    """An importer of last resort, which answers for those old names alone."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = importlib.import_module(_NEW_NAMES[module.__name__])
        vars(module).update({name: value for name, value in vars(new).items() if name[0] != "_"})
