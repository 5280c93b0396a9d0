"""`DifferentiableEnv` against the ordinary environment, closed forms and finite differences."""

import gc
import runpy
import weakref
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given, settings

from bookahead_baselines.benchmark import run_benchmark
from cities import REBALANCE_V1, any_conditions, counted_city, recorded_city, seeds, small_city

torch = pytest.importorskip("torch")

from bookahead_gym.envs.differentiable import DifferentiableEnv, TorchAgent  # noqa: E402

CHECK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "gradient.py"))
SMALL = "grid,size=2,rides=300"


def policy(observation, weight=0.0):
    origin, destination = observation["edge_index"]
    idle = observation["nodes"][..., 1]
    return (
        observation["free"][:, origin]
        * (idle[:, origin] - idle[:, destination] + weight).sigmoid()
        / 3
    )


def step_costs(env, act, seed=0):
    observation, costs, done = env.reset(seed=seed), [], False
    while not done:
        action = act(observation)
        observation, cost, done = env.step(*action if isinstance(action, tuple) else [action])
        costs.append(cost)
    return torch.stack(costs)


def costs_and_weight(cities=2, scenario=SMALL, seed=0, **given):
    env, weight = DifferentiableEnv(scenario, cities, **given), torch.zeros((), requires_grad=True)
    return env, step_costs(env, lambda observation: policy(observation, weight), seed), weight


@settings(max_examples=15)
@given(seeds, any_conditions)
def test_whole_actions_play_as_on_the_ordinary_environment(seed, conditions):
    city, rng = small_city(seed, 3), np.random.default_rng(seed)
    env = DifferentiableEnv(city, 2, **conditions)
    modes = {"action_mode": "flows", "observation_mode": "graph"}
    plain = gymnasium.make_vec(REBALANCE_V1, 2, scenario=city, **modes, **conditions)
    observation, (expected, _), done, total = env.reset(seed=seed), plain.reset(seed=seed), False, 0
    weight = torch.ones((), requires_grad=True)
    while not done:
        for name in ("nodes", "edges", "city"):
            np.testing.assert_array_equal(observation[name].detach(), expected[name])
        free = [plain.view(index).cover.clip(0) for index in range(2)]
        np.testing.assert_array_equal(observation["free"].detach(), free)
        origin = observation["edge_index"][0].numpy()
        moves = np.array(free)[:, origin] // 2 * rng.integers(2, size=(2, len(origin)))
        hires = rng.integers(-2, 4, (2, 3))
        prices = rng.integers(-1, 3, (2, len(env.price_names), 3)) / 2
        observation, cost, done = env.step(
            weight * torch.tensor(moves), hires, weight * torch.tensor(prices)
        )
        action = np.hstack([moves, hires.clip(0), (-hires).clip(0), prices.reshape(2, -1) / 2])
        expected, reward, *_, info = plain.step(action)
        np.testing.assert_allclose(cost.detach(), -reward * plain.reward_scale)
        total = total + cost
    np.testing.assert_allclose(total.detach(), info["metrics"]["cost"])
    np.testing.assert_array_equal(env.metrics["blocked"], info["metrics"]["blocked"])
    total.sum().backward()
    assert weight.grad.isfinite()


def test_rounding_keeps_the_mean_and_cuts_back_in_proportion():
    env = DifferentiableEnv("grid,size=2,rides=8", 2000, fleet=12, book_ahead=0)

    def moves_out_of_the_first_region(asked):
        free = env.reset(seed=0)["free"][0, 0].item()
        env.step(np.tile([*np.multiply(asked, free), *[0] * 6], (2000, 1)))
        return np.array([env._stepper.batch.city(i).moves[:2] for i in range(2000)]) / free

    assert moves_out_of_the_first_region([0.1, -5]).mean(0) == pytest.approx([0.1, 0], abs=0.015)
    cut = moves_out_of_the_first_region([0.7, 2.8])
    assert cut.mean(0) == pytest.approx([0.2, 0.8], abs=0.015)
    assert cut.sum(1) == pytest.approx(1)
    env.rounding_noise = 0
    assert not moves_out_of_the_first_region([0.01, 0.01]).any()


