"""PPO and SAC of stable-baselines3, which train the network that regions share."""

from typing import IO, Any

import torch
from stable_baselines3.common.save_util import load_from_zip_file
from torch import nn

from bookahead_baselines.agents._base import REBALANCE
from bookahead_baselines.policies._plain_network import REGIONS

# Stored models pickle this class by its path in this module.
from bookahead_baselines.training._graph_policy import ChosenEntries as ChosenEntries
from bookahead_baselines.training._hyperparameters import CLASSES, chosen_hyperparameters
from bookahead_baselines.training._plan import Plan
from bookahead_baselines.training._regions import (
    Credit,
    CreditedRollouts,
    RegionEnvs,
    start_at_suggested,
)
from bookahead_gym.envs.sb3 import BookAheadVecEnv
from bookahead_gym.support.types import Array

_STEPS_PER_UPDATE = 16  # of each city, for SAC. PPO takes one rollout.


class Learner:
    """Trains a model for which each region of each city is an environment."""

    checkpoint = "model.zip"

    def __init__(self, plan: Plan) -> None:
        self._plan, options = plan, chosen_hyperparameters(plan)
        arguments = {**plan.settings, "scenario": plan.scenario, "regional_costs": True}
        cities = BookAheadVecEnv(REBALANCE, options.pop("n_envs"), **arguments)
        credit = Credit.over(plan.scenario.graph, options.pop("twins"), options.pop("credit_decay"))
        self._envs = RegionEnvs(cities, credit.twins, credit if plan.algorithm == "sac" else None)
        self.multipliers = plan.multipliers()
        if plan.algorithm == "ppo":
            options["rollout_buffer_class"] = CreditedRollouts
            options["rollout_buffer_kwargs"] = {"credit": credit}
        self._rates = options["learning_rate"], options.pop("final_learning_rate")
        log_stds = options.pop("log_std_init"), options.pop("admission_log_std_init")
        options["policy_kwargs"] = {"net_arch": options.pop("net_arch"), "activation_fn": nn.ReLU}
        algorithm = CLASSES[plan.algorithm]
        self._model = algorithm("MlpPolicy", self._envs, seed=plan.seed, device="cpu", **options)
        start_at_suggested(self._model.policy, *log_stds)
        if plan.start:  # which holds no critic, so that is learned anew
            own, given = self._actors_weights(), plan.start.weights
            if any(name not in given or given[name].shape != own[name].shape for name in own):
                raise plan.misfit("its weights were made for other features or another action")
            for name, tensor in own.items():
                tensor.copy_(torch.tensor(given[name]))

    def begin(self, steps: int, logger: Any) -> None:
        """Seed the cities. The model counts the steps of single regions."""
        self._envs.seed(self._plan.env_seed(steps))
        self._model.set_logger(logger)
        self._model.num_timesteps = steps * self._envs.rows.regions
        if self._plan.algorithm == "sac":  # the replay buffer is not saved, and has to fill again
            self._model.learning_starts += self._model.num_timesteps

    def update(self, done: float) -> int:
        """Play a few steps and learn from them, at the rate for this share of the run."""
        model, (first, last) = self._model, self._rates
        before, rate = model.num_timesteps, first + done * (last - first)
        model.lr_schedule = lambda _: rate
        steps = model.n_steps if self._plan.algorithm == "ppo" else _STEPS_PER_UPDATE
        if self.multipliers:
            self._envs.weights = self.multipliers.weights()
        model.learn(steps * self._envs.num_envs, reset_num_timesteps=False)
        if self.multipliers and (totals := self._envs.take_totals()):
            self.multipliers.learn(totals, done)
        return int(model.num_timesteps - before) // self._envs.rows.regions

    def export(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the deterministic policy, as entries of its manifest and as weights."""
        weights = {name: tensor.numpy() for name, tensor in self._actors_weights().items()}
        head = "squash" if self._plan.algorithm == "sac" else "clip"
        architecture = {"layers": len(weights) // 2, "activation": "relu", "head": head}
        return {"network": REGIONS, "architecture": architecture}, weights

    def save(self, file: IO[bytes]) -> None:
        """Write the checkpoint."""
        self._model.save(file, exclude=["lr_schedule"])

    def load(self, file: Any) -> None:
        """Read the weights and the optimizers' states, but none of the checkpoint's pickles."""
        _, parameters, variables = load_from_zip_file(file, load_data=False, device="cpu")
        self._model.set_parameters(parameters, device="cpu")
        for name, tensor in (variables or {}).items():
            if tensor is not None:
                getattr(self._model, name).data = tensor.data

    def _actors_weights(self) -> dict[str, torch.Tensor]:
        """Return views of the weights that choose the action, named as a saved policy's are."""
        policy = self._model.policy
        if self._plan.algorithm == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        weights, layers = {}, [module for module in modules if isinstance(module, nn.Linear)]
        for depth, layer in enumerate(layers):
            weights[f"weight_{depth}"] = layer.weight.detach().T
            weights[f"bias_{depth}"] = layer.bias.detach()
        return weights
