"""What lets a long conversion resume: each finished task leaves a note beside its files.

A note holds the task's outcome and the checksums of its files. Tasks give the same files whenever
they run, so a resumed conversion just runs again those whose note or files are not whole.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from stgl_dist.core import manifest as files
from stgl_dist.errors import StorageError

_FORMAT, _VERSION = "stgl conversion", 1
WORK = "work"


class Journal(NamedTuple):
    """The notes in a work ``folder`` of the conversion that ``key`` identifies."""

    folder: Path
    key: str

    def under(self, *plan: Any) -> "Journal":
        """For tasks that also depend on ``plan``."""
        return self._replace(key=files.fingerprint(self.key, *plan))

    def write(self, name: str, outcome: Any = None, paths: Iterable[Path] = ()) -> None:
        checksums = {path.name: files.checksum_of(path) for path in paths}
        content = {"key": self.key, "outcome": outcome, "files": checksums}
        files.write_manifest(self.folder / f"{name}.json", _FORMAT, _VERSION, content)

    def outcome(self, name: str) -> Any:
        """The task's outcome; None unless it finished, and its files are intact."""
        try:
            note = files.read_manifest(self.folder / f"{name}.json", _FORMAT, _VERSION)
            if note["key"] != self.key:
                return None
            for file, checksum in note["files"].items():
                files.verify(self.folder / file, [checksum])
        except StorageError:
            return None
        return note["outcome"]


def is_resumable(store: Path) -> bool:
    """Whether this unfinished store holds work that is worth keeping."""
    return (store / WORK / "begun.json").is_file()