@pytest.mark.parametrize("fare", [0, 2])
def test_the_slope_of_a_hire_worked_out_by_hand(fare):
    city = recorded_city([(100, 400, 0, 0, 0), (700, 760, 1, 0, 1)], edges=[])
    env = DifferentiableEnv(city, costs={"idle": 0.6, "per_minute": fare}, epoch=1200, fleet=None)
    hires = torch.zeros(1, 2, requires_grad=True)
    step_costs(env, lambda _: (torch.zeros(1, 0), hires)).sum().backward()
    # The guard hires a driver for the reservation. One more in the first region costs $2 and $12 in
    # wages less the request's 300 s, and serves that request.
    assert env.metrics["added"] == 1
    assert hires.grad[0].tolist() == pytest.approx([2 + 12 - 3 - (20 + 5 * fare), 0])


@pytest.mark.parametrize("reacting", [False, True])
def test_a_driver_who_is_kept_for_a_later_reservation_saves_only_its_hire(reacting):
    city = recorded_city([(1500, 1560, 0, 0, 1)], horizon=2400, edges=[])
    env = DifferentiableEnv(city, costs={"idle": 0.6}, epoch=1200, observation_mode="flat")
    early = torch.zeros(1, 2, requires_grad=True)
    hires = iter([lambda _: early, lambda cover: -cover * reacting])

    def act(observation):
        names = ("cover", "span")
        cover, span = (observation["flat"][:, env.observation_fields[n].tolist()] for n in names)
        return torch.zeros(1, 0), next(hires)(cover * span * 32)

    step_costs(env, act).sum().backward()
    # Either the guard or the policy hires a driver in the second window, so none is ever missed.
    # Hiring that driver a window early adds only $12 in wages.
    assert (env.metrics["added"], env.metrics["missed"]) == (1, 0)
    assert early.grad[0, 0] == pytest.approx(12)


def test_a_driver_beyond_the_one_that_a_reservation_needs_saves_nothing():
    city = recorded_city([(900, 960, 0, 0, 1)], horizon=1200, edges=[])
    env = DifferentiableEnv(city, costs={"idle": 0.6})
    env.rounding_noise = 0
    hires = torch.tensor([[1.2, 0]], requires_grad=True)
    step_costs(env, lambda _: (torch.zeros(1, 0), hires)).sum().backward()
    assert (env.metrics["added"], env.metrics["missed"]) == (1, 0)
    assert hires.grad[0, 0] == pytest.approx(2 + 12)  # the hire and the wage


def test_a_move_toward_a_later_reservation_saves_only_the_guards_hire():
    city = recorded_city([(2000, 2060, 1, 1, 1)], horizon=2400)
    env = DifferentiableEnv(city, costs={"idle": 0.6}, travel_time=1000)
    env.rounding_noise = 0

    def cost(moves):
        stay, hire = torch.zeros(1, 2), torch.tensor([[1.0, 0]])
        actions = iter([(stay, hire), (moves,), (stay,), (stay,)])
        return step_costs(env, lambda _: next(actions)).sum()

    moves = torch.tensor([[0.9, 0]], requires_grad=True)
    moved = cost(moves)
    moved.backward()
    assert moves.grad[0, 0] == pytest.approx(1 - 2 - 12)  # less a hire and a window's wage
    assert moves.grad[0, 0] == pytest.approx((moved - cost(0 * moves)).item())


def test_an_env_is_freed_though_its_graph_refers_to_it():
    def played():
        env = DifferentiableEnv("toy")
        moves = torch.ones(1, 2, requires_grad=True) * 1
        moves.register_hook(lambda gradient: gradient / env.num_envs)
        step_costs(env, lambda _: (moves,)).sum().backward()
        return weakref.ref(env)

    env = played()
    gc.collect()
    assert env() is None


@pytest.mark.parametrize("case", list(CHECK["CASES"])[:4])
def test_the_gradient_agrees_with_finite_differences(case):
    gradient, differences = CHECK["both_gradients"](CHECK["CASES"][case], episodes=60, seed=0)
    assert torch.cosine_similarity(gradient, differences, dim=0) > 0.9
    # Under queues the pass takes one driver fewer to cost what one more saves, which overstates.
    assert 0.7 < gradient.norm() / differences.norm() < (2.5 if case == "queues" else 1.5)


