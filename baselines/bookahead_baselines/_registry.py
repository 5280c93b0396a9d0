"""Turning an agent's spec into the agent, and into the environment that it asks for."""

import importlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

from bookahead_baselines._failure import Failure
from bookahead_baselines._tuning import best_delta, best_margins
from bookahead_baselines.agents._base import (
    AGENTS_SETTINGS,
    CITY,
    MODES,
    SAFETY,
    Agent,
    Env,
    Knob,
    WrongEnvError,
    assumed_costs,
)
from bookahead_baselines.policies._plain_network import REGIONS
from bookahead_baselines.policies._policy_file import MANIFEST, WEIGHTS, PolicyFile
from bookahead_baselines.policies._provenance import problem_of
from bookahead_baselines.policies._sb3_model import ZipFactory
from bookahead_gym import Scenario
from bookahead_gym.envs import env_ids, find_id, task_ids
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks
from bookahead_gym.support.plugins import load_plugin, plugin_names
from bookahead_gym.support.specs import check_parameters, parse_spec

HINDSIGHT = "hindsight"
BEST = "best"  # in place of a value of the paper's `delta` or `margins`, which is then tuned

_UNSERVED = "unserved"
_PLUGIN_GROUP = "bookahead.agents"
_BUILTIN = {
    "paper": "paper:Paper",
    "suggested": "suggested:Suggested",
    "linear": "learned:linear",
    "planner": "planner:Planner",
    "pathwise": "learned:pathwise",
    "random": "random:Random",
    "static": "static:Static",
    "erlang": "erlang:Erlang",
    "no-rebalancing": "no_rebalancing:NoRebalancing",
    "proportional": "proportional:Proportional",
    "lookahead": "lookahead:Lookahead",
    "mpc": "mpc:Mpc",
    "guarded": "guarded:Guarded",
}
_TAKES_THE_PAPERS_DELTA = ("paper", "no-rebalancing")
_FOR_THE_PROMISE = ("margins", "promise")  # a built-in agent with one of these has another knob


class _EnvRequest(NamedTuple):
    """The id, settings and wrappers of the environment that an agent asks for."""

    env_id: str
    settings: dict[str, Any]
    wrappers: list[Callable[[Env], Env]]  # of which the first is innermost

    def make(self, scenario: Scenario, settings: Mapping[str, Any]) -> Env:
        """Make the environment. The agent's own settings win over the given ones."""
        module, _, name = self.env_id.rpartition(":")
        try:
            importlib.import_module(module or "bookahead_gym")
            spec = gymnasium.spec(name)
        except (ImportError, gymnasium.error.Error) as error:
            raise ValueError(f"cannot make the agent's env_id {self.env_id}: {error}") from None
        env = gymnasium.make(spec, scenario=scenario, **{**settings, **self.settings})
        city: Any = env.unwrapped
        if name not in (*env_ids(), *task_ids()):
            asked, made = problem_of(scenario.settings(settings)), problem_of(city.settings)
            if changed := [key for key in asked if asked[key] != made[key]]:
                raise ValueError(f"{name} sets {changed[0]}, which must be alike for every agent")
        for wrapper in self.wrappers:
            if getattr(env := wrapper(env), "unwrapped", None) is not city:
                raise ValueError(
                    f"the wrapper {wrapper!r} must return a wrapper of the env it gets"
                )
        return env


