"""Train the general pathwise weights, on the cities of `made_up_cities.py` alone.

python scripts/train_general.py FOLDER [--updates N] [--seed N]

It takes up to half an hour on two cores.
"""

import argparse
import gc
import time
from collections import deque
from concurrent.futures import Future, ProcessPoolExecutor
from copy import deepcopy
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import torch
from made_up_cities import COST_FACTORS, USUAL_COSTS, made_up_city

from bookahead_baselines.agents._base import REBALANCE
from bookahead_baselines.pathwise._descent import Descent, Rates, gradient_of
from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._network import Architecture, Network
from bookahead_baselines.policies._policy_file import write_policy
from bookahead_baselines.training._plan import PATHWISE_MODES
from bookahead_gym import __version__

WORKERS = 2  # processes, each with cities of its own
HARD_CITIES = 64  # that a worker keeps
BATCH_REGIONS, BATCH_RIDES = 280, 55_000  # a batch has as many copies of a city as fit in these
MODES = PATHWISE_MODES | {"observe_today": True}
# Cities pull the weights in many directions, so the steps are smaller than for one city.
# `usual_norm` is near the median over the cities, so about half of their gradients are scaled down.
RATES = Rates(
    learning_rate=0.004,
    weight_decay=0.0001,
    first_bandwidth=0.7,
    last_bandwidth=0.1,
    usual_norm=1.2,
)
FIRST_SEED = 2**42  # far from the seeds of the benchmark, of tuning and of other training


class Curriculum:
    """The cities that one worker trains on, two to an update.

    The gradient differs more between cities than between one city's episodes, so most cities are
    played only once. The first of an update is new and ordinary, so that rare conditions do not
    crowd out the common ones. The second is in turn a new one of any kind, or a *hard* one: one of
    the last cities on which the policy cost more than the suggested plan when it first met them.
    """

    def __init__(self, seed: list[int]) -> None:
        self.rng, self.updates = np.random.default_rng(seed), 0
        self.hard: deque[Episodes] = deque(maxlen=HARD_CITIES)

    def gradient(self, weights: Network, done: float) -> tuple[Any, int]:
        """Return the next update's gradient and steps. `done` is the share of training over."""
        self.updates += 1
        new, again = [self.new_batch(ordinary=True)], []
        if self.hard and self.updates % 2:
            again.append(self.hard[self.rng.integers(len(self.hard))])
        else:
            new.append(self.new_batch(ordinary=False))
        seed = FIRST_SEED + int(self.rng.integers(FIRST_SEED))
        to_beat = [suggested_cost(batch, seed) for batch in new]
        gradient = gradient_of(weights, new + again, RATES, done)
        for batch, cost in zip(new, to_beat, strict=True):
            if batch.env.metrics["cost"].sum() > cost:
                self.hard.append(batch)
        return gradient, sum(batch.steps for batch in new + again)

    def new_batch(self, ordinary: bool) -> Episodes:
        """Return copies of a new city."""
        city, settings = made_up_city(self.rng, ordinary)
        return Episodes(city, settings | MODES, BATCH_REGIONS, BATCH_RIDES)


@torch.no_grad()
def suggested_cost(batch: Episodes, seed: int) -> float:
    """Seed a batch, and return what the suggested plan costs on the episodes that it plays next."""
    env, origin, ended = batch.env, batch.reader.layout.origin, False
    env.reset(seed=seed)
    observation = env.reset()  # as `Episodes.cost` does, which so plays the seed's second episodes
    while not ended:
        flat = observation["flat"].numpy()
        hires, span = batch.reader.suggested_hires(flat)
        moves = flat[:, env.observation_fields["suggested_moves"]] * span[:, origin]
        observation, _, ended = env.step(moves.round(), hires.round())
    cost = float(env.metrics["cost"].sum())
    env.reset(seed=seed)
    return cost


@cache
def curriculum_of(seed: int, worker: int) -> Curriculum:
    """Return a worker's curriculum, which its process makes on the first call."""
    torch.set_num_threads(1)
    gc.freeze()  # or the collector would go through all of torch's objects again and again
    return Curriculum([seed, worker])


def work(seed: int, worker: int, weights: Network, done: float) -> tuple[Any, int]:
    """Run `Curriculum.gradient` in a worker's process."""
    return curriculum_of(seed, worker).gradient(weights, done)


def train(updates: int, seed: int) -> tuple[dict[str, Any], Any, int]:
    """Return the pathwise policy's manifest, its weights, and the steps that were played.

    The workers take the updates in turn. Each is asked for its gradient a fixed number of updates
    ahead, so that one seldom waits for another, and the result still depends on the seed alone.
    """
    torch.set_num_threads(1)
    reader = Curriculum([seed]).new_batch(ordinary=True).reader
    descent, steps = Descent(Architecture.usual(today=True, own=False), reader, seed, RATES), 0
    workers = [ProcessPoolExecutor(1, get_context("spawn")) for _ in range(WORKERS)]
    asked: deque[Future[tuple[Any, int]]] = deque()
    for update in range(updates):
        for ahead in range(update + len(asked), min(update + 2 * WORKERS, updates)):
            worker, weights = ahead % WORKERS, deepcopy(descent.network())
            asked.append(workers[worker].submit(work, seed, worker, weights, ahead / updates))
        gradient, played = asked.popleft().result()
        descent.descend(gradient, update / updates)
        steps += played
        if update % 500 == 0:
            print(f"{update} of {updates} updates", flush=True)
    for executor in workers:
        executor.shutdown()
    architecture, arrays = descent.network()
    vary = {"costs.idle": [USUAL_COSTS["idle"] * factor for factor in COST_FACTORS]}
    manifest = {"network": "pathwise", "architecture": architecture._asdict(), "vary": vary}
    return manifest | {"env_id": REBALANCE, "env_settings": MODES}, arrays, steps


def main() -> None:
    parser = argparse.ArgumentParser(description="Train general weights.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--updates", type=int, default=9000)
    parser.add_argument("--seed", type=int, default=0)
    options, started = parser.parse_args(), time.monotonic()
    options.folder.mkdir(parents=True, exist_ok=True)  # a bad path should fail before training
    manifest, weights, steps = train(options.updates, options.seed)
    flags = f"--updates {options.updates} --seed {options.seed}"
    usual = {"admission": "priced", "bins": "auto", "lookahead": "auto"}
    manifest |= {
        "algo": "pathwise",
        "env_settings": usual | manifest["env_settings"],
        "scenario": "made-up cities",
        "command": f"python scripts/train_general.py FOLDER {flags}",
        "steps": steps,
        "version": __version__,
    }
    write_policy(options.folder, manifest, weights)
    print(f"Trained in {(time.monotonic() - started) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