@pytest.mark.parametrize("case", list(CHECK["CASES"])[:4])
def test_the_gradient_of_unequal_weights_by_region_agrees_with_finite_differences(case):
    gradient, differences = CHECK["both_gradients"](CHECK["CASES"][case], 60, 0, regional=True)
    assert torch.cosine_similarity(gradient, differences, dim=0) > 0.9


@settings(max_examples=10)
@given(seeds, any_conditions)
def test_the_regional_costs_and_their_gradient_add_up_to_the_citys(seed, conditions):
    city = small_city(seed, 3)
    _, whole, weight = costs_and_weight(2, city, seed, **conditions)
    env, parts, own = costs_and_weight(2, city, seed, regional_costs=True, **conditions)
    assert parts.shape == (len(whole), 2, 3, len(env.cost_parts))
    torch.testing.assert_close(parts.sum((2, 3)), whole)
    np.testing.assert_allclose(parts.detach().sum(0), env.regional_totals()["dollars"], atol=1e-6)
    torch.testing.assert_close(*map(torch.autograd.grad, (parts.sum(), whole.sum()), (own, weight)))


def test_the_slopes_under_weights_by_region_worked_out_by_hand():
    city = recorded_city([(100, 400, 0, 1, 0)], horizon=1200)
    env = DifferentiableEnv(city, costs={"idle": 0.6}, epoch=1200, regional_costs=True)
    weights = torch.ones(2, len(env.cost_parts))
    for part, by_region in {"blocked": [3, 9], "idle": [2, 5], "fleet": [7, 11]}.items():
        weights[:, env.cost_parts.index(part)] = torch.tensor(by_region)

    def loss(hires):
        return (step_costs(env, lambda _: (torch.zeros(1, 2), hires)) * weights).sum()

    hires = torch.zeros(1, 2, requires_grad=True)
    (nobody := loss(hires)).backward()
    # A driver in the first region waits 100 s there, serves the request, and then waits 800 s in
    # the second. A driver in the second waits there throughout.
    by_hand = [7 * 2 + 2 * 1 - 3 * 20 + 5 * 8, 11 * 2 + 5 * 12]
    assert hires.grad[0].tolist() == pytest.approx(by_hand)
    assert [(loss(one[None]) - nobody).item() for one in torch.eye(2)] == pytest.approx(by_hand)


def test_later_reactions_count_even_through_the_suggested_plan():
    env = DifferentiableEnv(CHECK["CITY"], 200, observation_mode="flat", **CHECK["FIXED"])

    def cost(trust, reacting=True):
        def act(observation):
            flat = observation["flat"] if reacting else observation["flat"].detach()
            span = 32 * flat[:, env.observation_fields["span"].tolist()]
            suggested = flat[:, env.observation_fields["suggested_moves"].tolist()]
            return trust * suggested * span[:, observation["edge_index"][0]]

        return step_costs(env, act).sum(0).mean()

    trust = torch.tensor(0.7, requires_grad=True)
    difference = (cost(0.8) - cost(0.6)) / 0.2
    whole, blind = (torch.autograd.grad(cost(trust, one), trust)[0] for one in (True, False))
    assert whole == pytest.approx(difference.item(), rel=0.15)
    assert abs(whole - difference) < abs(blind - difference) / 2


@pytest.mark.parametrize("seed", [5, [9, 2]])
def test_episodes_after_a_seeded_one_are_those_of_the_ordinary_environment(seed):
    env = DifferentiableEnv(SMALL, 2, observation_mode="flat")
    plain = gymnasium.make_vec(REBALANCE_V1, 2, scenario=SMALL, action_mode="flows")
    for given_seed in (seed, None, None):
        expected, _ = plain.reset(seed=given_seed)
        np.testing.assert_array_equal(env.reset(seed=given_seed)["flat"], expected)


