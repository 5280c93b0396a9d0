"""`assumed_costs`, and the knob that it gives a policy that was trained over a cost."""

import numpy as np
import pytest

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play
from bookahead_baselines.benchmark import run_benchmark
from cities import REBALANCE_V1, make

MODES = {"action_mode": "regions", "observation_mode": "compact"}
SMALL = {"hyperparameters": {"n_envs": 4}}


def test_an_agent_meets_the_assumed_costs_and_pays_the_true_ones():
    def episode(**given):
        env = make(REBALANCE_V1, "manhattan", observe_settings=["costs.idle"], **MODES, **given)
        seen, info = [env.reset(seed=0)[0]], {}
        while "metrics" not in info:
            observation, *_, info = env.step(np.full(env.action_space.shape, 0.1))
            seen.append(observation)
        return np.array(seen), info["metrics"]

    (seen, paid), (dear_seen, dear_paid) = (
        episode(**{name: {"idle": 1.0}}) for name in ("assumed_costs", "costs")
    )
    assert (seen == dear_seen).all()
    assert paid["idle_drivers"] < 0.9 * episode()[1]["idle_drivers"]
    assert dear_paid["cost"] - paid["cost"] == pytest.approx(0.75 * 180 * paid["idle_drivers"])


@pytest.mark.parametrize("agent", ["suggested", "pathwise", "pathwise,trained_on=general"])
def test_dearer_idle_drivers_are_traded_for_rides(agent):
    specs = (f"{agent},idle_cost={cost}" for cost in (0.07, 0.25, 1))
    metrics = [play(*make_agent_and_env(spec, "manhattan"), 0) for spec in specs]
    assert (np.diff([one["idle_drivers"] for one in metrics]) < 0).all()
    assert (np.diff([one["unserved_rate"] for one in metrics]) > 0).all()


def test_suggested_refuses_an_environment_that_would_ignore_its_knob():
    with pytest.raises(ValueError, match="needs an environment with assumed_costs"):
        make_agent("suggested,idle_cost=1", make(REBALANCE_V1, "manhattan"))


def test_weights_that_know_one_cost_have_no_knob():
    with pytest.raises(ValueError, match="takes no idle_cost: its weights were not trained"):
        make_agent_and_env("pathwise,idle_cost=1", "toy")
    results = run_benchmark(["pathwise"], "toy", episodes=1, frontier=True)
    assert not results["failed"]
    assert "frontier" not in results["agents"]["pathwise"]


def test_a_saved_policy_draws_its_frontier_over_the_cost_that_varied(tmp_path):
    pytest.importorskip("sb3_contrib")
    from bookahead_baselines.training import train

    train(tmp_path, vary={"costs.blocked": [10, 40]}, network="regions", steps=1, **SMALL)
    points = run_benchmark([str(tmp_path)], episodes=2, frontier=True)["agents"][str(tmp_path)]
    idle = {point["value"]: point["mean"]["idle_drivers"] for point in points["frontier"]}
    assert list(idle) == [10, 25, 40]
    assert idle[10] < idle[25] < idle[40]
    with pytest.raises(ValueError, match="takes no idle_cost"):
        make_agent_and_env(f"{tmp_path},idle_cost=1")
    without_it = make(REBALANCE_V1, "manhattan", observe_settings=["costs.blocked"], **MODES)
    with pytest.raises(ValueError, match="it needs assumed_costs"):
        make_agent(f"{tmp_path},blocked_cost=10", without_it)
