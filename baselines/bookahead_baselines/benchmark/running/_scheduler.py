"""Getting the outcome of every chunk: from a checkpoint if that is safe, or else by running it."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bookahead_baselines.benchmark.running import _ray, _workers
from bookahead_baselines.benchmark.running._checkpoints import Checkpoints
from bookahead_baselines.benchmark.running._chunks import (
    Chunk,
    NumberedChunks,
    NumberedOutcomes,
    Outcome,
)
from bookahead_gym.support import checks

Series = Sequence[Chunk]  # all the episodes of one agent under one set of parameters and settings


@dataclass(frozen=True)
class Options:
    """How the work is done, which changes no result. `run_benchmark` explains each field."""

    jobs: int = 1
    ray: str | None = None
    checkpoints: str | os.PathLike[str] | None = None
    progress: Callable[[int, int], None] | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        checks.whole("jobs", self.jobs, 1, 4096)
        if self.time_limit is not None:
            checks.number("time_limit", self.time_limit, 0.001, 10**7)
        if self.ray is not None:
            _ray.check_ray(self.ray)


def run_series(series: Sequence[Series], options: Options) -> list[list[Outcome]]:
    """Return the outcomes of each series. After a chunk that failed, the rest may be missing."""
    checkpoints = Checkpoints(options.checkpoints)
    outcomes = _reusable(series, checkpoints, options)
    total = sum(len(chunk.episodes) for one in series for chunk in one)
    done = sum(len(outcome["episodes"]) for own in outcomes for outcome in own.values())
    if done:
        print(
            f"Reusing {done:,} of {total:,} episodes from {options.checkpoints}. "
            "To run them again, add --fresh or delete that folder.",
            file=sys.stderr,
        )
    failed, report = set[int](), options.progress or (lambda *_: None)
    report(done, total)
    # It is read as workers become free, so a series that has failed starts no more chunks.
    left = (
        ((number, part), chunk)
        for number, one in enumerate(series)
        for part, chunk in enumerate(one)
        if part not in outcomes[number] and number not in failed
    )
    with contextlib.closing(run_chunks(left, sum(map(len, series)), options)) as running:
        for (number, part), outcome in running:
            checkpoints.save(series[number][part], outcome)
            outcomes[number][part] = outcome
            if "error" in outcome:
                failed.add(number)
            report(done := done + len(series[number][part].episodes), total)
    if failed:
        report(total, total)
    return [[own[part] for part in sorted(own)] for own in outcomes]


def _reusable(
    series: Sequence[Series], checkpoints: Checkpoints, options: Options
) -> list[dict[int, Outcome]]:
    """Return the stored outcomes of each series, by their chunks' places in it.

    A user's agent plays one stored episode again, and nothing is reused unless that comes out the
    same. This catches what no list of files can, such as weights that native code reads.
    """
    kept = [
        {i: found for i, c in enumerate(one) if (found := checkpoints.load(c))} for one in series
    ]
    samples = [
        ((number, min(own)), replace(chunk, episodes=chunk.episodes[:1]))
        for number, own in enumerate(kept)
        if own and (chunk := series[number][min(own)]).tracked
    ]
    if samples:
        with contextlib.closing(
            run_chunks(iter(samples), sum(map(len, series)), options)
        ) as running:
            for (number, part), again in running:
                if again.get("episodes") != kept[number][part]["episodes"][:1]:
                    kept[number].clear()
    return kept


def run_chunks(chunks: NumberedChunks, count: int, options: Options) -> NumberedOutcomes:
    """Run chunks on Ray, in workers or in this process. A time limit always needs a worker."""
    if options.ray is not None:
        return _ray.run_on_ray(chunks, options.ray)
    if options.time_limit is not None or (options.jobs > 1 and count > 1):
        return _workers.run_in_workers(chunks, options.jobs)
    return ((position, chunk.run()) for position, chunk in chunks)