def test_cities_may_have_weights_and_do_not_depend_on_their_batch():
    _, costs, weight = costs_and_weight(3, seed=5)
    alone = []
    for seed in (5, 6, 7):
        _, own_costs, own_weight = costs_and_weight(1, seed=seed)
        assert torch.equal(own_costs[:, 0], costs[:, seed - 5])
        alone.append(torch.autograd.grad(own_costs.sum(), own_weight)[0].item())
    for factors in ([1, 1, 1], [2, 0, -0.5]):
        loss = (costs.sum(0) * torch.tensor(factors)).sum()
        (gradient,) = torch.autograd.grad(loss, weight, retain_graph=True)
        assert gradient.item() == pytest.approx(np.dot(factors, alone), rel=1e-4)


def test_no_grad_gives_the_same_episodes_on_replayed_days():
    env, costs, weight = costs_and_weight(
        scenario=counted_city(0), fleet=10, demand="replay", split="train"
    )
    assert torch.autograd.grad(costs.sum(), weight)[0] != 0
    with torch.no_grad():
        again = step_costs(env, lambda observation: policy(observation, weight))
    assert torch.equal(again, costs)
    assert not again.requires_grad


@pytest.mark.parametrize(
    "loss",
    [
        lambda costs: costs[:-1].sum(),
        lambda costs: costs[1:].sum(),
        lambda costs: (costs * 0.999 ** torch.arange(len(costs))[:, None]).sum(),
        lambda costs: costs.square().sum(),
    ],
)
def test_unequal_weights_on_the_steps_are_refused(loss):
    _, costs, _ = costs_and_weight()
    with pytest.raises(RuntimeError, match="same weight"):
        loss(costs).backward()


def test_a_backward_pass_at_the_wrong_time_is_refused():
    env, costs, weight = costs_and_weight()
    _, cost, _ = env.step(policy(env.reset(), weight))
    with pytest.raises(RuntimeError, match="before the next reset"):
        costs.sum().backward()
    with pytest.raises(RuntimeError, match="once the episode ends"):
        cost.sum().backward()


def test_a_step_without_a_gradient_in_between_is_refused():
    env, weight = DifferentiableEnv(SMALL), torch.zeros((), requires_grad=True)
    observation, costs, done = env.reset(seed=0), [], False
    while not done:
        with torch.set_grad_enabled(len(costs) != 3):
            observation, cost, done = env.step(policy(observation, weight))
        costs.append(cost)
    with pytest.raises(RuntimeError, match="no_grad"):
        sum(costs).sum().backward()


def test_a_second_derivative_is_refused():
    _, costs, weight = costs_and_weight()
    with pytest.raises(RuntimeError, match="second derivative"):
        torch.autograd.grad(costs.sum(), weight, create_graph=True)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"admission": "caps"}, "caps cannot be differentiated"),
        ({"reward": lambda costs: 0.0}, "takes no reward"),
        ({"action_mode": "offset"}, "takes no action_mode"),
        ({"observation_mode": "dict"}, "observation_mode must be one of"),
        ({"flet": 3}, "did you mean 'fleet'"),
    ],
)
def test_settings_that_have_no_gradient_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        DifferentiableEnv(SMALL, **given)


def test_a_bad_action_is_refused_and_leaves_the_episode_as_it_was():
    env, moves = DifferentiableEnv(SMALL), torch.zeros(1, 8)
    with pytest.raises(ResetNeeded):
        env.step(moves)
    expected = step_costs(env, lambda _: moves)
    with pytest.raises(ResetNeeded):
        env.step(moves)
    env.reset(seed=0)
    for action, cause in (
        ((moves.T,), r"moves must have the shape \(cities, edges\), here \(1, 8\)"),
        ((moves / 0,), "moves holds NaN"),
        ((moves, None, torch.zeros(1, 4, 3)), r"\(cities, prices, regions\), here \(1, 3, 4\)"),
    ):
        with pytest.raises(ValueError, match=cause):
            env.step(*action)
    assert env.step(moves)[1] == expected[0]


def test_an_episode_is_freed_at_the_next_reset_without_the_garbage_collector():
    env, costs, _ = costs_and_weight()
    costs.sum().backward()
    episode = weakref.ref(env._episode)
    gc.disable()
    try:
        del costs
        env.reset()
        assert episode() is None
    finally:
        gc.enable()


