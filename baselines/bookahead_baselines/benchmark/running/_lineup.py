"""The rows of a benchmark: agents, and methods that have several training runs."""

import glob
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bookahead_baselines._registry import HINDSIGHT, find_recipe
from bookahead_baselines.benchmark.results._document import budget_apart
from bookahead_baselines.benchmark.running._jobs import AgentSource
from bookahead_gym.support.specs import parse_spec

Agents = Sequence[str] | Mapping[str, AgentSource]
Methods = Mapping[str, str | Sequence[AgentSource]]

TASK = "{task}"


class Row(NamedTuple):
    """A row of the report: one agent, or a method with the agent of each training run by name."""

    runs: dict[str, AgentSource]
    is_method: bool


def line_up(
    agents: Agents, methods: Methods | None, versus: str | None, task: str
) -> dict[str, Row]:
    """Return the rows by label, with `{task}` filled in and the methods' patterns expanded.

    `versus` is added as an agent unless it is the label of a row already.
    """
    if not isinstance(agents, Mapping):
        agents = {
            str(spec): str(spec) for spec in ([agents] if isinstance(agents, str) else agents)
        }
    methods = methods or {}
    if versus is not None and versus not in agents and versus not in methods:
        agents = {versus: versus, **agents}
    rows = {
        label: Row({label: _for_task(label, one, task)}, False) for label, one in agents.items()
    }
    for name, patterns in methods.items():
        if name in rows or name == HINDSIGHT:
            raise ValueError(f"{name!r} is an agent, so it cannot also name a method")
        rows[name] = Row(_runs(name, patterns, task), True)
    return rows


def _for_task(label: str, agent: AgentSource, task: str) -> AgentSource:
    """Check an agent, and put the task's name into its spec."""
    if not isinstance(agent, str):
        if not callable(agent):
            raise ValueError(f"{label} must be a spec or a factory, such as `lambda env: model`")
        return agent
    if agent != HINDSIGHT == parse_spec(agent)[0]:
        raise ValueError("hindsight takes no parameters")
    return agent.replace(TASK, task)


def _runs(name: str, patterns: str | Sequence[AgentSource], task: str) -> dict[str, AgentSource]:
    """Return a method's training runs by name, with a run for each path that a pattern matches."""
    runs: dict[object, tuple[str, AgentSource]] = {}  # a run counts once, however it is spelled
    for number, pattern in enumerate([patterns] if isinstance(patterns, str) else patterns, 1):
        agent = _for_task(name, str(pattern) if isinstance(pattern, Path) else pattern, task)
        if agent == HINDSIGHT:
            raise ValueError("hindsight is not a training run")
        if not isinstance(agent, str):
            runs[number] = (f"run {number}", agent)
            continue
        path, parameters = parse_spec(agent)
        specs = {path: agent.strip()}
        if glob.escape(path) != path and not Path(path).exists():
            matches = sorted(glob.glob(str(Path(path).expanduser())))  # noqa: PTH207
            specs = {found: agent.strip().replace(path, found, 1) for found in matches}
            _check_one_method(f"the pattern {path!r} of the method {name!r}", specs.values())
        for found, spec in specs.items():
            runs[Path(found).resolve(), repr(sorted(parameters.items()))] = (spec, spec)
    if not runs:
        raise ValueError(f"the method {name!r} has no runs")
    return dict(runs.values())


def _check_one_method(pattern: str, specs: Iterable[str]) -> None:
    """Refuse a pattern's matches unless one command trained them all, but for seed and budget."""
    by_command = {}
    for spec in specs:
        command = getattr(find_recipe(spec).factory, "manifest", {}).get("command", "")
        by_command[re.sub(r" --seed \d+", "", budget_apart(command))] = spec
    if not by_command:
        raise ValueError(f"{pattern} matches nothing")
    if len(by_command) > 1:
        kinds = (f"{spec} by `{command or '?'}`" for command, spec in by_command.items())
        raise ValueError(
            f"{pattern} matches runs of different commands: {', and '.join(kinds)}. To count them "
            "as one method, name each run by itself, with a --method for each"
        )
