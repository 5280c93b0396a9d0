"""What an import kept, dropped and assumed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from bookahead_gym._text import printable


@dataclass(frozen=True)
class Report:
    """The account of an import. Rows kept and rows dropped add up to rows read."""

    rows_read: int  # not counting headers and blank rows
    rows_kept: int
    dropped: Mapping[str, int]  # by the first reason that applies, most frequent first
    notes: tuple[str, ...]  # what was assumed or inferred

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON-able values."""
        return {**asdict(self), "notes": list(self.notes)}

    def __str__(self) -> str:
        counts = [("rows read", self.rows_read), ("rows kept", self.rows_kept)]
        counts += [(f"dropped: {reason}", count) for reason, count in self.dropped.items()]
        width = len(f"{self.rows_read:,}")
        lines = [f"{count:>{width},}  {what}" for what, count in counts]
        return "\n".join(map(printable, [*lines, "", *self.notes]))
