"""The largest city that is accepted. Each limit is checked before anything big is allocated."""

MAX_REGIONS = 2_000
MAX_HORIZON = 7 * 24 * 3600  # seconds in an episode
MAX_DURATION = 7 * 24 * 3600  # seconds in a ride
MAX_RIDES = 20_000_000  # in an episode
MAX_RECORDED_RIDES = 100_000_000  # in all of a scenario's days
MAX_DRIVERS = 20_000_000  # in a fixed fleet
MAX_CELLS = 500_000  # regions x windows
MAX_TABLE = 200_000_000  # entries in any one array of a demand model
