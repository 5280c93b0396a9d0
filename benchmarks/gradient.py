"""How well the gradient of `DifferentiableEnv` agrees with finite differences of the mean cost.

python benchmarks/gradient.py [CASE ...] [--episodes N] [--seed N] [--regional] [--verbose]

A small policy with random weights plays each case. Each weight is then moved up and down a little,
and the same episodes are played again. It needs the `train` extra.
"""

import argparse
from typing import Any

import torch

from bookahead_gym.envs.differentiable import DifferentiableEnv

CITY = "grid,size=3,rides=1500"
FIXED = {"fleet": 130, "travel_time": 300, "admission": "guard"}
CASES: dict[str, dict[str, Any]] = {
    "free fleet": {"fleet": None, "travel_time": 0, "admission": "guard"},
    "fixed fleet, slow moves": FIXED,
    "priced admission": FIXED | {"fleet": 95, "admission": "priced"},
    "queues": FIXED | {"max_wait": 300, "reach": 300, "grace": 600},
    "offers": FIXED | {"fleet": 95, "booking_lead": [1800, 7200], "booking_control": True},
    "ignored moves": FIXED | {"compliance": 0.6},
    "lending": FIXED | {"on_block": "neighbor"},
    "turnover": FIXED | {"driver_turnover": 0.3},
}
STEP = 0.1  # of the finite differences, in each direction


def first_weights(env: DifferentiableEnv, seed: int) -> dict[str, torch.Tensor]:
    """Return random weights, for the parts of the action that this environment has."""
    generator = torch.Generator().manual_seed(seed)
    shapes = {"need": (6,), "push": (2,)}
    if env.settings.fleet is None:
        shapes["hire"] = (7,)
    if env.price_names:
        shapes["price"] = (len(env.price_names), 2)
    return {name: 0.3 * torch.randn(shape, generator=generator) for name, shape in shapes.items()}


def act(env: DifferentiableEnv, weights: dict[str, torch.Tensor], observation: Any) -> Any:
    """Return moves, hires and prices that are simple functions of a few observed fields."""

    def field(name: str) -> torch.Tensor:
        return observation["flat"][:, torch.tensor(env.observation_fields[name])]

    origin, destination = observation["edge_index"]
    columns = [field("idle"), field("moving"), field("active"), field("worst")[..., 2]]
    columns += [field("outflow")[..., 6], field("inbound")[..., :3].sum(-1)]
    features = torch.stack(columns, -1).asinh()
    need = features @ weights["need"] - features[..., 0] + features[..., 3]
    bias, trust = weights["push"]
    push = need[:, destination] - need[:, origin] + bias - 2 + 4 * trust * field("suggested_moves")
    moves = observation["free"][:, origin] * push.sigmoid() / 4
    hires = prices = None
    if "hire" in weights:
        own = features @ weights["hire"][1:] + weights["hire"][0]
        hires = 32 * field("span") * (field("suggested_fleet") + own / 2)
    if "price" in weights:
        level, slope = weights["price"].T[..., None]
        prices = 0.55 + level / 2 + slope / 2 * features[:, None, :, 0].tanh()
    return moves, hires, prices


def mean_cost(
    env: DifferentiableEnv, weights: dict[str, torch.Tensor], seed: int, factors: torch.Tensor
) -> torch.Tensor:
    """Return the mean cost of the episodes from `seed` on, each part of it times its factor."""
    observation, total, done = env.reset(seed=seed), torch.zeros(()), False
    while not done:
        observation, cost, done = env.step(*act(env, weights, observation))
        total = total + (cost * factors).sum() / env.num_envs
    return total


def both_gradients(
    settings: dict[str, Any], episodes: int, seed: int, regional: bool = False
) -> tuple[Any, Any]:
    """Return the gradient by the weights from `backward()`, and from finite differences.

    A `regional` loss has a random factor, from 1/5 to 5, on each part of each region's cost.
    """
    modes: dict[str, Any] = {"observation_mode": "flat", "regional_costs": regional}
    env = DifferentiableEnv(CITY, episodes, **modes, **settings)
    shape = (len(env.scenario.regions), len(env.cost_parts))
    uniform = torch.rand(shape, generator=torch.Generator().manual_seed(seed))
    factors = 5 ** (2 * uniform - 1) if regional else torch.ones(())
    weights = {name: one.requires_grad_() for name, one in first_weights(env, seed).items()}
    gradient = torch.autograd.grad(mean_cost(env, weights, seed, factors), list(weights.values()))
    differences = []
    with torch.no_grad():
        for weight in (entry for one in weights.values() for entry in one.view(-1)):
            middle, costs = float(weight), []
            for value in (middle + STEP, middle - STEP):
                weight.fill_(value)
                costs.append(float(mean_cost(env, weights, seed, factors)))
            weight.fill_(middle)
            differences.append((costs[0] - costs[1]) / (2 * STEP))
    return torch.cat([one.flatten() for one in gradient]), torch.tensor(differences)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="of the weights and the episodes")
    parser.add_argument("--regional", action="store_true", help="weigh the regions unequally")
    parser.add_argument("--verbose", action="store_true", help="print both gradients")
    options = parser.parse_args()
    torch.set_num_threads(1)
    print("| case | weights | cosine | ratio of lengths |\n|---|--:|--:|--:|")
    for name in options.cases:
        gradient, differences = both_gradients(
            CASES[name], options.episodes, options.seed, options.regional
        )
        cosine = torch.cosine_similarity(gradient, differences, dim=0)
        ratio = gradient.norm() / differences.norm()
        print(f"| {name} | {len(gradient)} | {cosine:.3f} | {ratio:.2f} |", flush=True)
        if options.verbose:
            print(gradient.round().tolist(), differences.round().tolist(), sep="\n")


if __name__ == "__main__":
    main()
