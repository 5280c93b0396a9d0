"""Upgrading results of formats 1 and 2. No other code knows of those formats."""

import copy
from typing import Any

from bookahead_baselines.benchmark.results._document import (
    FORMAT,
    TUNED_PAPER,
    Entry,
    Results,
    method_entry,
    parts_of,
    training_runs,
)
from bookahead_baselines.benchmark.results._statistics import with_statistics
from bookahead_gym.support import checks


def up_to_date(stored: Results) -> dict[str, Any]:
    """Return stored results in today's format, or refuse what is not results or is too new."""
    if (found := checks.whole("the results' format", stored.get("format"), 1)) > FORMAT:
        raise ValueError(f"format {found} is newer than {FORMAT}; upgrade bookahead-gym")
    if found == FORMAT:
        return dict(stored)
    results = copy.deepcopy(dict(stored)) | {"format": FORMAT}
    if "suite" in results:  # the first, standard-v1, named no zero; it and challenge-v1 had 6 tasks
        results = {"zero": TUNED_PAPER, "task_count": 6} | results
    for part in parts_of(results):
        settings = part["settings"]
        settings.setdefault("forecaster", "pooled")
        # With no split and no day, a replay played the test days, if the scenario had any.
        unasked = settings["split"] is None and settings["day"] is None
        if unasked and "replay" in part and not part["replay"]["training_days"]:
            settings["split"] = "test"
        for entry in part["agents"].values():
            _count_declined_bookings(entry)
    return with_statistics(results, stored.get("versus"))


def _count_declined_bookings(entry: Entry) -> None:
    """Correct each `unserved_rate` that leaves out declined bookings.

    A frontier's point that kept no episodes gets the rate of its mean counts, and no interval.
    """
    points = [point for point in entry.get("frontier", ()) if "episodes" not in point]
    episodes = [metrics for run in training_runs(entry) for metrics in run["episodes"]]
    for metrics in (*episodes, *(point["mean"] for point in points)):
        if (declined := metrics.get("declined")) and "reservations" in metrics:
            wanted = metrics["requests"] + metrics["reservations"] + declined
            metrics["unserved_rate"] = (metrics["blocked"] + metrics["missed"] + declined) / wanted
    for point in (point for point in points if point["mean"].get("declined")):
        point["ci95"]["unserved_rate"] = None
    if "runs" in entry:
        entry |= method_entry(entry["runs"])
