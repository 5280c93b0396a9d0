"""How fast the pathwise learner plays episodes, against the simulator alone, and its memory.

python benchmarks/learner_speed.py [SCENARIO ...] [--rounds N]

Each round times one update of the learner, and then as many episodes of the all-zero action. It
runs on one thread, and needs the `train` extra.
"""

import argparse
import resource
import statistics
import time

import numpy as np
import torch

from bookahead_baselines.pathwise._descent import Descent
from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._network import Architecture
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv


def measure(name: str, rounds: int) -> str:
    """Return a scenario's row of the table."""
    batch = Episodes(Scenario.load(name), {})
    architecture = Architecture.usual(batch.reader.observes_today, own=True)
    descent, cities = Descent(architecture, batch.reader, 0), batch.env.num_envs
    plain = BookAheadVectorEnv("BookAhead/Rebalance-v1", cities, name)
    batch.env.reset(seed=0)
    learning, simulating, megabytes = [], [], []
    for done in np.linspace(0, 1, rounds + 1, endpoint=False):
        started = time.process_time()
        descent.update([batch], done)
        learned = time.process_time()
        _, info = plain.reset()
        while "metrics" not in info:
            *_, info = plain.step(np.zeros(plain.action_space.shape))
        learning.append(learned - started)
        simulating.append(time.process_time() - learned)
        megabytes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    rate = cities / statistics.median(learning[1:])  # the first round compiles
    ratio = statistics.median(np.divide(learning, simulating)[1:])
    memory = f"{megabytes[rounds // 2]:.0f} | {megabytes[-1]:.0f}"
    return f"| `{name}` | {rate:.1f} | {ratio:.1f} | {memory} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = ["manhattan-zones-tight", "chicago-tight"]
    parser.add_argument("scenarios", nargs="*", default=usual, metavar="SCENARIO")
    parser.add_argument("--rounds", type=int, default=20)
    options = parser.parse_args()
    torch.set_num_threads(1)
    print("| scenario | episodes a second | time over the simulator's | MB halfway | at the end |")
    print("|---|--:|--:|--:|--:|")
    for name in options.scenarios:
        print(measure(name, options.rounds), flush=True)


if __name__ == "__main__":
    main()
