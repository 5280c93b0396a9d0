"""The names and boroughs of New York's taxi zones, which the importer and the frames share.

They are published by the city's Taxi & Limousine Commission (TLC).
"""

import csv
from pathlib import Path

_TABLE = Path(__file__).with_name("builtin") / "taxi-zones.csv"
_ZONES = list(csv.DictReader(_TABLE.read_text(encoding="utf-8").splitlines()))

TLC_NAMES = {row["zone"]: row["name"] for row in _ZONES}  # by number, in ascending order
# The numbers of each borough's zones.
BOROUGHS = {
    borough: " ".join(row["zone"] for row in _ZONES if row["borough"] == borough)
    for borough in ("Manhattan", "Bronx", "Brooklyn", "Queens", "Staten Island")
}
