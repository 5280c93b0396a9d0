"""The episodes of a benchmark: their seeds and, in a replay, their recorded days."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from bookahead_gym import Scenario


class Episode(NamedTuple):
    """The two things that decide an episode's trips."""

    seed: int
    day: str | None  # None unless it is a replay


def schedule(replayed: Sequence[str], seeds: range) -> tuple[Episode, ...]:
    """Return an episode for each seed. In a replay, every day is played before any is repeated.

    The days come in a fixed shuffled order, so that a few episodes are not all of one week.
    """
    days = sorted(replayed, key=lambda name: hashlib.sha256(name.encode(errors="replace")).digest())
    return tuple(Episode(seed, days[seed % len(days)] if days else None) for seed in seeds)


def describe_replay(scenario: Scenario, episodes: Sequence[Episode]) -> dict[str, Any]:
    """Return the days that these episodes play, and those of them that were used for fitting."""
    played = sorted({episode.day for episode in episodes if episode.day is not None})
    training = [day for day in played if day in scenario.train_days]
    return {
        "days": played,
        "training_days": training,
        "tuning_days": training if scenario.train_days else played,
    }
