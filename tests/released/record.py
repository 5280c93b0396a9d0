"""What a release promises, as data. `python tests/released/record.py` adds what is new.

It never changes an entry that is already recorded: those are promises.
"""

import importlib
import inspect
import json
from pathlib import Path

import gymnasium
import numpy as np
import typer

import bookahead_gym
from bookahead_baselines import cli
from bookahead_baselines._registry import _BUILTIN, find_recipe
from bookahead_baselines._upgrading import upgraded
from bookahead_gym.envs import env_ids, task_ids
from bookahead_gym.scenario import Scenario, scenario_names

HERE = Path(__file__).parent
PUBLIC_MODULES = [
    "bookahead_gym",
    "bookahead_gym.scenario",
    "bookahead_gym.planning",
    "bookahead_gym.envs",
    "bookahead_gym.envs.differentiable",
    "bookahead_gym.envs.sb3",
    "bookahead_gym.envs.multiagent",
    "bookahead_gym.importing",
    "bookahead_gym.rendering",
    "bookahead_baselines",
    "bookahead_baselines.benchmark",
    "bookahead_baselines.training",
]
EVERY_CONDITION = {
    "scenario": "manhattan-fleet",
    "booking_lead": [0, 3000],
    "driver_turnover": 0.1,
    "forecast_error": 0.2,
    "surge_chance": 0.1,
    "duration_error": 0.2,
    "on_block": "neighbor",
    "action_mode": "shares",
}
QUEUES = EVERY_CONDITION | {"on_block": "drop", "fleet": 1000, "booking_control": True}
QUEUES |= {"max_wait": 500, "reach": 450, "grace": 600, "action_mode": "moves"}


def parameters(function):
    """Each as [name, kind], with its default too if it has a plain one."""
    rows = []
    for parameter in inspect.signature(function).parameters.values():
        row, default = [parameter.name, parameter.kind.name], parameter.default
        if default is not parameter.empty:
            row.append(default if isinstance(default, int | float | str | None) else "...")
        rows.append(row)
    return rows


def surface_of(module_name):
    """The public names of a module, with the parameters of those that take any."""
    module, surface = importlib.import_module(module_name), {}
    for name in module.__all__:
        value = getattr(module, name)
        surface[name] = parameters(value)
        ours = [base for base in getattr(value, "__mro__", ()) if "bookahead" in base.__module__]
        for member in sorted({key for base in ours for key in vars(base) if key[0] != "_"}):
            attribute = getattr(value, member)
            surface[f"{name}.{member}"] = (
                parameters(attribute) if inspect.isroutine(attribute) else []
            )
    return surface


def flags():
    commands = typer.main.get_command(cli._app).commands
    return {
        f"{name} {flag}": []
        for name, command in commands.items()
        for option in command.params
        for flag in option.opts + option.secondary_opts
        if flag.startswith("--")
    }


def surfaces():
    """A function for each group of names."""
    groups = {name: lambda name=name: surface_of(name) for name in PUBLIC_MODULES}
    return groups | {
        "command": flags,
        "agents": lambda: {name: parameters(find_recipe(name).factory) for name in _BUILTIN},
    }


def trajectory(env_id, settings, steps=4):
    """An episode under a fixed pattern of actions: some of its steps, and its metrics."""
    env = gymnasium.make(env_id, **settings)
    observation, _ = env.reset(seed=2026)
    seen, terminated, space = [[0.0, *observation]], False, env.action_space
    while not terminated:
        pattern = (len(seen) + 3 * np.arange(space.shape[0] if space.shape else 1)) % 23
        action = (pattern - 1) / 64 if space.shape else int(pattern[0] > 0)
        observation, reward, terminated, _, info = env.step(action)
        seen.append([reward, *observation])
    kept = np.array(seen)[np.linspace(0, len(seen) - 1, steps).astype(int)]
    small = len(observation) < 500
    return {"steps": len(seen), "seen": kept.round(5).tolist() * small, "metrics": info["metrics"]}


def cases():
    ids = env_ids()
    found = {name: (name, {}) for name in ids}
    found |= {name: (name, {"flat_metrics": False}) for name in task_ids()}
    found |= {f"{name} with every condition": (name, EVERY_CONDITION) for name in ids}
    found |= {f"{name} with queues": (name, QUEUES) for name in ids if not name.endswith("-v0")}
    oldest = {name: upgraded(ids[0], Scenario.load(name), {})[0] for name in scenario_names()}
    return found | {name: (env_id, {"scenario": name}) for name, env_id in oldest.items()}


def recorded(name):
    return json.loads((HERE / name).read_text()) if (HERE / name).exists() else {}


def write(name, entries):
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    names = {f"{group}: {k}": v for group, find in surfaces().items() for k, v in find().items()}
    write("names.json", names | recorded("names.json"))
    runs = {
        label: {"id": env_id, "settings": settings, **trajectory(env_id, settings)}
        for label, (env_id, settings) in cases().items()
    }
    write("trajectories.json", runs | recorded("trajectories.json"))
    print(f"Recorded bookahead-gym {bookahead_gym.__version__}")
