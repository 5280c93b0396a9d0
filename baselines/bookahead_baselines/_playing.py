"""Playing one episode of an agent, with checks that every agent meets the same trips."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import Agent, Env
from bookahead_baselines.agents.random import Random

_UNPAIRED = "it reset its environment, so its episodes cannot be paired with the others'"


@dataclass
class PlayRecord:
    """What was seen of an agent while it played."""

    seconds: list[float] = field(default_factory=list)  # the wall time of each call of `predict`
    copied_env: bool = False
    times: Sequence[int] = ()  # seconds of an episode, in order
    # The last episode's cost by each of those times, as read at the first decision from then on.
    so_far: dict[int, float] = field(default_factory=dict)


def play(
    agent: Agent, env: Env, seed: int, day: str | None = None, record: PlayRecord | None = None
) -> dict[str, Any]:
    """Play an episode, and return the simulator's metrics of it.

    It is an error if the agent or its wrappers reset the environment, drop the seed or end the
    episode early, because the result could not be paired with other agents'.

    Args:
        agent: the policy, which acts deterministically.
        env: its environment, with any wrappers that it asked for.
        seed: decides the episode's trips.
        day: the recorded day to replay, if any.
        record: gains the time of each decision and the costs, and is told if `env` is copied.
    """
    record = record or PlayRecord()
    city: Any = env.unwrapped
    before = city.usage
    if (reseed := getattr(agent, "set_random_seed", None)) is not None:
        # The agent `random` cannot exploit the episode's own seed, and its published results were
        # made with that seed.
        reseed(seed % 2**32 if type(agent) is Random else agent_seed(seed))
    if city.usage.resets != before.resets:
        raise RuntimeError(_UNPAIRED)
    observation, _ = env.reset(seed=seed, options=None if day is None else {"day": day})
    begun = city.usage
    if begun.resets == before.resets or (begun.seed, begun.day) != (seed, day):
        raise RuntimeError("its wrappers do not pass the seed and the options on to reset")
    state, terminated, truncated = None, False, False
    starting, continuing = np.ones(1, np.bool_), np.zeros(1, np.bool_)
    record.so_far, unread = {}, [*reversed(record.times)]
    while not (terminated or truncated):
        started = time.perf_counter()
        action, state = agent.predict(
            observation, state=state, episode_start=starting, deterministic=True
        )
        record.seconds.append(time.perf_counter() - started)
        observation, _, terminated, truncated, _ = env.step(action)
        starting = continuing
        while unread and city.elapsed_seconds >= unread[-1]:
            record.so_far[unread.pop()] = float(city.regional_totals()["dollars"].sum())
        if city.usage.resets != begun.resets:
            raise RuntimeError(_UNPAIRED)
    record.copied_env |= city.usage.copies > begun.copies
    try:
        return dict(city.final_metrics())
    except RuntimeError:
        raise RuntimeError("its wrappers ended the episode early") from None


def agent_seed(episode_seed: int) -> int:
    """Return the 32-bit seed that an agent is given for an episode.

    It is a hash, since a simulator that the agent seeded with the episode's own seed, or with one
    near it, would draw the real trips.
    """
    return int.from_bytes(hashlib.sha256(f"agent {episode_seed}".encode()).digest()[:4])
