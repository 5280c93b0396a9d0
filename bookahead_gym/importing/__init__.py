"""Turn trip files, as cities publish them, into scenarios. This needs the `data` extra.

`import_trips`, in `_importer.py`, passes the data through these stages, each a package that imports
only those above it:

    _tables: opens text files, Parquet files, workbooks, archives and data frames as tables.
    _times: reads the cells that hold times and durations, and converts between clocks.
    _sources: settles which column of a table plays which role, and how its cells are read.
    _regions: puts zones and coordinates in regions, and later builds the regions' graph.
    _rides: keeps each row as a ride or drops it for a reason, and sorts the rides into days.
    _reporting: checks the result for signs of a misreading, describes it, and draws it.

No stage acts on a guess. It records a doubt in the `Job`, and the import stops with them all.
`_names` lists the roles of columns, `_filters` the choice of rows, and `_cities` known layouts.
"""

from bookahead_gym.support.extras import require

require("polars", "data")
require("shapely", "data")

from bookahead_gym.importing._importer import Imported, import_trips  # noqa: E402
from bookahead_gym.importing._reporting.report import Report  # noqa: E402

__all__ = ["Imported", "Report", "import_trips"]
