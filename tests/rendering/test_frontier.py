"""The benchmark's picture of unserved rides against idle drivers."""

import pytest

from bookahead_baselines.benchmark.reports._frontier import frontier_figure


def agents(count):
    """All but the last lie in one spot, and the first is the cheapest."""
    idle = [30] * (count - 1) + [120]
    return {
        f"agent{n}": {"mean": {"cost": 100 + n, "idle_per_region": idle[n], "unserved_rate": 0.004}}
        for n in reversed(range(count))
    }


@pytest.mark.filterwarnings("error")
def test_many_agents_have_colours_of_their_own_and_the_cheapest_are_drawn_again():
    figure = frontier_figure(agents(14), "$title")
    figure.draw_without_rendering()
    whole, close_up = figure.axes
    assert len({line.get_color() for line in whole.lines}) == 14
    colours = {line.get_label(): line.get_color() for line in whole.lines}
    assert [line.get_color() for line in close_up.lines] == [
        colours[f" agent{n}: ${100 + n}"] for n in range(6)
    ]


@pytest.mark.parametrize(("count", "panels", "idle_scale"), [(1, 1, "linear"), (7, 2, "log")])
def test_an_axis_says_whether_it_is_logarithmic(count, panels, idle_scale):
    figure = frontier_figure(agents(count), "")
    assert (len(figure.axes), figure.axes[0].get_xscale()) == (panels, idle_scale)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            assert ("log scale" in axis.get_label_text()) == (axis.get_scale() != "linear")
