"""The benchmark's picture of unserved rides against idle drivers."""

import pytest

from bookahead_baselines.benchmark.reports._frontier import frontier_figure


def summary(cost, idle, unserved):
    return {"mean": {"cost": cost, "idle_per_region": idle, "unserved_rate": unserved}}


@pytest.mark.filterwarnings("error")
def test_each_agent_is_drawn_at_its_means_and_named_cheapest_first():
    points = [summary(0, 20, 0.03) | {"parameter": "x"}, summary(0, 40, 0.002)]
    agents = {
        "_$\\oops{$": summary(200, 30, 0.01) | {"frontier": points},
        "hindsight": summary(100, 10, 0) | {"bound": {"kind": "exact"}},
    }
    figure = frontier_figure(agents, "$title")
    figure.draw_without_rendering()
    drawn = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    assert drawn == [[[10, 0]], [[20, 3], [40, 0.2]], [[30, 1]]]
    names = [text.get_text().strip() for text in figure.legends[0].texts]
    assert names == ["hindsight (bound): $100", "_$\\oops{$: $200 (line: x)"]
