"""Write the docs' tables of settings, fields and metrics from their declarations.

python scripts/write_tables.py
"""

import re
from collections.abc import Iterable
from pathlib import Path

from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.scenario._settings import Role, declared
from bookahead_gym.simulator._metrics import METRICS
from bookahead_gym.simulator.state.interface import COMPACT, OBSERVED, REQUEST, Observed
from bookahead_gym.support.files import write_text

DOCS = Path(__file__).parents[1] / "docs"
MARKED = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end of table -->", re.S)


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    columns = header.split(", ")
    lines = [" | ".join(map(str, row)) for row in (columns, *rows)]
    lines = [f"| {line} |".replace("  ", " ") for line in lines]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def settings(owner: type, role: Role) -> str:
    rows = [
        (f"`{name}`", shown(one.default), one.unit, one.meaning)
        for name, one in declared(owner).items()
        if one.role is role
    ]
    return table("name, default, unit, meaning", rows)


def shown(default: object) -> str:
    return "" if isinstance(default, Costs) else f"`{default!r}`"


def observed(
    fields: Iterable[Observed] = OBSERVED, request: bool = False, today: bool = False
) -> str:
    rows = [
        (
            f"`{one.name}`" + "*" * ("observe_cover" in one.needs),
            one.shape,
            one.unit,
            one.scale,
            one.meaning,
        )
        for one in fields
        if (one.step == REQUEST, "observe_today" in one.needs) == (request, today)
    ]
    return table("field, shape, unit, scaled by, meaning", rows)


TABLES = {
    "settings": settings(Settings, Role.PROBLEM),
    "conditions": settings(Settings, Role.CONDITION),
    "interface": settings(Settings, Role.INTERFACE),
    "costs": settings(Costs, Role.PROBLEM),
    "observed": observed(),
    "compact": observed(COMPACT),
    "today": observed(today=True),
    "request": observed(request=True),
    "metrics": table(
        "metric, unit, meaning", [(f"`{m.name}`", m.unit, m.meaning) for m in METRICS]
    ),
}


def rewritten(text: str) -> str:
    """Return a page with each marked table made anew."""
    return MARKED.sub(
        lambda found: f"<!-- table: {found[1]} -->\n\n{TABLES[found[1]]}\n\n<!-- end of table -->",
        text,
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if rewritten(text) != text:
            write_text(page, rewritten(text))
