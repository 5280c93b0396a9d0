"""Finished chunks on disk, so that an interrupted run can go on where it stopped."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines.benchmark.results._document import versions
from bookahead_baselines.benchmark.running._jobs import Job
from bookahead_gym.support.files import write_text


class Checkpoints:
    """A folder with a file for each chunk, named by hashes of its agent and of what it played.

    An agent or a setting that was given as a function is not kept, since a function has no name
    that would identify it in another process. With no folder, nothing is kept.
    """

    def __init__(self, folder: str | os.PathLike[str] | None) -> None:
        self.folder = None if folder is None else Path(folder)
        self._context = cache(lambda scenario: [scenario.digest, versions()])

    def load(self, chunk: Job) -> dict[str, Any] | None:
        """Return what `save` kept of this chunk, if anything."""
        path = self._path(chunk)
        return json.loads(path.read_bytes()) if path and path.exists() else None

    def save(self, chunk: Job, played: dict[str, Any]) -> None:
        """Keep what running a chunk gave."""
        if path := self._path(chunk):
            write_text(path, json.dumps(played))

    def clear(self, agent: object = None) -> None:
        """Remove the chunks of one agent, or of all."""
        pattern = f"chunk-{'*' if agent is None else _hash(agent)}-*.json"
        for path in self.folder.glob(pattern) if self.folder else ():
            path.unlink()

    def _path(self, chunk: Job) -> Path | None:
        if self.folder is None or any(map(callable, [chunk.agent, *chunk.settings.values()])):
            return None
        played = [self._context(chunk.scenario), chunk.settings, chunk.episodes]
        name = f"chunk-{_hash(chunk.agent)}-{_hash([*played, chunk.parameters, chunk.weights])}"
        return self.folder / f"{name}.json"


def _hash(value: object) -> str:
    """Return a fingerprint of plain values. An array's `repr` would leave out its middle."""
    text = json.dumps(value, sort_keys=True, default=lambda part: repr(np.asarray(part).tolist()))
    return hashlib.sha256(text.encode()).hexdigest()[:20]
