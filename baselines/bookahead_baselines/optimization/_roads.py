"""Driving times between regions, for the plans that count on pickups from within `reach`."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from bookahead_gym.envs import View
from bookahead_gym.support.types import Floats


def driving_times(view: View, limit: float) -> Floats:
    """Return the seconds between each two regions, which are infinite beyond `limit`."""
    lengths = view.travel_times + 1e-4  # SciPy takes a length of 0 for no road at all
    roads = csr_array((lengths, view.edges.T.astype(np.int32)), (len(view.idle),) * 2)
    return np.asarray(csgraph.dijkstra(roads, limit=limit))
