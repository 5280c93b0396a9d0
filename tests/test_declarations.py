"""What is declared once reaches help(), the docs and the simulator, and omissions are loud."""

import ast
import dataclasses
import itertools
import pydoc
import runpy
from pathlib import Path

import numpy as np
import pytest

from bookahead_gym._fields import Metric
from bookahead_gym.envs import View, episode_metrics, hindsight_caveat
from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.scenario._settings import declared
from bookahead_gym.simulator import _event_log, conditions
from bookahead_gym.simulator.building import layout
from bookahead_gym.simulator.conditions import cancellation
from bookahead_gym.simulator.conditions._condition import Condition, Event, Outcome
from bookahead_gym.simulator.state.schema import Extensible, Life, Struct
from cities import ALL_CONDITIONS, DISPATCH_V1, ENV_IDS, make, play, small_city

ROOT = Path(__file__).parents[1]


def help_of(thing):
    return " ".join(pydoc.plaintext.document(thing).replace("|", " ").split())


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_help_explains_every_setting_price_field_and_metric(env_id):
    env = make(env_id, "manhattan")
    text = help_of(type(env))
    for name in ("delta", "window", "compliance", "on_block", "action_mode", "observation_mode"):
        assert f"`{name}={getattr(Settings, name)!r}`" in text
    assert "`missed=100.0` (dollars): The cost of a missed reservation." in text
    assert [name for name in declared(Settings) if f"`{name}=" not in text] == []
    assert [n for n in [*env.observation_fields, *play(env, 0)] if f"- `{n}`" not in text] == []
    assert "docs/" not in text


@pytest.mark.parametrize("owner", [View, Costs, Settings])
def test_help_explains_every_field(owner):
    text = help_of(owner)
    assert [one.name for one in dataclasses.fields(owner) if f"- `{one.name}" not in text] == []


def test_the_docs_tables_are_those_of_the_declarations():
    script = runpy.run_path(str(ROOT / "scripts" / "write_tables.py"))
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert sorted(script["MARKED"].findall(text)) == sorted(script["TABLES"])
    assert script["rewritten"](text) == text, "run scripts/write_tables.py"
    assert [one.name for one in dataclasses.fields(View) if f"`{one.name}`" not in text] == []


def test_every_field_and_array_of_a_city_has_a_sentence():
    declared = {one.__name__ for one in [*Struct.__subclasses__(), *Extensible.__subclasses__()]}
    declared |= {one.__name__ for one in layout.EXTENSIONS}
    fields = 0
    for path in (ROOT / "bookahead_gym" / "simulator").rglob("*.py"):
        for record in ast.parse(path.read_text(encoding="utf-8")).body:
            if getattr(record, "name", "Extensible") in declared - {"Extensible"}:
                for field, after in itertools.pairwise([*record.body, record]):
                    if isinstance(field, ast.AnnAssign):
                        assert ast.unparse(after)[-2:-1] == ".", (record.name, field.target.id)
                        fields += 1
    assert fields > 200


def test_nothing_but_the_seed_outlasts_an_episode():
    env, fresh = (make(DISPATCH_V1, small_city(0, 3), **ALL_CONDITIONS) for _ in range(2))
    play(env, 5)
    for name, memory in layout.MEMORY.items():
        if memory.life is Life.EPISODE:
            env._stepper.batch.state[name].view(np.uint8)[...] = 77
    assert play(env, 1) == play(fresh, 1)


def test_a_condition_that_is_silent_about_hindsight_has_no_bound(monkeypatch):
    assert hindsight_caveat(Settings(cancellation=0.1))[0] == "exact"
    silent = Condition(name="x", settings=("cancellation",), redraw="It hides nothing.")
    monkeypatch.setattr(conditions, "CONDITIONS", [silent])
    assert hindsight_caveat(Settings(cancellation=0.1)) == (
        "none",
        "not a bound: it ignores cancellation",
    )
    with pytest.raises(ImportError, match="fleet belongs to no entry"):
        conditions._check_declarations()


def test_a_condition_that_declares_too_few_events_is_an_error(monkeypatch):
    forgetful = [dataclasses.replace(one, events={}) for one in conditions.CONDITIONS]
    monkeypatch.setattr(layout, "CONDITIONS", forgetful)
    with pytest.raises(IndexError, match="no room for an event"):
        play(make(cancellation=0.5), 0)


def test_a_condition_must_say_how_a_fork_redraws_it():
    with pytest.raises(TypeError, match="'redraw'"):
        Condition(name="x", settings=("cancellation",))
    with pytest.raises(TypeError, match="cancellations needs a function as `redraw`"):
        dataclasses.replace(cancellation.CONDITION, redraw="It hides nothing.")


def test_a_metric_must_say_what_hindsight_reports_and_an_outcome_when_it_is_logged():
    with pytest.raises(TypeError, match="'hindsight'"):
        Metric("no_shows", "rides", "The riders who did not come.")
    with pytest.raises(TypeError, match="'dated_by'"):
        Outcome("no_show")


def test_an_outcome_that_is_not_declared_is_an_error(monkeypatch):
    env = make(cancellation=0.5, event_log=True)
    assert play(env, 0)["cancelled"] == (env.event_log()["event"] == "cancelled").sum() > 0
    forgetful = [dataclasses.replace(one, outcomes={}) for one in conditions.CONDITIONS]
    monkeypatch.setattr(_event_log, "CONDITIONS", forgetful)
    with pytest.raises(NotImplementedError, match="`outcomes`"):
        env.event_log()


@pytest.mark.parametrize(
    ("part", "taken"),
    [
        ("outcomes", cancellation.CONDITION.outcomes),
        ("events", {cancellation.CANCELLATION: Event(print)}),
    ],
)
def test_two_conditions_cannot_share_a_number(monkeypatch, part, taken):
    copied = Condition(name="x", settings=("fleet",), redraw=print, **{part: taken})
    monkeypatch.setattr(conditions, "CONDITIONS", [copied, *conditions.CONDITIONS])
    with pytest.raises(ImportError, match=f"x's `{part}`"):
        conditions._check_declarations()


def test_a_plan_reports_each_metric_as_it_is_declared_and_never_as_a_silent_zero():
    env = make(DISPATCH_V1, cancellation=0.5)
    played = play(env, 0)
    metrics = episode_metrics(env.view(), played=played, requests=8)
    assert metrics["cancelled"] == played["cancelled"] > 0
    assert (metrics["requests"], metrics["logged_on"]) == (8, 0)
    assert not metrics.keys() & {"late", "declined", "moves", "mean_wait", "mean_target"}


def test_metrics_of_an_episode_worked_out_by_hand():
    env = make(costs={"idle": 6})
    env.reset(seed=0)
    totals = {"requests": 8, "blocked": 2, "moves": 3, "idle_seconds": 7200}
    metrics = episode_metrics(env.view(), driver_seconds=36_000, **totals)
    assert (metrics["cost"], metrics["blocking_rate"], metrics["missed_rate"]) == (763, 0.25, 0)
    assert (metrics["idle_per_region"], metrics["utilization"]) == (1, 0.8)
    with pytest.raises(ValueError, match="did you mean 'blocked'"):
        episode_metrics(env.view(), block=1)
