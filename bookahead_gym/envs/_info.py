"""What a step reports beside the observation: the rewards and the info."""

from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from bookahead_gym.envs import _step
from bookahead_gym.simulator._metrics import METRICS
from bookahead_gym.simulator.bookkeeping.accounts import COST_PARTS, REGIONAL_COUNTS
from bookahead_gym.support.types import Bools, Floats

# The keys of every info, for the rows of the compiled step's report from CUT on.
STEP_KEYS = ("cut", "unserved", *(f"dollars_{part}" for part in COST_PARTS))
_METRIC_NAMES = [metric.name for metric in METRICS]
# The arguments that add to the info, with their help. They are not among the `Settings`, because a
# scenario or a benchmark has no say in them.
INFO_ARGUMENTS = {
    "regional_costs": "Add the step's `regional_dollars`, (regions, `cost_parts`), and its "
    "`regional_unserved` rides and `regional_requests`, each (regions,), to the info.",
    "flat_metrics": 'Make each metric a key of every info, in place of `"metrics"`. It is 0 until '
    "the last step.",
}


class Report:
    """The layout of the table in which a step reports, with a column for each city.

    Its rows are those that `_step` names, then a block for each region under `regional_costs`, and
    then the metrics under `flat_metrics`.
    """

    def __init__(self, regions: int, regional_costs: bool, flat_metrics: bool) -> None:
        self.regional_costs, self.flat_metrics, self._regions = (
            regional_costs,
            flat_metrics,
            regions,
        )
        self.dollars = slice(_step.FIRST_COST, _step.FIRST_COST + len(COST_PARTS))
        regional = regions * (len(COST_PARTS) + len(REGIONAL_COUNTS)) * regional_costs
        self.by_region = slice(self.dollars.stop, self.dollars.stop + regional)
        self.rows = self.by_region.stop + len(METRICS) * flat_metrics
        self._places = list(enumerate([*STEP_KEYS, *_METRIC_NAMES * flat_metrics], _step.CUT))
        # TorchRL's info reader needs NumPy's floats, which are Python floats too.
        self._zeros = {key: np.float64(0) for _, key in self._places}

    def info_of_one(self, column: Floats, from_cut: memoryview) -> dict[str, Any]:
        """Return one city's info from its column, whose rows from CUT on are also in `from_cut`.

        Most of an info is 0, and leaving that alone saves a fifth of a step of `Admission`.
        """
        if self.regional_costs:
            return self.info(column)
        info = self._zeros.copy()
        for row, key in compress(self._places, from_cut):
            info[key] = column[row]
        return info

    def info(self, table: Floats) -> dict[str, Any]:
        """Return the info of a table's cities, or that of one city from its column."""
        info: dict[str, Any] = dict(zip(STEP_KEYS, table[_step.CUT :], strict=False))
        if self.flat_metrics:
            info.update(zip(_METRIC_NAMES, table[self.by_region.stop :], strict=True))
        if self.regional_costs:
            blocks = table[self.by_region].T.reshape(*table.shape[1:], self._regions, -1)
            info["regional_dollars"] = blocks[..., : len(COST_PARTS)].copy()
            for column, name in enumerate(REGIONAL_COUNTS, len(COST_PARTS)):
                info[f"regional_{name}"] = blocks[..., column].copy()
        return info


def masked(info: dict[str, Any], mask: Bools) -> dict[str, Any]:
    """Add to a vector info the entries by which Gymnasium says which cities have each key."""
    info.update(dict.fromkeys(_mask_keys(tuple(info)), mask))
    return info


@cache
def _mask_keys(keys: tuple[str, ...]) -> list[str]:
    return [f"_{key}" for key in keys]
