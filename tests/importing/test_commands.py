"""`bookahead import` and `bookahead scenarios`, and the picture."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread

from bookahead_gym import Scenario, Trips
from bookahead_gym.importing._reporting.picture import forecast_active, observed_active
from bookahead_gym.scenario import _storage
from bookahead_gym.scenario._forecast import forecast_from_model
from commands import bookahead

HOSTILE = "[red]$\\oops{$\x1b[2J"


@pytest.fixture
def trips(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text(f"From,To,When,Secs\n{HOSTILE},b,10,600\nb,b,20,0\n")
    roles = {"origin": "from", "destination": "To", "start": "When", "duration": "Secs"}
    return [path, *(f"--column={role}={name}" for role, name in roles.items())]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_import_writes_a_scenario_a_report_and_json(trips, tmp_path):
    out = tmp_path / "city"
    outcome = bookahead("import", *trips, "--out", out, "--json", "-")
    report = outcome.json
    assert (report["rows_read"], report["rows_kept"], report["dropped"]) == (2, 1, {"no length": 1})
    assert "1  dropped: no length" in (out / "import-report.txt").read_text()
    assert imread(out / "import-report.png").std() > 0
    assert Scenario.load(out).regions == (HOSTILE, "b")
    described = bookahead("scenarios", out).out
    for text in (outcome.err, described):
        assert "[red]$\\oops{$\\x1b[2J" in text
        assert "\x1b" not in text
    assert bookahead("scenarios", out, "--json", "-").json["train_days"] == ["day-1"]


def test_a_scenario_outlives_an_unasked_a_failed_and_an_interrupted_import(
    trips, tmp_path, monkeypatch
):
    out = tmp_path / "city"
    assert bookahead("import", *trips, "--out", out).status == 0
    before = contents(out)
    again = ["import", *trips, "--out", out, "--hours"]
    unasked, failed = bookahead(*again, "0-1"), bookahead(*again, "5-6", "--overwrite")
    assert (unasked.status, failed.status) == (2, 2)
    assert "--overwrite" in unasked.err
    assert "outside the hours" in failed.err

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_storage, "write_text", interrupt)
        assert bookahead(*again, "0-1", "--overwrite").status != 0
    assert contents(out) == before
    assert bookahead(*again, "0-1", "--overwrite").status == 0
    assert (Scenario.load(out).horizon, len(contents(out))) == (3600, len(before))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["absent.csv"], "does not exist"),
        (["--accept", "total"], "did you mean 'totals'"),
        (["--regions", "manhatan"], "manhattan-4"),
        (["--column", "start"], "ROLE=NAME"),
        (["--encoding", "klingon"], "--encoding"),
        (["--json", "trips.csv", "--overwrite"], "would write over"),
        (["--out", "trips.csv/city"], "is a file"),
    ],
)
def test_a_mistake_gives_one_message_and_no_folder(trips, tmp_path, monkeypatch, extra, message):
    monkeypatch.chdir(tmp_path)
    outcome = bookahead("import", *trips, "--out", "city", *extra)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert list(contents(tmp_path)) == ["trips.csv"]


def test_a_broken_plugin_is_named_and_skipped(tmp_path, monkeypatch):
    (tmp_path / "some_cities.py").write_text(
        "import networkx\nfrom bookahead_gym import Scenario\n"
        "def good(): return Scenario.from_rates(networkx.path_graph(3), 0.1, 60, horizon=100)\n"
        "def bad(): raise KeyError('oh')\n"
    )
    info = tmp_path / "some_cities-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: some_cities\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[bookahead.scenarios]\ngood = some_cities:good\nbad = some_cities:bad\ngone = nowhere:f\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    outcome = bookahead("scenarios", "--json", "-")
    assert outcome.json["scenarios"]["good"]["expected_rides"] == 30
    assert not {"bad", "gone"} & set(outcome.json["scenarios"])
    assert "'bad' is broken" in outcome.err
    assert "'gone'" in outcome.err


def test_only_an_import_needs_the_extra(trips, tmp_path):
    program = (
        "import sys; sys.modules['polars'] = sys.modules['shapely'] = None\n"
        "from bookahead_baselines.cli import main; main()"
    )
    command = [sys.executable, "-c", program, "import", *trips, "--out", tmp_path / "city"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert 'pip install ".[data]"' in done.stderr


def test_the_pictured_forecast_is_that_of_an_infinite_server_queue():
    scenario = Scenario.from_rates(nx.path_graph(1), [[0.1], [0.0]], [300, 900], horizon=2400)
    forecast = forecast_from_model(scenario.demand, 2400, 1200, 1.0)
    times = np.array([0.0, 200, 600, 1200, 1400, 1800, 2400])
    expected = [0, 20, 45, 60, 40, 15, 0]  # the rate times the mean overlap with (t - length, t]
    np.testing.assert_allclose(forecast_active(forecast, [0], times), expected, atol=1e-6)


def test_a_pictured_ride_is_active_in_its_origin_until_it_ends():
    day = Trips([0, 5, 5], [10, 7, 20], [0, 0, 1], [1, 1, 0])
    assert observed_active(day, [0], np.array([0.0, 5, 7, 10])).tolist() == [1, 2, 1, 0]
