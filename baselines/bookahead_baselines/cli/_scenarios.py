"""`bookahead scenarios`."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from rich.table import Table

from bookahead_baselines.cli import _output
from bookahead_gym.scenario import Scenario, scenario_names
from bookahead_gym.support.text import clock_time, printable

_REGIONS_NAMED = 8
_LONGEST_LIST = 60  # characters


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[NAME_OR_FOLDER]", help="The one to describe.")
    ] = None,
    json_target: _output.JsonOption = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """List the scenarios that are installed, or describe one."""
    _output.check_free(json_target, overwrite=overwrite)
    if scenario is not None:
        loaded = Scenario.load(scenario)
        _output.console(json_target).print(describe(loaded), soft_wrap=True)
        _output.write_json(json_target, _facts(loaded))
        return
    installed = {}
    for name in scenario_names():
        try:
            installed[name] = Scenario.load(name)
        except Exception as error:  # a plugin may raise anything
            _output.note(f"warning: the scenario {name!r} is broken: {error}; skipped")
    table = Table("name", "regions", "hours", "rides", "description", box=None, pad_edge=False)
    for name, each in installed.items():
        cells = (name, f"{len(each.graph):,}", _hours(each), f"{_rides(each):,}", each.description)
        table.add_row(*map(printable, cells))
    _output.console(json_target).print(table)
    facts = {name: _facts(each) for name, each in installed.items()}
    _output.write_json(json_target, {"scenarios": facts})


def describe(scenario: Scenario) -> str:
    """Return a few lines that describe a scenario to a person."""
    names = scenario.regions
    shown = ", ".join(names[:_REGIONS_NAMED]) + ", ..." * (len(names) > _REGIONS_NAMED)
    lines = {
        "scenario": scenario.name,
        "about": scenario.description,
        "regions": f"{len(names):,} ({shown})",
        "edges": f"{scenario.graph.number_of_edges():,}",
        "hours": _hours(scenario),
        "rides": f"{_rides(scenario):,} expected in an episode",
        "bookings": scenario.booked_share and f"{scenario.booked_share:.1%} of the rides",
        "training days": _days(scenario.train_days),
        "test days": _days(tuple(scenario.test_days)),
        "defaults": ", ".join(_default(key, value) for key, value in scenario.defaults.items()),
    }
    return "\n".join(printable(f"{key:<14} {value}") for key, value in lines.items() if value)


def _default(name: str, value: object) -> str:
    """Return a default as text. Only a list is cut short, as it may have an entry for each edge."""
    if isinstance(value, list | tuple) and len(text := json.dumps(value)) > _LONGEST_LIST:
        return f"{name}={text[:_LONGEST_LIST].rpartition(',')[0]}, ...]"
    return f"{name}={json.dumps(value)}"


def _facts(scenario: Scenario) -> dict[str, Any]:
    """Return what `--json` says of a scenario."""
    return {
        "name": scenario.name,
        "description": scenario.description,
        "regions": scenario.regions,
        "edges": list(scenario.graph.edges),
        "clock": scenario.clock,
        "horizon": scenario.horizon,
        "expected_rides": _rides(scenario),
        "train_days": scenario.train_days,
        "test_days": scenario.test_days,
        "defaults": scenario.defaults,
    }


def _rides(scenario: Scenario) -> int:
    return round(scenario.demand.expected_rides(scenario.horizon))


def _hours(scenario: Scenario) -> str:
    end = clock_time(scenario.clock, scenario.horizon).replace("00:00", "24:00")
    return f"{scenario.clock}-{end} ({scenario.horizon / 3600:.3g} h)"


def _days(names: Sequence[str]) -> str:
    if len(names) < 2:
        return "".join(f"1 ({name})" for name in names)
    return f"{len(names):,} ({names[0]} to {names[-1]})"
