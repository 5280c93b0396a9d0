"""A lock that lets one benchmark or training run at a time write to a folder."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import filelock


@contextlib.contextmanager
def lock_folder(folder: str | os.PathLike[str] | None) -> Iterator[None]:
    """Hold a folder, or refuse at once if another run does. With None it does nothing.

    A run that was killed holds nothing. Folders that this made are removed if they stay empty.
    """
    if folder is None:
        yield
        return
    file = Path(folder, ".lock").absolute()
    made = [parent for parent in file.parents if not parent.exists()]
    try:
        held = filelock.FileLock(file).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"another run is using {folder}; wait, or choose another folder") from None
    with held:
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                file.unlink()
                for parent in made:
                    parent.rmdir()
