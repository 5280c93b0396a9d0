"""Getting jobs played, a few episodes at a time, in as many processes as were asked for."""

import contextlib
import sys
import tempfile
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bookahead_baselines._failure import Failure
from bookahead_baselines._parallel import check_workers, run_tasks
from bookahead_baselines.benchmark.results._document import Entry
from bookahead_baselines.benchmark.running._checkpoints import Checkpoints
from bookahead_baselines.benchmark.running._jobs import Job
from bookahead_gym.support import checks

_EPISODES_PER_CHUNK = 10


@dataclass(frozen=True)
class Runner:
    """How the work is done, which changes no result. `run_benchmark` explains each field."""

    jobs: int
    ray: str | None
    checkpoints: Checkpoints
    resume: bool
    progress: Callable[[int, int], None] | None
    time_limit: float | None

    def __post_init__(self) -> None:
        check_workers(self.jobs, self.ray)
        if self.time_limit is not None:
            checks.number("time_limit", self.time_limit, 0.001, 10**7)
        if self.resume and self.checkpoints.folder is None:
            raise ValueError("resume needs the folder of the run: --out, or checkpoints in Python")

    def play(self, jobs: Sequence[Job]) -> dict[Job, Entry | Failure]:
        """Return each job's entry or its first failure, after which it starts no more chunks."""
        chunks = {job: _chunks_of(job) for job in jobs}
        job_of = {chunk: job for job in jobs for chunk in chunks[job]}
        played = {chunk: kept for chunk in job_of if (kept := self.checkpoints.load(chunk))}
        done, total = (sum(len(chunk.episodes) for chunk in some) for some in (played, job_of))
        if done:
            print(f"Reusing {done:,} of {total:,} episodes.", file=sys.stderr)
        report = self.progress if self.progress and total else lambda *_: None
        report(done, total)

        left = [chunk for chunk in job_of if chunk not in played]
        stack_files = [Path(tempfile.gettempdir(), f"bookahead-{uuid.uuid4()}") for _ in left]
        failures: dict[Job, Failure] = {}
        running = run_tasks(
            [partial(chunk.run, self.time_limit, stack_files[i]) for i, chunk in enumerate(left)],
            jobs=self.jobs,
            ray=self.ray,
            isolate=self.time_limit is not None,
            skip=lambda index: job_of[left[index]] in failures,
        )
        with contextlib.closing(running):
            for index, result in running:
                chunk = left[index]
                if isinstance(result, Failure):
                    failures.setdefault(job_of[chunk], self._timeout(stack_files[index]) or result)
                else:
                    self.checkpoints.save(chunk, result)
                    played[chunk] = result
                report(done := done + len(chunk.episodes), total)
        for job in failures:  # its agent will be mended, so a resumed run must play all of it anew
            self.checkpoints.clear(job.agent)
            report(total, total)
        return {
            job: failures.get(job) or job.entry([played[c] for c in chunks[job]]) for job in jobs
        }

    def _timeout(self, stack_file: Path) -> Failure | None:
        """Return the failure of a chunk whose process left its stack as it passed the limit."""
        stack = stack_file.read_text(errors="replace") if stack_file.exists() else ""
        stack_file.unlink(missing_ok=True)
        if not stack:
            return None
        return Failure(f"it passed the time limit of {self.time_limit:g} s", stack)


def _chunks_of(job: Job) -> list[Job]:
    size = _EPISODES_PER_CHUNK
    starts = range(0, len(job.episodes), size)
    return [replace(job, episodes=job.episodes[start : start + size]) for start in starts]
