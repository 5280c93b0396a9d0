"""Why an agent costs more or less than a reference: in what, when and where."""

from collections.abc import Iterator
from typing import NamedTuple

from bookahead_baselines.benchmark.reports._tables import Table, estimate
from bookahead_baselines.benchmark.results._document import (
    PAPER,
    PAPER_WITH_MARGINS,
    SUGGESTED,
    Entry,
    Results,
    is_lone_run,
    training_runs,
)
from bookahead_baselines.benchmark.results._intervals import summarize
from bookahead_baselines.benchmark.results._promise import worst_rates


class Comparison(NamedTuple):
    """The agents of a run whose difference from a reference can be explained."""

    run: Results
    reference: str
    labels: list[str]  # of the others

    @classmethod
    def of(cls, run: Results) -> "Comparison | None":
        """Return a run's comparison, unless its results are too old to have the figures."""
        agents = run["agents"]
        known = [x for x in agents if all("breakdown" in r for r in training_runs(agents[x]))]
        if not known or "map" not in run:
            return None
        wanted = (run["versus"], PAPER_WITH_MARGINS, SUGGESTED, PAPER, *known)
        reference = next(label for label in wanted if label in known)
        return cls(run, reference, [label for label in known if label != reference])

    def difference(self, label: str, part: str) -> Entry:
        """Return the `mean` and `ci95` of an agent less the reference, in a part of `breakdown`."""
        entries = [self.run["agents"][one] for one in (label, self.reference)]
        found = summarize(*([*_as_episodes(entry, part)] for entry in entries))
        if any(map(is_lone_run, entries)):
            found["ci95"] = dict.fromkeys(found["ci95"])
        return found

    def by_kind(self) -> Table:
        """Return the table of each agent's difference in each kind of cost that has any."""
        found = {label: self.difference(label, "by_kind") for label in self.labels}
        kinds = [kind for one in found.values() for kind in one["mean"]]
        kinds = [kind for kind in kinds if any(one["mean"][kind] for one in found.values())]
        rows = [
            {"agent": label, "in all": f"{sum(one['mean'].values()):+z,.0f}"}
            | {kind: estimate(one, kind, "+z,.0f") for kind in kinds}
            for label, one in found.items()
        ]
        note = f"Dollars an episode, less those of {self.reference}, with paired 95% intervals."
        return Table.of(f"Against {self.reference}, by kind of cost", rows, [note])

    def by_region(self) -> Table:
        """Return the table of every region's rate under each agent."""
        run, labels = self.run, [self.reference, *self.labels]
        rates = {label: worst_rates(run["agents"][label]) for label in labels}
        requests, delta = (
            run["agents"][self.reference]["regions"]["requests"],
            run["settings"]["delta"],
        )
        rows = [
            {"region": name, "requests": f"{requests[index]:,.0f}"}
            | {
                f"{label}, %": f"{'over: ' if own[index] > delta else ''}{100 * own[index]:.2f}"
                for label, own in rates.items()
            }
            for index, name in enumerate(run["map"]["names"])
        ]
        return Table.of("Each region's unserved rides over its requests", rows, [])


def _as_episodes(entry: Results, part: str) -> Iterator[list[Entry]]:
    """Yield each training run's episodes, with the columns of this part in place of metrics."""
    for run in training_runs(entry):
        columns = run["breakdown"][part]
        yield [
            {"day": episode.get("day", "")} | {key: one[index] for key, one in columns.items()}
            for index, episode in enumerate(run["episodes"])
        ]
