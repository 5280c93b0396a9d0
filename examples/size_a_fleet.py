"""How many drivers does one region need for 20 minutes? This uses no environment."""

import numpy as np
from scipy import stats

from bookahead_gym.planning import blocking_bound, target_supply

WINDOW = 1200  # seconds
RIDES = 200  # expected to start in the window
DELTA = 0.01  # the share of requests that may be blocked
durations = stats.gamma(4, scale=150)  # ten minutes on average

print("booked ahead  drivers  blocked at most  with 5 fewer")
for share in (0.0, 0.3, 0.6, 0.9):
    starts = np.linspace(0, WINDOW, round(share * RIDES), endpoint=False)
    demand = {
        "rate": (1 - share) * RIDES / WINDOW,
        "durations": durations,
        "committed": np.column_stack([starts, starts + durations.mean()]),
        "window": WINDOW,
    }
    drivers = target_supply(DELTA, **demand)
    bound, short = (blocking_bound(supply, **demand) for supply in (drivers, drivers - 5))
    print(f"{share:12.0%}  {drivers:7}  {bound:15.2%}  {short:12.2%}")
