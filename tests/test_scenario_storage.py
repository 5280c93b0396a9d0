"""Saving, loading and fitting scenarios."""

import io
import json
import zipfile

import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bookahead_gym import Scenario, Trips
from bookahead_gym.scenario import _storage
from bookahead_gym.scenario._fitting import fit_demand, fit_durations, fit_rates

HORIZON = 3000


def day(seed, rides=200, regions=3):
    random = np.random.default_rng(seed)
    start = random.integers(0, HORIZON + 1, rides)
    return Trips(
        start,
        start + random.integers(1, 2000, rides),
        *random.integers(0, regions, (2, rides)),
        reserved=random.random(rides) < 0.3,
        booked_at=start - 10**10,
        name=f"day {seed}",
    )


def city(seed=0):
    graph = nx.path_graph(["Süd", '"2"\n', "caf\udce9"])
    graph.nodes["Süd"]["pos"] = (0.1, -2)
    graph.edges["Süd", '"2"\n']["travel_time"] = 90.4
    days = [day(seed), day(seed + 1, rides=0), day(seed + 2)]
    scenario = Scenario.from_trips(
        graph, days, horizon=HORIZON, test_days=[days[2].name], clock="23:30", name="città"
    )
    return scenario.replace(forecast=scenario.demand, defaults={"costs": {"move": 3}})


def plain(scenario):
    parts = (scenario.demand, scenario.forecast, *scenario.days)
    return {
        **vars(scenario),
        "graph": (list(scenario.graph.nodes(data=True)), list(scenario.graph.edges(data=True))),
        **dict.fromkeys(["demand", "forecast"]),
        "days": [{k: np.asarray(v).tolist() for k, v in vars(part).items()} for part in parts],
    }


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    city().save(tmp_path / "city")
    return tmp_path / "city"


def test_saving_and_loading_changes_no_bit(folder, tmp_path):
    loaded = Scenario.load(folder)
    assert plain(loaded) == plain(city())
    loaded.save(tmp_path / "copy")
    assert contents(tmp_path / "copy") == contents(folder)


def test_numpy_reads_the_arrays_without_pickle(folder):
    name = json.loads((folder / "scenario.json").read_bytes())["arrays"]
    with np.load(folder / name, allow_pickle=False) as arrays:
        assert arrays["days_start"].tolist() == [*day(0).start, *day(2).start]


def test_overwriting_is_asked_for_and_spares_other_files(folder):
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite"):
        city(5).save(folder)
    city(5).save(folder, overwrite=True)
    assert plain(Scenario.load(folder)) == plain(city(5))
    assert len(contents(folder)) == 3
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("step", ["_write_arrays", "write_text"])
@pytest.mark.parametrize("seed", [0, 5])
def test_a_failed_save_leaves_the_folder_as_it_was(folder, monkeypatch, step, seed):
    def fail(*_):
        raise OSError("disk full")

    before = contents(folder)
    monkeypatch.setattr(_storage, step, fail)
    with pytest.raises(OSError, match="disk full"):
        city(seed).save(folder, overwrite=True)
    assert contents(folder) == before


def edit(folder, path, value):
    manifest = target = json.loads((folder / "scenario.json").read_bytes())
    for key in path[:-1]:
        target = target[key]
    target[path[-1]] = value
    (folder / "scenario.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["format"], 4, "format 4 is newer"),
        (["horizon"], 10**12, "horizon must be"),
        (["horizon"], 9000, "the horizon, the period"),
        (["horizn"], 1, "did you mean 'horizon'"),
        (["clock"], "4pm", "clock"),
        (["edges"], [[0, 3]], "edges"),
        (["travel_times"], [60, 60], "travel_times"),
        (["travel_times"], [[0, 1]], "travel_times"),
        (["travel_times"], [[0, 1, 0.5]], "travel_times"),
        (["regions"], [{"name": "a"}] * 2001, "number of regions"),
        (["regions", 1, "name"], None, r"regions\[1\].name"),
        (["regions", 0, "pos"], [1], "pos of region"),
        (["days", 0, "rides"], 7, "days list 207 rides"),
        (["days", 0, "rides"], 10**30, r"days\[0\].rides"),
        (["days", 1, "split"], "both", r"days\[1\].split"),
        (["demand", "period"], 0, "demand: period"),
        (["defaults"], {"delta": 2}, "defaults: delta"),
        (["arrays"], "../other.npz", "same folder"),
        (["arrays"], "other.npz", "other.npz is missing"),
    ],
)
def test_a_wrong_field_is_named(folder, path, value, message):
    edit(folder, path, value)
    with pytest.raises(ValueError, match=message):
        Scenario.load(folder)


def test_travel_times_stay_with_their_edges_when_those_are_edited(folder):
    edit(folder, ["edges"], [[2, 0], [1, 0]])
    assert list(Scenario.load(folder).graph.edges(data="travel_time")) == [(0, 1, 90), (0, 2, None)]
    edit(folder, ["edges"], [[0, 2]])
    assert list(Scenario.load(folder).graph.edges(data="travel_time")) == [(0, 2, None)]


