"""The closed-loop toolkit for songbird labs.

The names in `__all__` are the public interface; the submodules behind them may change. Each is
imported when it is first used, so that a script pays only for what it needs.
"""

import importlib as _importlib
import typing as _typing

from birdcore._core import version as _version

if _typing.TYPE_CHECKING:
    from birdcore.detect.detector import Detector as Detector

__version__ = _version()

_NAMES_BY_MODULE = {
    "errors": ["BirdcoreError", "BirdcoreWarning", "InputError", "UsageError"],
    "io.audio": ["read_audio"],
    "io.labels": ["Labels", "read_labels", "write_labels"],
    "io.tables": ["Table"],
    "detect.detector": ["Detector", "Event"],
    "detect.scan": ["find_events"],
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
