"""The algorithms of stable-baselines3 as learners.

A `model.zip` pickles `ChosenEntries` under this module's name, so neither may be renamed.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from torch import nn

from bookahead_baselines.policies._policy_file import HEADS
from bookahead_baselines.policies._region_network import REGIONS
from bookahead_baselines.training._folder import RunFolder
from bookahead_baselines.training._graph_policy import GraphPolicy
from bookahead_baselines.training._hyperparameters import (
    CLASSES,
    OF_THE_NETWORK,
    chosen_hyperparameters,
)
from bookahead_baselines.training._imitation import imitate
from bookahead_baselines.training._plan import Plan
from bookahead_baselines.training._regions import (
    Credit,
    CreditedRollouts,
    RegionEnvs,
    start_at_suggested,
)
from bookahead_baselines.training._rewards import EarlyCharges, PairedRewards, ScaledRewards
from bookahead_baselines.training._start import Start
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.envs.sb3 import BookAheadVecEnv
from bookahead_gym.support.types import Array

# The observed fields that a policy for Admission-v1 reads.
_ADMISSION_FIELDS = (
    "margin",
    "duration",
    "origin",
    "destination",
    "cover",
    "clock",
    "waiting",
    "offered",
    "lead",
    "promised",
    "settings",
)
_DOLLARS_PER_REWARD = 20.0  # the unit of reward in environments whose steps are requests


class ChosenEntries(BaseFeaturesExtractor):
    """A feature extractor that keeps only the entries of the flat observation at `positions`.

    Given every entry, a network is slow to find the few that matter for admitting a request.
    """

    def __init__(self, observation_space: Any, positions: Array) -> None:
        super().__init__(observation_space, len(positions))
        self.positions = positions

    def forward(self, observations: Any) -> Any:
        """Return the chosen entries."""
        return observations[:, self.positions]


class StableLearner:
    """A `Learner` that trains a model of stable-baselines3, anew or from the checkpoint `saved`."""

    checkpoint = "model.zip"

    def __init__(self, plan: Plan, saved: Path | None) -> None:
        self._plan, self._model = plan, _make_model(plan, saved)
        envs = self._model.env
        self._rows = envs.rows if isinstance(envs, RegionEnvs) else None
        # The model counts each of its environments, and here a step is that of a whole city.
        self._per_step = self._rows.regions if self._rows else 1
        if plan.start and not saved:
            self._start_from(plan.start)
        if plan.imitate and not saved:
            imitate(plan, self._model.policy)

    @property
    def steps(self) -> int:
        """The environment steps so far."""
        return int(self._model.num_timesteps) // self._per_step

    def learn(self, folder: RunFolder) -> None:
        """Train until the steps or the time are spent."""
        model, steps = self._model, self._plan.steps
        assert steps is not None
        model.set_logger(folder.logger)
        callback = _FolderCallback(self, folder, steps)
        model.learn((steps - self.steps) * self._per_step, callback, reset_num_timesteps=False)

    def actor(self, envs: BookAheadVectorEnv) -> Callable[[Array], Any]:
        """Return the deterministic policy on these environments."""

        def act(observations: Array) -> Any:
            if rows := self._rows:
                by_region = self._model.predict(rows.split(observations), deterministic=True)[0]
                return rows.join(by_region)
            masked = self._plan.algorithm == "maskable-ppo"
            masks = {"action_masks": envs.action_masks()} if masked else {}
            return self._model.predict(observations, deterministic=True, **masks)[0]

        return act

    def export(self) -> tuple[dict[str, str], dict[str, Array]]:
        """Return the policy, as entries of its manifest and as weights."""
        plan, model = self._plan, self._model
        weights = {name: tensor.numpy() for name, tensor in self._actors_weights().items()}
        if plan.network == "graph":
            return {"network": "graph"}, weights
        # A saved policy reads the whole observation, so the unread entries get zero weights.
        if chosen := model.policy_kwargs.get("features_extractor_kwargs"):
            whole = np.zeros((*model.observation_space.shape, len(weights["bias_0"])), np.float32)
            whole[chosen["positions"]] = weights["weight_0"]
            weights["weight_0"] = whole
        activation, head = model.policy.activation_fn.__name__.lower(), HEADS[plan.algorithm]
        return {"network": plan.network, "activation": activation, "head": head}, weights

    def save(self, path: Path) -> None:
        """Write the checkpoint."""
        self._model.save(path)

    def _actors_weights(self) -> dict[str, torch.Tensor]:
        """Return views of the weights that choose the action, named as a saved policy's are."""
        plan, policy = self._plan, self._model.policy
        if plan.network == "graph":
            return {name: weight.detach() for name, weight in policy.mlp_extractor.actor.items()}
        if plan.algorithm == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        elif plan.algorithm == "dqn":
            modules = list(policy.q_net.q_net)
        else:
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        weights, layers = {}, [module for module in modules if isinstance(module, nn.Linear)]
        for depth, layer in enumerate(layers):
            weights[f"weight_{depth}"] = layer.weight.detach().T
            weights[f"bias_{depth}"] = layer.bias.detach()
        return weights

    def _start_from(self, start: Start) -> None:
        """Copy a saved policy into the actor. It holds no critic, so that is learned anew."""
        (entries, own), given = self.export(), dict(start.policy.weights)
        shapes = [{name: array.shape for name, array in one.items()} for one in (own, given)]
        if shapes[0] != shapes[1] or not entries.items() <= start.policy.manifest.items():
            raise start.misfit("its weights were made for another network, city or action")
        if chosen := self._model.policy_kwargs.get("features_extractor_kwargs"):
            given["weight_0"] = given["weight_0"][chosen["positions"]]
        for name, tensor in self._actors_weights().items():
            tensor.copy_(torch.tensor(given[name]))
        if self._plan.algorithm == "dqn":
            self._model.q_net_target.load_state_dict(self._model.q_net.state_dict())