def test_a_field_that_stands_twice_is_refused(folder):
    path = folder / "scenario.json"
    path.write_bytes(path.read_bytes().replace(b"{", b'{"horizon": 1,', 1))
    with pytest.raises(ValueError, match="'horizon' stands twice"):
        Scenario.load(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_save_the_json_in_its_own_way(folder, encoding):
    path = folder / "scenario.json"
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert plain(Scenario.load(folder)) == plain(city())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=5,
)
PATHS = [[key] for key in (*_storage._REQUIRED, *_storage._OPTIONAL)]
PATHS += [["regions", 0, "pos"], ["edges", 0], ["days", 0], ["days", 2, "name"]]
PATHS += [["defaults", "costs"], ["defaults", "fleet"], ["forecast", "period"]]


@settings(max_examples=300)
@given(path=st.sampled_from(PATHS), value=JSON)
def test_any_edit_loads_or_is_refused_by_name(folder, path, value):
    original = (folder / "scenario.json").read_bytes()
    edit(folder, path, value)
    try:
        outcome = Scenario.load(folder).horizon
    except ValueError as error:
        outcome = str(error).removeprefix(f"cannot load the scenario in {folder}")
    (folder / "scenario.json").write_bytes(original)
    assert outcome in (HORIZON, value) or path[0].removesuffix("s") in str(outcome)


@settings(max_examples=150)
@given(place=st.integers(0, 10**6), byte=st.integers(0, 255), cut=st.booleans())
@example(place=181, byte=1, cut=False)  # the length of a comment, which swallows the next array
def test_damaged_arrays_are_never_loaded_as_other_values(folder, place, byte, cut):
    [path] = folder.glob("*.npz")
    original = path.read_bytes()
    place = -1 - place % (len(original) - 1)
    path.write_bytes(original[:place] + bytes([byte]) + (b"" if cut else original[place:][1:]))
    try:
        outcome = plain(Scenario.load(folder))
    except ValueError as error:
        outcome = str(error)
    path.write_bytes(original)
    assert "arrays" in outcome if isinstance(outcome, str) else outcome == plain(city())
    assert plain(Scenario.load(folder)) == plain(city())  # so refusing every file would not pass


def test_damage_that_changes_no_value_is_no_reason_to_refuse(folder):
    [path] = folder.glob("*.npz")
    original = path.read_bytes()
    path.write_bytes(original[:10] + b"\x21\x21" + original[12:])  # the first entry's time of day
    found = plain(Scenario.load(folder))
    path.write_bytes(original)
    assert found == plain(city())


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("days_start", np.array([{}], object), "damaged"),
        ("days_reserved", np.array(["y"] * 400), "days_reserved.npy must hold numbers"),
        ("days_origin", np.full(400, 3), "origin"),
        ("demand_rates", np.full((3, 3), np.nan), "demand: rates"),
    ],
)
def test_a_wrong_array_is_named(folder, name, array, message):
    [path] = folder.glob("*.npz")
    with np.load(path) as arrays:
        changed = {**arrays, name: array}
    np.savez(path, **changed)
    with pytest.raises(ValueError, match=message):
        Scenario.load(folder)


def test_an_array_that_claims_a_huge_shape_is_refused(folder):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(next(folder.glob("*.npz")), "w") as archive:
        archive.writestr("demand_rates.npy", header.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        Scenario.load(folder)


@pytest.mark.parametrize("seed", range(3))
def test_an_unsmoothed_fit_has_the_days_counts_and_mean_durations(seed):
    trips = day(seed)
    length = trips.end - trips.start
    rates = fit_rates([trips], 4, HORIZON, 1200, smooth=False)
    durations = fit_durations([trips], 4, HORIZON, 1200, 16, smooth=False)
    for window, (low, high) in enumerate([(-1, 1200), (1200, 2400), (2400, 3000)]):
        for region in range(3):
            ours = (trips.start > low) & (trips.start <= high) & (trips.origin == region)
            assert rates[window, region] * (high - max(low, 0)) == pytest.approx(ours.sum())
            assert durations[window, region].mean() == pytest.approx(length[ours].mean())
    model = fit_demand([trips], 4, HORIZON, 1200, smooth=False)
    for route, (a, b) in enumerate(zip(model.origin, model.destination, strict=True)):
        ours = (trips.origin == a) & (trips.destination == b)
        assert model.shares[0, route] == pytest.approx(ours.sum() / (trips.origin == a).sum())
        assert model.durations[route].mean() == pytest.approx(length[ours].mean())


def test_smoothing_brings_thin_cells_nearer_the_truth():
    days = [day(seed, rides=30, regions=10) for seed in range(4)]
    raw, smooth = (fit_rates(days, 10, HORIZON, 300, smooth=flag) for flag in (False, True))
    truth = 30 / 10 / HORIZON
    assert (raw == 0).any()
    assert (smooth > 0).all()
    assert np.abs(smooth - truth).mean() < 0.6 * np.abs(raw - truth).mean()
    assert smooth.sum() == pytest.approx(raw.sum(), rel=0.03)


def test_a_meter_left_running_does_not_stretch_the_fit():
    start = np.zeros(400, int)
    trips = Trips(start, [86_000] + [600] * 399, start, start)
    longest = fit_durations([trips], 1, HORIZON, HORIZON, 64, smooth=False).max()
    assert longest == pytest.approx((4 * 3600 + 5.25 * 600) / 6.25)
