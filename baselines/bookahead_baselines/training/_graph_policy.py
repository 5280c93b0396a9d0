"""The graph network as a stable-baselines3 policy."""

import sys
from typing import Any

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from bookahead_baselines.agents._base import REBALANCE, require_env
from bookahead_baselines.policies import _graph_network
from bookahead_baselines.policies._graph_network import Wiring, mean_actions, region_outputs
from bookahead_gym.envs import find_env

# A model.zip pickles `GraphPolicy`, and after it `Wiring`, by their modules' names. So this module
# must keep its name, and the name under which released models know `Wiring` must still import.
sys.modules["bookahead_baselines.agents._graph"] = _graph_network


class GraphPolicy(ActorCriticPolicy):
    """An actor and a critic whose weights are shared across regions, for PPO on `Rebalance`.

    Untrained, its mean action is zero: the paper's policy on `-v0`, and the suggested plan on
    `-v1`. Use it as `PPO(GraphPolicy, env, policy_kwargs=GraphPolicy.arguments(env))`.
    """

    def __init__(self, *arguments: Any, wiring: Wiring, **options: Any) -> None:
        self._wiring = Wiring(*wiring)
        super().__init__(*arguments, **options)

    @staticmethod
    def arguments(env: Any) -> dict[str, Any]:
        """Return the `policy_kwargs` that fit the policy to a city.

        Args:
            env: a Gymnasium environment of `Rebalance`, single or native vector, with flat
                observations and the action mode "offset" or "moves".
        """
        city = env.unwrapped
        mode = "moves" if city.settings.action_mode == "moves" else "offset"
        require_env("GraphPolicy", env, (REBALANCE,), mode)
        if city.settings.observation_mode != "flat":
            raise ValueError("GraphPolicy needs observation_mode='flat'")
        return {"wiring": _graph_network.wiring_of(city, find_env(city.env_id).version)}

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Networks(self._wiring)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        wiring = self._wiring  # each kind of entry has one standard deviation
        kinds = [] if wiring.ends is None else [len(wiring.by_edge)]
        self._repeats = torch.tensor(kinds + [len(wiring.neighbours)] * wiring.outputs)
        self.log_std = nn.Parameter(torch.full(self._repeats.shape, float(self.log_std_init)))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        log_std = self.log_std.repeat_interleave(self._repeats.to(self.device))
        return self.action_dist.proba_distribution(latent_pi, log_std)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"wiring": self._wiring}


class _Networks(nn.Module):
    """The actor and the critic, in the place of stable-baselines3's `mlp_extractor`."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__()
        for name, array in wiring._asdict().items():
            self.register_buffer(name, None if array is None else torch.tensor(array), False)
        self.actor, self.critic = _weights(wiring, None), _weights(wiring, 1)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> Any:
        return torch.cat(mean_actions(dict(self.actor), self._wiring(), observations), 1)

    def forward_critic(self, observations: torch.Tensor) -> Any:
        return region_outputs(dict(self.critic), self._wiring(), observations).mean(1)

    def _wiring(self) -> Wiring:
        return Wiring(*(getattr(self, name) for name in Wiring._fields))


def _weights(wiring: Wiring, outputs: int | None) -> nn.ParameterDict:
    """Return new weights, whose output layers are zero so that the first mean action is too."""
    weights = nn.ParameterDict()
    for name, shape in _graph_network.weight_shapes(wiring, outputs).items():
        weights[name] = nn.Parameter(torch.zeros(shape))
        if len(shape) > 1 and name not in ("output", "direct"):
            nn.init.orthogonal_(weights[name], gain=1.0 if name == "input" else 0.5)
    return weights
