"""One run of the importer: what the user asked for, and what has been found out so far."""

import zoneinfo
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from bookahead_gym.importing import _filters
from bookahead_gym.importing._names import REGION_ROLES, ROLES
from bookahead_gym.importing._tables.conditions import Condition
from bookahead_gym.importing._tables.rows import is_encoding
from bookahead_gym.importing._times import durations, reader, timestamps
from bookahead_gym.scenario._limits import MAX_REGIONS
from bookahead_gym.support import checks

# The checks that `--accept` overrules. Any other doubt is settled by a flag of its own.
CHECKS = "bookings dates dropped-rows durations fares hours other-tables overlap partial-days"
CHECKS += " statuses totals zones"
_DECIMAL_MARKS = {"point": ".", "comma": ","}


class Job:
    """Checks the `arguments` of `import_trips`, which explains them, and collects the findings.

    Attributes:
        notes: how the files were read, and what was made of them.
        warnings: what is unusual about a city that was read rightly.
        doubts: each doubt that will stop the import, with the tables that raised it.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        def word(name: str, choices: Collection[str]) -> str | None:
            flag, value = f"--{name.replace('_', '-')}", arguments[name]
            return None if value is None else checks.one_of(flag, value, choices)

        def whole(name: str, low: int, high: int) -> int | None:
            flag, value = f"--{name.replace('_', '-')}", arguments[name]
            return None if value is None else checks.whole(flag, value, low, high)

        self.columns: Mapping[str, str] = arguments["columns"] or {}
        if not isinstance(self.columns, Mapping) or {*map(type, self.columns.values())} - {str}:
            raise ValueError("columns must map roles to names, such as {'start': 'Pickup time'}")
        checks.known_names("--column role", self.columns, [*ROLES, *REGION_ROLES])
        self.encoding: str | None = arguments["encoding"]
        if self.encoding is not None and not is_encoding(self.encoding):
            raise ValueError(f"unknown --encoding {self.encoding!r}; try one such as cp1250")
        self.timezone: str | None = arguments["timezone"]
        if self.timezone is not None:
            known = zoneinfo.available_timezones() - {"localtime", "Factory"}
            checks.known_names("--timezone", [self.timezone], sorted(known))
        self.clock = word("clock", ("local", "utc"))
        self.date_order = word("date_order", timestamps.DATE_ORDERS)
        self.time_unit = word("time_unit", [*durations.UNITS, *reader.PACKED])
        self.duration_unit = word("duration_unit", durations.UNITS)
        self.decimal = _DECIMAL_MARKS.get(word("decimal", _DECIMAL_MARKS) or "")
        self.rounding, self.period = whole("rounding", 0, 60), whole("period", 1, 1440)
        self.min_lead, self.days = whole("min_lead", 0, 10**6), whole("days", 1, 10**5)
        self.cell_size, self.merge = whole("cell_size", 20, 10**5), whole("merge", 1, MAX_REGIONS)
        self.seed = checks.whole("--seed", arguments["seed"])
        self.crs, self.duration = arguments["crs"], arguments["duration"]
        self.fit_fares: bool = arguments["fit_fares"]
        self.no_reservations = (reserved := arguments["reserved"]) == "none"
        self.reserved = None if reserved in (None, "none") else Condition("--reserved", reserved)
        self.filters = _filters.Filters(arguments)
        self.accepted = _filters.items(arguments["accept"])
        checks.known_names("check in --accept", self.accepted, CHECKS.split())
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.doubts: dict[str, list[str]] = defaultdict(list)

    def ask(self, doubt: str, table: str = "") -> None:
        """Record a doubt about one table or about all. It names the flags that settle it."""
        self.doubts[doubt] += [table] if table else []

    def suspect(self, check: str, doubt: str, table: str = "") -> None:
        """Record a sign of a wrong city, unless the user has overruled this one of `CHECKS`."""
        if check not in self.accepted:
            self.ask(f"{doubt} If the data is right as it is, give --accept {check}.", table)

    def stop_if_in_doubt(self) -> None:
        """Raise one `ValueError` that lists every doubt so far, if there is any."""
        lines = ["nothing was imported, since the city might be wrong. Settle this first:"]
        for doubt, tables in self.doubts.items():
            more = f" and {len(tables) - 1} more" if tables[1:] else ""
            lines.append(f"- {tables[0]}{more}: {doubt}" if tables else f"- {doubt}")
        if self.doubts:
            raise ValueError("\n".join(lines))
