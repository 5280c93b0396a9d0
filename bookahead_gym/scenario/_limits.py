"""The largest city that is accepted. Each limit is checked before anything big is allocated."""

from bookahead_gym.support import checks

MAX_REGIONS = 2_000
MAX_HORIZON = 7 * 24 * 3600  # seconds in an episode
MAX_DURATION = 7 * 24 * 3600  # seconds in a ride
LONGEST_LEAD = 10**9  # seconds from a booking to its ride
MAX_RIDES = 20_000_000  # in an episode
MAX_RECORDED_RIDES = 100_000_000  # in all of a scenario's days
MAX_DRIVERS = 20_000_000  # in a fixed fleet
MAX_CELLS = 500_000  # regions x windows
MAX_TABLE = 200_000_000  # entries in any one array of a demand model or a forecast

# While a table of floats is checked, normalized and sorted, up to six copies of it are alive.
_BYTES_PER_ENTRY = 6 * 8


def check_table(what: str, entries: int, cure: str) -> None:
    """Refuse a table that is past the limit or too large for this machine, before it is built.

    Args:
        what: the table's axes, such as "periods x routes".
        entries: the product of their lengths.
        cure: what the user can do about it.
    """
    if entries > MAX_TABLE:
        raise ValueError(f"{what} must be at most {MAX_TABLE:,}, not {entries:,}; {cure}")
    checks.memory(f"{entries:,} {what}", entries * _BYTES_PER_ENTRY, cure)