class _FolderCallback(BaseCallback):
    """Lets the run's folder save between rollouts, and stop the model when the time is spent."""

    def __init__(self, learner: StableLearner, folder: RunFolder, steps: int) -> None:
        super().__init__()
        self._learner, self._folder, self._steps = learner, folder, steps

    def _on_rollout_start(self) -> None:
        self._folder.save_if_due(self._learner)

    def _on_step(self) -> bool:
        # The last rollout is finished and learned from, though it passes the steps.
        return self._folder.goes_on(self._learner) or self._learner.steps >= self._steps


def _make_model(plan: Plan, checkpoint: Path | None) -> Any:
    """Return a new model, or the one saved at `checkpoint`, on seeded environments."""
    options = chosen_hyperparameters(plan)
    network = {name: options.pop(name) for name in OF_THE_NETWORK if name in options}
    options["policy_kwargs"] = network
    on_admission = options.pop("admission_log_std_init", 0.0)
    options["learning_rate"] = LinearSchedule(
        options["learning_rate"], options.pop("final_learning_rate"), 1
    )
    envs = (_region_envs if plan.network == REGIONS else _city_envs)(plan, options)
    algorithm = CLASSES[plan.algorithm]
    if checkpoint is None:
        policy = GraphPolicy if plan.network == "graph" else "MlpPolicy"
        model = algorithm(policy, envs, seed=plan.seed, device="cpu", **options)
        if plan.network == REGIONS:
            start_at_suggested(model.policy, network["log_std_init"], on_admission)
    else:
        model = algorithm.load(checkpoint, envs, device="cpu")
        if "learning_starts" in options:  # the replay buffer is not saved, and has to fill again
            model.learning_starts += model.num_timesteps
    # A resumed run meets new trips.
    envs.seed(plan.env_seed + (model.num_timesteps << 48))
    if isinstance(envs, PairedRewards):
        envs.act = lambda observations: model.predict(observations, deterministic=True)[0]
    return model


def _city_envs(plan: Plan, options: dict[str, Any]) -> VecEnv:
    """Return an environment for each city, and fit the algorithm's `options` to them."""
    count = options.pop("n_envs")

    def cities() -> BookAheadVecEnv:
        return BookAheadVecEnv(plan.env_id, count, scenario=plan.scenario, **plan.settings)

    native = cities()
    envs: VecEnv = VecMonitor(native)
    if plan.algorithm == "ppo" and not plan.env.at_requests:
        envs = PairedRewards(envs, cities())
    elif plan.env.at_requests:
        envs = EarlyCharges(envs, native.cities) if plan.env.version else envs
        envs = ScaledRewards(envs, native.cities.reward_scale / _DOLLARS_PER_REWARD)
    if plan.network == "graph":
        options["policy_kwargs"] |= GraphPolicy.arguments(native.cities)
    elif plan.env.version and not plan.env.at_epochs:
        fields = native.cities.observation_fields
        positions = np.concatenate([fields[name] for name in _ADMISSION_FIELDS if name in fields])
        options["policy_kwargs"] |= {
            "features_extractor_class": ChosenEntries,
            "features_extractor_kwargs": {"positions": positions},
        }
    return envs


def _region_envs(plan: Plan, options: dict[str, Any]) -> VecEnv:
    """Return an environment for each region, and fit the algorithm's `options` to them."""
    settings = {**plan.settings, "regional_costs": True}
    cities = BookAheadVecEnv(plan.env_id, options.pop("n_envs"), scenario=plan.scenario, **settings)
    credit = Credit.over(plan.scenario.graph, options.pop("twins"), options.pop("credit_decay"))
    options["policy_kwargs"]["activation_fn"] = nn.ReLU
    if plan.algorithm == "sac":
        return RegionEnvs(cities, credit.twins, credit)
    options["rollout_buffer_class"] = CreditedRollouts
    options["rollout_buffer_kwargs"] = {"credit": credit}
    return RegionEnvs(cities, credit.twins, None)
