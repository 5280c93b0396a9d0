import os
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run side by side, one to a core

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    """Start with the files that have slow tests, so that the workers finish at the same time."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture
def memory_of(monkeypatch):
    """Call it to give the machine so many bytes of memory."""
    return lambda total: monkeypatch.setattr(
        psutil, "virtual_memory", lambda: SimpleNamespace(total=total)
    )


@pytest.fixture(scope="session")
def data():
    """The folder of real trip records, which is not part of the project."""
    folder = Path(os.environ.get("BOOKAHEAD_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no trip records in {folder}; set BOOKAHEAD_TEST_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def expected(data):
    """Figures computed apart from the project, which lie beside the trip records."""
    folder = data.parent / "expected"
    if not folder.is_dir():
        pytest.skip(f"no expected values in {folder}")
    return folder


@pytest.fixture(scope="session")
def lyft(data):
    """The paper's trips, in its four regions."""
    from bookahead_gym.importing import import_trips

    trips = data / "nyc" / "ridesLyftMHTN14.csv"
    return import_trips(trips, regions="manhattan-4", hours="16:00-19:00").scenario
