"""A figure of the reproduction, which keeps the numbers that it draws as the rows of a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bookahead_baselines.benchmark.reports._files import csv_text
from bookahead_baselines.benchmark.reproduction._draws import DRAWS
from bookahead_baselines.benchmark.reproduction._experiments import Results
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.plotting import COLOURS, MARKERS, any_script, clock_ticks
from bookahead_gym.support.text import clock_time

_MOST_MARKERS = 40  # on a line
_DECIMALS = 5


class Plot:
    """Panels under one title and above one legend.

    Args:
        results: the experiments.
        title: of the figure.
        panels: for each panel, the name of the column that it shows and the label of its axis.
        x: the name of the horizontal axis's column, and its label. A `time` is shown by the clock.
        legend: the legend's title.
    """

    def __init__(
        self,
        results: Results,
        title: str,
        panels: Mapping[Any, str],
        x: tuple[str, str] = ("time", "time of day at the window's start"),
        legend: str = "book-ahead share",
    ) -> None:
        self._city, self._x, self._legend = results.scenario, x[0], legend
        self.title, self.basis = f"{title}\n{results.title:.60}", f"means of {DRAWS} draws"
        self._rows: list[dict[str, Any]] = []
        columns, lines = min(len(panels), 2), -(-len(panels) // 2)
        self._figure = Figure((9 if columns > 1 else 7.5, 1.4 + 2.7 * lines), layout="constrained")
        self.axes = {}
        for index, (name, label) in enumerate(panels.items(), 1):
            axes = self._figure.add_subplot(lines, columns, index, xlabel=x[1], ylabel=label)
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
            if self._x == "time":
                axes.set_xticks(*clock_ticks(self._city.clock, 0, self._city.horizon))
                axes.set_xlim(0, self._city.horizon)
            self.axes[name] = axes

    def add_rows(self, keys: Mapping[str, Any], x: Any, **columns: Any) -> None:
        """Add a row for each `x`, with the same `keys` and that place's entry of each column."""
        for index, at in enumerate(x):
            clock = {"clock": clock_time(self._city.clock, at)} if self._x == "time" else {}
            values = {name: round(float(one[index]), _DECIMALS) for name, one in columns.items()}
            self._rows.append({**keys, self._x: at, **clock, **values})

    def add_lines(self, style: int, label: str, x: Any, **columns: ArrayLike) -> None:
        """Draw each column that has a panel, in the colour and the marker of this number."""
        look: dict[str, Any] = {"color": COLOURS[style], "marker": MARKERS[style], "ms": 4.5}
        look |= {"markevery": -(-len(x) // _MOST_MARKERS), "linewidth": 1.3, "clip_on": False}
        for name in columns.keys() & self.axes.keys():
            # Matplotlib would hide a name that starts with an underscore.
            self.axes[name].plot(x, columns[name], label=f" {label}", **look)

    def save(self, path: Path, *, from_zero: bool) -> None:
        """Write the figure and its rows, as this path with the suffixes `.png` and `.csv`."""
        figure, entries = self._figure, dict[str, Any]()
        figure.suptitle(f"{self.title}, {self.basis}", parse_math=False, fontsize=11)
        for axes in figure.axes:
            axes.set_ylim(bottom=0 if from_zero else None)
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        columns = len(entries) if sum(map(len, entries)) < 9 * figure.get_figwidth() else 2
        look: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False}
        for text in figure.legend(entries.values(), entries, title=self._legend, **look).texts:
            text.set_parse_math(False)
        write_text(path.with_suffix(".csv"), csv_text(self._rows))
        with atomic_path(path.with_suffix(".png")) as draft, any_script():
            figure.savefig(draft, dpi=100)
