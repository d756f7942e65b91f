"""A single output file that appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stgl_dist.core.manifest import writing
from stgl_dist.errors import StorageError
from stgl_dist.results.contents import Contents
from stgl_dist.results.files import MANIFEST


@contextmanager
def new_file(path: Path, result: Contents, *, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden name with the same suffix, and move what is written there to ``path``."""
    stored = result.stored.finest or result.stored  # a level's folder is only a temporary copy
    owned = {stored.path / Path(name).parts[0] for name in (MANIFEST, *stored.summary["files"])}
    if any(path.resolve().is_relative_to(each) for each in owned):
        raise StorageError(f"{path} is part of the result, and is never replaced; choose another")
    if path.exists() and not path.is_file():
        raise StorageError(f"{path} is a folder or a device; name a file")
    if path.exists() and not overwrite:
        raise StorageError(
            f"{path} exists. Pass --overwrite (overwrite=True) to replace it, "
            "or choose another name"
        )
    partial = path.with_name(f".{os.urandom(6).hex()}.tmp{path.suffix}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
