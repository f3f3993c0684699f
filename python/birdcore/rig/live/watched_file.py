"""Noticing that a file has been saved."""

from pathlib import Path


class WatchedFile:
    """At first it counts as changed, since that may have happened while the rig was starting."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._seen: tuple[int, int, int] | None = None
        self._reported: tuple[int, int, int] | None = None

    def has_changed(self) -> bool:
        """True once for each save, when the file has stayed the same since the last call."""
        before = self._seen
        try:
            status = self.path.stat()
            self._seen = status.st_mtime_ns, status.st_size, status.st_ino
        except OSError:
            self._seen = None
        if self._seen is None or self._seen != before or self._seen == self._reported:
            return False
        self._reported = self._seen
        return True
