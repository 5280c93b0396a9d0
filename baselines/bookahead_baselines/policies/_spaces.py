"""Finding the environment that a model was trained on, from the spaces that it saved."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from bookahead_baselines.agents._base import REBALANCE_V1, Env
from bookahead_baselines.policies._region_network import REGION_MODES
from bookahead_gym.envs import env_ids

Choice = dict[str, Any]  # an `env_id`, and modes
Space = spaces.Space[Any]

# Each environment is also tried with its defaults. One that refuses a mode is no candidate in it.
OBSERVATION_MODES: dict[str, tuple[Any, ...]] = {
    "observation_mode": ("flat", "dict", "graph", "compact"),
    "observe_today": (True, False),
}
ACTION_MODES = {
    "action_mode": ("offset", "shares", "flows", "moves", "regions"),
    "admission": ("caps", "guard", "priced"),
}

# A bound from here up limits a count and grows with the city's demand, so all such bounds match.
_COUNT_CAP = 1000
_REFUSALS = (ValueError, TypeError, KeyError, AssertionError)  # by an environment or a wrapper


def match_env(
    observations: Space, actions: Space, fixed: Choice, make: Callable[..., Env]
) -> tuple[Choice, bool]:
    """Return the id and modes that have these spaces, and whether the `action_mode` is a guess.

    `make` builds an environment from a choice, given as keywords. Candidates agree with `fixed`,
    and are narrowed first by their observations and then by their actions. If none is left, or
    several are, a ValueError gives the cause and the parameter that settles it.
    """
    task = {"env_id": REBALANCE_V1, **REGION_MODES}
    if task.items() <= (task | fixed).items():  # tried first, since the search builds many cities
        with contextlib.suppress(*_REFUSALS):
            env = make(**task | fixed)
            seen = frames_in(observations, env.observation_space)
            if seen and same_space(actions, env.action_space):
                return task | fixed, False
    ids = [fixed["env_id"]] if "env_id" in fixed else env_ids()
    starts = [fixed | {"env_id": env_id} for env_id in ids]
    offered = list(_candidates(starts, OBSERVATION_MODES, make))
    fitting = [choice for choice, env in offered if frames_in(observations, env.observation_space)]
    if not fitting:
        raise ValueError(_mismatch(observations, [env.observation_space for _, env in offered]))
    modes = ACTION_MODES if actions.shape else {}  # admitting or refusing has no modes
    acting = _candidates(fitting, modes, make)
    found = [(choice, env) for choice, env in acting if same_space(actions, env.action_space)]
    if not found:
        given = ", ".join(f"{name}={fixed[name]}" for name in ACTION_MODES if name in fixed)
        cause = f"{given} does not give" if given else "no action_mode gives"
        raise ValueError(
            f"its actions are {describe(actions)}, which {cause} here; if it was trained under a "
            "wrapper such as RescaleAction, add ,wrappers=MODULE:FUNCTION"
        )
    # A `regions` action can have the space of an older mode's. Outside a task, that one wins.
    older = [(choice, env) for choice, env in found if choice.get("action_mode") != "regions"]
    guessed, found = 0 < len(older) < len(found), older or found
    if len(found) > 1:
        every = [_choice_of(env) for _, env in found]
        options = {name: dict.fromkeys(o[name] for o in every if o[name]) for name in every[0]}
        unclear = [f",{name}={' or '.join(own)}" for name, own in options.items() if len(own) > 1]
        raise ValueError(f"several environments have its spaces; add {' and '.join(unclear)}")
    return found[0][0], guessed


def same_space(one: Space, other: Space) -> bool:
    """Say whether two spaces have the same fields, shapes and bounds."""
    if isinstance(one, spaces.Dict) and isinstance(other, spaces.Dict):
        return set(one.spaces) == set(other.spaces) and all(
            same_space(part, other[name]) for name, part in one.spaces.items()
        )
    if isinstance(one, spaces.Box) and isinstance(other, spaces.Box):
        bounds = [np.array([box.low, box.high], np.float64) for box in (one, other)]
        own, theirs = (np.where(np.isinf(b), b, b.clip(-_COUNT_CAP, _COUNT_CAP)) for b in bounds)
        return one.shape == other.shape and np.allclose(own, theirs)
    return bool(one == other)


def frames_in(saved: Space, single: Space) -> int:
    """Return how many frames of `single` were stacked to make `saved`, or 0 if no number fits."""
    try:
        frames = spaces.flatdim(saved) // spaces.flatdim(single)
    except (ValueError, NotImplementedError):
        return 0
    return frames if frames and same_space(saved, _stacked(single, frames)) else 0


def describe(space: Space) -> str:
    """Return a few words on a space, for an error message."""
    if isinstance(space, spaces.Box):
        return f"a Box of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return (
        f"a Dict of {spaces.flatdim(space)} numbers" if isinstance(space, Mapping) else str(space)
    )


def _candidates(
    starts: list[Choice], modes: Mapping[str, tuple[str, ...]], make: Callable[..., Env]
) -> Iterator[tuple[Choice, Env]]:
    """Yield each distinct environment that a start gives, with any values of its open modes."""
    seen, refusals = [], []
    for start in starts:
        names = [name for name in modes if name not in start]
        for values in itertools.product(*((None, *modes[name]) for name in names)):
            given = {
                name: value for name, value in zip(names, values, strict=True) if value is not None
            }
            try:
                env = make(**start, **given)
            except _REFUSALS as error:
                refusals.append(error)
                continue
            if _choice_of(env) not in seen:
                seen.append(_choice_of(env))
                yield start | given, env
    if not seen:
        raise ValueError(str(refusals[0])) from refusals[0]


def _choice_of(env: Env) -> Choice:
    """Return the id and the modes of an environment, with its defaults filled in."""
    city: Any = env.unwrapped
    modes = {name: getattr(city.settings, name, None) for name in OBSERVATION_MODES | ACTION_MODES}
    return {"env_id": city.env_id, **modes}


def _stacked(space: Space, frames: int) -> Space:
    """Return the space that `VecFrameStack` makes of this one."""
    if isinstance(space, spaces.Dict):
        return spaces.Dict({name: _stacked(part, frames) for name, part in space.spaces.items()})
    if isinstance(space, spaces.Box):
        low, high = (np.repeat(bound, frames, axis=-1) for bound in (space.low, space.high))
        return spaces.Box(low, high, dtype=space.dtype.type)
    return space


def _mismatch(saved: Space, offered: list[Space]) -> str:
    """Return the likeliest reason why no offered space is the saved one, and the cure."""
    seen, wrap = f"its observations are {describe(saved)}", "add ,wrappers=MODULE:FUNCTION"
    shape = saved.shape or ()
    for space in offered:
        if isinstance(space, spaces.Dict) and same_space(saved, spaces.flatten_space(space)):
            flatten = "gymnasium.wrappers:FlattenObservation"
            return f"{seen}, as from a flattened Dict; add ,wrappers={flatten}"
    if any(shape[1:] == space.shape for space in offered):
        return f"{seen}, as from a stack of {shape[0]} frames by FrameStackObservation; {wrap}"
    if any(shape == space.shape for space in offered):
        return f"{seen}, whose bounds no environment has; if a wrapper changed them, {wrap}"
    return (
        f"{seen}, and the first candidate's are {describe(offered[0])}; check the scenario, and "
        f"add ,bins=N or ,lookahead=N if you changed those, or for a wrapper {wrap}"
    )