@dataclass(frozen=True)
class Recipe:
    """A resolved spec: the function that builds an agent, and the parameters to call it with."""

    name: str
    factory: Callable[..., Agent]
    parameters: Mapping[str, Any]
    foreign: bool  # the factory is somebody else's code, whose errors are crashes
    unserved: float | None = None  # the service level for which the benchmark is to set the knob

    @property
    def knob(self) -> Knob | None:
        """The parameter that traces the agent's frontier, if it declares one."""
        if not self.foreign and any(self.parameters.get(name) for name in _FOR_THE_PROMISE):
            return SAFETY
        knob = getattr(self.factory, "knob", None)
        return None if knob is None else Knob(*knob)

    @property
    def searched(self) -> list[str]:
        """The parameters that the spec gives as `best`, so that a search comes before the agent."""
        names = ("delta", "margins") if self.name in _TAKES_THE_PAPERS_DELTA else ()
        return [name for name in names if self.parameters.get(name) == BEST]

    def search(self, scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values of those parameters."""
        if "margins" in self.searched:
            corrected = self.parameters.get("corrected")
            return {"margins": best_margins(scenario, settings, corrected=corrected)}
        return {"delta": best_delta(scenario, settings)} if self.searched else {}

    def with_parameters(self, **parameters: Any) -> "Recipe":
        """Return this recipe with more parameters, which replace any of the same name."""
        return replace(self, parameters={**self.parameters, **parameters})

    def build(self, env: Env) -> Agent:
        """Return the agent for an environment that the caller has made."""
        parameters = dict(self.parameters)
        if self.unserved is not None and self.knob and self.knob.name not in parameters:
            raise ValueError(
                f"only the benchmark tunes for {_UNSERVED}=; its report gives the value of "
                f"{self.knob.name} to use here"
            )
        if self.searched:
            city: Any = env.unwrapped
            parameters |= self.search(city.scenario, vars(city.settings))
        agent = self.factory(env, **parameters)
        if not callable(getattr(agent, "predict", None)):
            raise ValueError(f"the agent {self.name} has no predict method")
        return agent

    def build_with_env(self, scenario: Any, settings: Mapping[str, Any]) -> tuple[Agent, Env]:
        """Return the agent, and the environment that its factory or the agent itself asks for."""
        scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        refusals = []
        for request in self._first_requests():
            try:
                agent: Any = self.build(env := request.make(scenario, settings))
            except WrongEnvError as error:
                if error.wanted is None or self._env_request(error.wanted, request) == request:
                    refusals.append(error)
                    continue
                agent = error.wanted
            if (own := self._env_request(agent, request)) != request:
                agent = self.build(env := own.make(scenario, settings))
            return agent, env
        raise refusals[0]

    def _first_requests(self) -> Iterator[_EnvRequest]:
        """Yield the factory's request. A `.zip` with no `env_id` then tries the other ids too."""
        yield (request := self._env_request(self.factory, _EnvRequest(CITY, {}, [])))
        if isinstance(self.factory, ZipFactory) and not self.factory.names_id:
            yield from (request._replace(env_id=other) for other in env_ids() if other != CITY)

    def _env_request(self, source: Any, usual: _EnvRequest) -> _EnvRequest:
        """Read the request from the attributes of a factory or an agent. `usual` fills gaps."""
        env_id = str(getattr(source, "env_id", usual.env_id))
        settings = dict(getattr(source, "env_settings", usual.settings))
        checks.known_names(f"entry in env_settings of {self.name}", settings, AGENTS_SETTINGS)
        if self.name in _BUILTIN and not self.foreign:
            # A built-in's name always stands for the same policy, so neither the user nor the
            # scenario may change its modes.
            *_, registered = find_id(env_id)
            defaults = vars(Settings()) | registered.get("defaults", {}) | registered
            settings = {name: defaults[name] for name in MODES} | settings
        delta = self.parameters.get("delta")
        if self.name in _TAKES_THE_PAPERS_DELTA and delta not in (None, BEST):
            settings["delta"] = delta  # so that the environment tabulates the agent's own targets
        if not self.foreign:
            settings |= assumed_costs(self.parameters)
        wrappers = getattr(source, "env_wrappers", usual.wrappers)
        if not isinstance(wrappers, list | tuple) or not all(map(callable, wrappers)):
            raise ValueError(f"env_wrappers of {self.name} must be a list of functions of an env")
        return _EnvRequest(env_id, settings, list(wrappers))


def make_agent(spec: str, env: Env) -> Agent:
    """Return an agent for an environment that you have made. It has stable-baselines3's `predict`.

    Args:
        spec: a built-in's name, a saved policy's path, `package.module:factory`, or a name in the
            entry-point group `bookahead.agents`, then optional parameters, as in
            `paper,delta=0.003`. A factory is called with the environment and the parameters.
        env: it is used as it is, so it must already have any wrappers that the agent declares.
    """
    return find_recipe(spec).build(env)


def make_agent_and_env(
    spec: str, scenario: str | Path | Scenario = "manhattan", **settings: Any
) -> tuple[Agent, Env]:
    """Return an agent, and an environment with the id, modes and wrappers that it asks for.

    Args:
        spec: the agent, as for `make_agent`.
        scenario: a name, a folder or a `Scenario`.
        **settings: of the environment. The agent's own modes win over them.
    """
    return find_recipe(spec).build_with_env(scenario, settings)


def agent_names() -> list[str]:
    """Return the names of the built-in agents, and then those of installed plugins."""
    return list(dict.fromkeys([*_BUILTIN, *plugin_names(_PLUGIN_GROUP)]))


def find_recipe(spec: str) -> Recipe:
    """Resolve a spec without building its agent. Any fault in the spec is a ValueError."""
    if not isinstance(spec, str | Path):
        raise ValueError(f"an agent's spec must be text, not {spec!r}")
    name, parameters = parse_spec(str(spec))
    if name == HINDSIGHT:
        raise ValueError("hindsight is a bound and not a policy, so only the benchmark can run it")
    path, foreign = Path(name).expanduser(), False
    level = {key: parameters.pop(key) for key in parameters.keys() & {_UNSERVED}}
    if name in _BUILTIN:
        factory = _import(f"bookahead_baselines.agents.{_BUILTIN[name]}")
    elif (factory := load_plugin(_PLUGIN_GROUP, name)) is not None:
        foreign = True
    elif name and (path.exists() or Path(f"{path}.zip").exists()):
        factory, parameters = _open_saved(path, parameters)
    elif ":" in name:
        factory, foreign = _import(name), True
    else:
        known = ", ".join([*agent_names(), HINDSIGHT])
        raise ValueError(
            f"unknown agent {name!r}: it is not a file, not package.module:factory, "
            f"and not one of {known}"
        )
    if not callable(factory):
        raise ValueError(f"the agent {name!r} is not a function or a class")
    recipe = Recipe(name, factory, parameters, foreign)
    if "margins" in recipe.searched and "delta" in parameters:
        raise ValueError("margins=best tunes for the environment's delta, so it takes no other")
    if level:
        recipe = _at_service_level(recipe, level[_UNSERVED])
    check_parameters(f"the agent {name!r}", factory, recipe.parameters)
    return recipe


def _at_service_level(recipe: Recipe, unserved: object) -> Recipe:
    """Return a recipe whose knob is to be tuned, so that it leaves this share of rides unserved."""
    named = _UNSERVED in inspect.signature(recipe.factory).parameters
    if named or (recipe.foreign and recipe.knob is None):  # the parameter is the factory's own
        return recipe.with_parameters(unserved=unserved)
    if recipe.knob is None:
        raise ValueError(f"the agent {recipe.name!r} has no knob to tune for {_UNSERVED}=")
    if recipe.knob.name in recipe.parameters:
        raise ValueError(f"{_UNSERVED}= chooses {recipe.knob.name}, so give only one of the two")
    return replace(recipe, unserved=checks.tolerance(_UNSERVED, unserved))


def _open_saved(
    path: Path, parameters: dict[str, Any]
) -> tuple[Callable[..., Agent], dict[str, Any]]:
    """Return a saved policy's factory and its knob's value. Other parameters tell its training."""
    knobs = [name for name in parameters if name.endswith("_cost") or name == SAFETY.name]
    turned = {name: parameters.pop(name) for name in knobs}
    folder = path.parent if path.name in (MANIFEST, WEIGHTS) else path
    if (folder / MANIFEST).exists():
        if parameters:
            raise ValueError(f"the policy {path} takes no parameters: its {MANIFEST} says it all")
        return PolicyFile(folder), turned
    path = path if path.is_file() else Path(f"{path}.zip")
    if not path.is_file():
        raise ValueError(f"the folder {folder} has no {MANIFEST}; name a .zip in it instead")
    in_a_run = path.name == "model.zip" and path.with_name(MANIFEST).exists()
    if in_a_run and PolicyFile(path.parent).manifest["network"] == REGIONS:
        raise ValueError(f"{path} acts for one region at a time; to play a city, name its folder")
    known = ("normalize", "wrappers", "env_id", *AGENTS_SETTINGS)
    checks.known_names(f"parameter of the policy {str(path)!r}", [*parameters, *turned], known)
    if (reference := parameters.get("wrappers")) is not None:
        if reference and ":" not in str(reference):
            raise ValueError(f"wrappers must be MODULE:FUNCTION or false, not {reference!r}")
        parameters["wrappers"] = [_import(str(reference))] if reference else []
    return ZipFactory(path, **parameters), {}


def _import(reference: str) -> Any:
    """Return the object that `module:attribute` names."""
    module, _, attribute = reference.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        cause = Failure.from_error(error).message
        raise ValueError(f"cannot load the agent {reference!r}: {cause}") from error