def test_an_agent_plays_the_policy_as_the_environment_does():
    env = DifferentiableEnv(SMALL, 3)
    env.rounding_noise = 0

    def act(observation):
        return policy(observation), None, observation["free"][:, None].expand(-1, 3, -1) / 40

    agents = {"mine": lambda env: TorchAgent(env, act, rounding_noise=0)}
    found = run_benchmark(agents, SMALL, episodes=3)["agents"]["mine"]["mean"]["cost"]
    assert found == pytest.approx(step_costs(env, act).sum(0).mean().item())
    with pytest.raises(ValueError, match="TorchAgent needs"):
        TorchAgent(plain := gymnasium.make(REBALANCE_V1), act).predict(plain.reset()[0])


def test_the_slopes_by_prices_do_not_jump_at_zero():
    def slopes(level):
        prices = torch.full((4, 3, 4), level, requires_grad=True)
        costs = step_costs(DifferentiableEnv(SMALL, 4), lambda seen: (policy(seen), None, prices))
        return torch.autograd.grad(costs.sum(), prices)[0]

    assert slopes(0.0).any()
    torch.testing.assert_close(slopes(0.0), slopes(1e-9))


class Remembering:
    """A policy that sends fewer drivers with every step that it has ever taken."""

    steps = 0

    def __call__(self, observation):
        self.steps += 1
        return policy(observation) * 20 / self.steps


def remembering_closure():
    steps = []
    return lambda observation: steps.append(1) or policy(observation) * 20 / len(steps)


@pytest.mark.parametrize("new_policy", [Remembering, remembering_closure])
def test_a_recurrent_policy_starts_each_episode_afresh(new_policy):
    def costs(**episodes):
        mine = new_policy()
        results = run_benchmark({"mine": lambda env: TorchAgent(env, mine)}, SMALL, **episodes)
        return [episode["cost"] for episode in results["agents"]["mine"]["episodes"]]

    assert costs(episodes=3)[2:] == costs(episodes=1, seed=2)


def test_a_policy_that_reads_its_environment_reads_the_real_one():
    def factory(env):
        return TorchAgent(env, lambda seen: policy(seen) * (env.unwrapped.view().time > 0))

    def by_the_clock(seen):  # the first entry of `city` is the share of the episode that is left
        return policy(seen) * (seen["city"][0, 0] < 1)

    agents = {"reads": factory, "observes": lambda env: TorchAgent(env, by_the_clock)}
    reads, observes = run_benchmark(agents, SMALL, episodes=2)["agents"].values()
    assert (reads["episodes"], reads.get("copied_env")) == (observes["episodes"], None)


def test_flat_metrics_change_nothing():
    plain, flat = (DifferentiableEnv(SMALL, 2, flat_metrics=on) for on in (False, True))
    assert torch.equal(step_costs(plain, policy), step_costs(flat, policy))
    np.testing.assert_equal(flat.metrics, plain.metrics)


def test_the_transforms_of_torch_func_are_refused():
    env = DifferentiableEnv(SMALL, 1)
    moves = policy(env.reset(seed=0))
    with pytest.raises(RuntimeError, match="use backward"):
        torch.func.grad(lambda scale: env.step(moves * scale)[1].sum())(torch.ones(()))


def test_a_device_that_lacks_float64_never_meets_it():
    converted = []

    class Watched(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), named=None):
            if function is torch.Tensor.to:  # which must not move and convert in one call
                converted.append({type(one) for one in arguments[1:]})
            return function(*arguments, **named or {})

    env, done = DifferentiableEnv(SMALL, 1), False
    observation, total, scale = env.reset(seed=0), 0, torch.ones((), dtype=torch.float16)
    scale.requires_grad_()
    with Watched():
        while not done:
            observation, cost, done = env.step(policy(observation).detach().half() * scale)
            total = total + cost
        total.sum().backward()
    assert all(len(kinds) == 1 for kinds in converted)
    assert (scale.grad.dtype, scale.grad != 0) == (torch.float16, True)
