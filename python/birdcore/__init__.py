"""The closed-loop toolkit for songbird labs.

The names in `__all__` are the public interface; the submodules behind them may change.
"""

from birdcore._core import version as _version

__version__ = _version()
