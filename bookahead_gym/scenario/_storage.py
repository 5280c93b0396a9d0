"""Saving and loading a scenario's folder: `scenario.json`, and the `.npz` file that it names.

The arrays' file is named after its content, and the JSON (the manifest) is replaced last, in one
step. So the folder holds a whole scenario at every moment of a save. `docs/scenario-format.md`
describes both files.
"""

import hashlib
import json
import os
import re
import reprlib
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from bookahead_gym.scenario._bookings import Bookings
from bookahead_gym.scenario._counts import CELL_COLUMNS, ROUTE_COLUMNS, Counts
from bookahead_gym.scenario._demand import DemandModel
from bookahead_gym.scenario._limits import (
    MAX_HORIZON,
    MAX_RECORDED_RIDES,
    MAX_REGIONS,
    MAX_RIDES,
    MAX_TABLE,
)
from bookahead_gym.scenario._trips import Trips
from bookahead_gym.support import checks
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.types import Array

S = TypeVar("S")
Fields = Mapping[str, Any]  # of a `Scenario`, by name

FORMAT = 3  # 2 added days of counts, and 3 bookings; a scenario takes the lowest that it can
MANIFEST = "scenario.json"

_ARRAYS_NAME = re.compile(r"arrays-[0-9a-f]{12}\.npz")
_REQUIRED = ("format", "horizon", "regions", "edges", "demand", "arrays")
_TEXTS = ("name", "description", "clock")
_OPTIONAL = (*_TEXTS, "defaults", "forecast", "travel_times", "days", "counts", "bookings")
_MODEL_ARRAYS = [field.name for field in fields(DemandModel) if field.name != "period"]
_BOOKING_ARRAYS = [field.name for field in fields(Bookings) if field.name != "period"]
_DAY_ARRAYS = {
    "start": np.int32,
    "end": np.int32,
    "origin": np.int16,
    "destination": np.int16,
    "reserved": np.bool_,
    "booked_at": np.int64,
}
_MEMBERS = {f"{role}_{name}.npy" for role in ("demand", "forecast") for name in _MODEL_ARRAYS}
_MEMBERS |= {f"bookings_{name}.npy" for name in _BOOKING_ARRAYS}
_MEMBERS |= {f"days_{name}.npy" for name in _DAY_ARRAYS}
_MEMBERS |= {f"counts_{name}.npy" for name in (*CELL_COLUMNS, *ROUTE_COLUMNS)}


def write_scenario(scenario: Fields, folder: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Save a scenario's fields into `folder`, and leave the other files there alone."""
    folder = Path(folder).expanduser()
    check_destination(folder, overwrite=overwrite)
    arrays = _collect_arrays(scenario)
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(f"{name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    arrays_name = f"arrays-{digest.hexdigest()[:12]}.npz"
    manifest = _format_manifest(_make_manifest(scenario, arrays_name))
    try:
        with atomic_path(folder / arrays_name) as draft:
            _write_arrays(draft, arrays)
        write_text(folder / MANIFEST, manifest)
    finally:
        _remove_unused_arrays(folder)


def check_destination(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder that a save could not write, or would lose a scenario in."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file, and a scenario needs a folder")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"cannot write in the folder {nearest}")
    if (folder / MANIFEST).exists() and not overwrite:
        raise FileExistsError(
            f"{folder} already holds a scenario; use --overwrite (overwrite=True) to replace it"
        )


def read_scenario(folder: Path, build: Callable[..., S]) -> S:
    """Call `build` with a folder's fields. A fault in them is a ValueError that names the field."""
    try:
        manifest = _read_manifest(folder / MANIFEST)
        # The manifest is checked first, since the arrays may take long to read.
        graph, days = _read_graph(manifest), _day_entries(manifest)
        checks.whole("horizon", manifest["horizon"], 1, MAX_HORIZON)
        arrays = _read_arrays(folder, manifest["arrays"])
        forecast, counts, bookings = map(manifest.get, ("forecast", "counts", "bookings"))
        return build(
            graph=graph,
            demand=_read_model("demand", manifest["demand"], arrays),
            horizon=manifest["horizon"],
            forecast=None if forecast is None else _read_model("forecast", forecast, arrays),
            bookings=None if bookings is None else _read_bookings(bookings, arrays),
            days=_read_days(days, arrays) if counts is None else _read_counts(counts, days, arrays),
            test_days=[day["name"] for day in days if day["split"] == "test"],
            defaults=manifest.get("defaults", {}),
            name=manifest.get("name", folder.name),
            description=manifest.get("description", ""),
            clock=manifest.get("clock", "00:00"),
        )
    except ValueError as error:
        raise ValueError(f"cannot load the scenario in {folder}: {error}") from None


def _make_manifest(scenario: Fields, arrays_name: str) -> dict[str, Any]:
    splits = dict.fromkeys(scenario["test_days"], "test")
    times = nx.get_edge_attributes(scenario["graph"], "travel_time")
    timed = [(*edge, seconds) for edge, seconds in times.items()]
    counted, bookings = _counted(scenario), scenario["bookings"]
    return {
        "format": 3 if bookings else 2 if counted else 1,
        **{name: scenario[name] for name in (*_TEXTS, "horizon", "defaults")},
        "arrays": arrays_name,
        "demand": {"period": scenario["demand"].period},
        "forecast": scenario["forecast"] and {"period": scenario["forecast"].period},
        **({"counts": {"period": counted[0].period}} if counted else {}),
        **({"bookings": {"period": bookings.period}} if bookings else {}),
        "regions": [data for _, data in scenario["graph"].nodes(data=True)],
        "edges": list(scenario["graph"].edges),
        **({"travel_times": timed} if timed else {}),
        "days": [
            {"name": day.name, "split": splits.get(day.name, "train"), "rides": len(day)}
            | ({"cells": len(day.rides)} if counted else {})
            for day in scenario["days"]
        ],
    }


def _counted(scenario: Fields) -> list[Counts]:
    return [day for day in scenario["days"] if isinstance(day, Counts)]


def _format_manifest(manifest: Mapping[str, Any]) -> str:
    """Return the manifest as JSON with a line for each field, region and day, for hand edits."""

    def text(value: object) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n    " + ",\n    ".join(map(text, value)) + "\n  ]"
        # A name taken from a file's may hold lone surrogates, which only escapes can store.
        return json.dumps(value, ensure_ascii=False).encode(errors="backslashreplace").decode()

    return "{\n" + ",\n".join(f'  "{key}": {text(v)}' for key, v in manifest.items()) + "\n}\n"


def _collect_arrays(scenario: Fields) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for role, model in (("demand", scenario["demand"]), ("forecast", scenario["forecast"])):
        if model is not None:
            arrays |= {f"{role}_{name}": getattr(model, name) for name in _MODEL_ARRAYS}
    for name in _BOOKING_ARRAYS:
        if (array := getattr(scenario["bookings"], name, None)) is not None:
            arrays[f"bookings_{name}"] = array
    if counted := _counted(scenario):
        for name in CELL_COLUMNS:
            arrays[f"counts_{name}"] = np.concatenate([getattr(day, name) for day in counted])
        return arrays | {f"counts_{name}": getattr(counted[0], name) for name in ROUTE_COLUMNS}
    for name, dtype in _DAY_ARRAYS.items():
        columns = [getattr(day, name) for day in scenario["days"]]
        if columns and columns[0] is not None:
            arrays[f"days_{name}"] = np.concatenate(columns, dtype=dtype, casting="same_kind")
    return arrays


def _remove_unused_arrays(folder: Path) -> None:
    """Remove the old arrays after a save, and the new ones after a failed one."""
    try:
        used = _read_manifest(folder / MANIFEST)["arrays"]
    except (OSError, ValueError):
        return
    ours = [path.name for path in folder.iterdir() if _ARRAYS_NAME.fullmatch(path.name)]
    if used in ours:
        for name in set(ours) - {used}:
            (folder / name).unlink()


def _write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    """Write as `np.savez_compressed` does, but at the fastest level of compression."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        # Given bytes, it detects UTF-16 and a byte-order mark.
        manifest = json.loads(path.read_bytes(), object_pairs_hook=_refuse_repeated_keys)
    except UnicodeDecodeError:
        raise ValueError(f"{MANIFEST} is not Unicode text; save it as UTF-8") from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{MANIFEST} is not valid JSON: {error}") from None
    if not isinstance(manifest, dict):
        raise ValueError(f"{MANIFEST} must hold an object")
    version = checks.whole("format", manifest.get("format"), 1)
    if version > FORMAT:
        raise ValueError(f"format {version} is newer than {FORMAT}; upgrade bookahead-gym")
    _check_keys(MANIFEST, manifest, _REQUIRED, _OPTIONAL)
    return manifest


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the field {key!r} stands twice in {MANIFEST}")
    return result


def _check_keys(
    where: str, entry: object, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be an object with {', '.join(required)}")
    checks.known_names(f"field in {where}", entry, required + optional)
    for key in required:
        if key not in entry:
            raise ValueError(f"{where} lacks the field {key!r}")


def _named_entries(
    manifest: Mapping[str, Any], key: str, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> list[dict[str, Any]]:
    """Return the manifest's list under `key`, checked to hold objects that have a name."""
    entries = manifest.get(key, [])
    if not isinstance(entries, list):
        raise ValueError(f"{key} must be a list")
    for index, entry in enumerate(entries):
        _check_keys(f"{key}[{index}]", entry, required, optional)
        if not isinstance(entry["name"], str):
            raise ValueError(f"{key}[{index}].name must be text, not {reprlib.repr(entry['name'])}")
    return entries


def _day_entries(manifest: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the manifest's days. The last of their sizes is their number of rows in the arrays."""
    sizes: tuple[str, ...] = ("rides",)
    if manifest.get("counts") is not None:
        _check_keys("counts", manifest["counts"], ("period",))
        sizes = ("rides", "cells")
    entries = _named_entries(manifest, "days", ("name", "split", *sizes))
    for index, entry in enumerate(entries):
        checks.one_of(f"days[{index}].split", entry["split"], ("train", "test"))
        for key in sizes:
            entry[key] = checks.whole(f"days[{index}].{key}", entry[key], 0, MAX_RIDES)
    total = sum(entry[sizes[-1]] for entry in entries)
    checks.whole(f"the {sizes[-1]} of all days", total, 0, MAX_RECORDED_RIDES)
    return entries


def _read_arrays(folder: Path, name: object) -> dict[str, Array]:
    if not isinstance(name, str) or Path(name).name != name:
        raise ValueError(f"arrays must name a file in the same folder, not {name!r}")
    with _naming_damage(name), zipfile.ZipFile(folder / name) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        if any(member.comment for member in archive.infolist()):  # which may hide later members
            raise ValueError("its list of arrays is broken")
        checks.known_names("array", sizes, sorted(_MEMBERS))
        if max(sizes.values(), default=0) > 8 * max(MAX_TABLE, MAX_RECORDED_RIDES) + 1024:
            raise ValueError("an array is larger than any scenario's")
    # Each array is copied when it is checked.
    checks.memory(f"the arrays in {name}", 2 * sum(sizes.values()), "use a larger machine")
    arrays = {}
    with _naming_damage(name), zipfile.ZipFile(folder / name) as archive:
        for member in sizes:
            with archive.open(member) as stream:
                array = np.lib.format.read_array(stream, allow_pickle=False)
            if array.dtype.kind not in "biuf":
                raise ValueError(f"{member} must hold numbers, not {array.dtype}")
            arrays[member.removesuffix(".npy")] = array
    return arrays


@contextmanager
def _naming_damage(name: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading the arrays' file into a ValueError that names it."""
    try:
        yield
    except FileNotFoundError:
        raise ValueError(f"arrays: the file {name} is missing") from None
    except PermissionError:
        raise
    except Exception as error:  # zipfile, zlib and numpy's header parser raise a dozen kinds
        raise ValueError(f"arrays: the file {name} is damaged ({error})") from None


def _read_graph(manifest: Mapping[str, Any]) -> nx.Graph:
    regions = _named_entries(manifest, "regions", ("name",), ("pos",))
    checks.whole("the number of regions", len(regions), 1, MAX_REGIONS)
    graph = nx.Graph()
    graph.add_nodes_from(enumerate(regions))
    if manifest["edges"] != []:
        edges = checks.numbers("edges", manifest["edges"], 2)
        if edges.shape[1] != 2:
            raise ValueError("edges must be pairs of region numbers")
        pairs = checks.wholes("edges", edges.ravel(), 0, len(regions) - 1).reshape(-1, 2)
        graph.add_edges_from(pairs.tolist())
    if manifest.get("travel_times", []) != []:
        timed = checks.numbers("travel_times", manifest["travel_times"], 2)
        if timed.shape[1] != 3:
            raise ValueError("each of travel_times must be two region numbers and seconds")
        rows = checks.wholes("travel_times", timed.ravel(), 0, MAX_HORIZON).reshape(-1, 3)
        # The time of an edge that the user has deleted from `edges` is ignored.
        times = {(a, b): seconds for a, b, seconds in rows.tolist()}
        nx.set_edge_attributes(graph, times, "travel_time")
    return graph


def _array(arrays: Mapping[str, Array], name: str) -> Array:
    if name not in arrays:
        raise ValueError(f"arrays: {name} is missing")
    return arrays[name]


def _read_model(role: str, entry: Any, arrays: Mapping[str, Array]) -> DemandModel:
    _check_keys(role, entry, ("period",))
    columns = {name: _array(arrays, f"{role}_{name}") for name in _MODEL_ARRAYS}
    try:
        return DemandModel(period=entry["period"], **columns)
    except ValueError as error:
        raise ValueError(f"{role}: {error}") from None


def _read_bookings(entry: Any, arrays: Mapping[str, Array]) -> Bookings:
    _check_keys("bookings", entry, ("period",))
    needed = {name: _array(arrays, f"bookings_{name}") for name in _BOOKING_ARRAYS[:3]}
    optional: Fields = {name: arrays.get(f"bookings_{name}") for name in _BOOKING_ARRAYS[3:]}
    return Bookings(period=entry["period"], **needed, **optional)


def _split_by_day(
    arrays: Mapping[str, Array], name: str, entries: list[dict[str, Any]], rows: str
) -> list[Array]:
    """Cut an array into a part for each day, whose entry gives its length under `rows`."""
    column, sizes = _array(arrays, name), [entry[rows] for entry in entries]
    if column.shape != (sum(sizes),):
        raise ValueError(f"days list {sum(sizes)} {rows}, but {name} has {column.size}")
    return np.split(column, np.cumsum(sizes, dtype=np.int64)[:-1])


def _read_days(entries: list[dict[str, Any]], arrays: Mapping[str, Array]) -> list[Trips]:
    if not entries:
        return []
    columns = {
        name: _split_by_day(arrays, f"days_{name}", entries, "rides")
        for name in _DAY_ARRAYS
        if name not in ("reserved", "booked_at") or f"days_{name}" in arrays
    }
    try:
        return [
            Trips(name=entry["name"], **{name: parts[index] for name, parts in columns.items()})
            for index, entry in enumerate(entries)
        ]
    except ValueError as error:
        raise ValueError(f"days: {error}") from None


def _read_counts(
    counts: Any, entries: list[dict[str, Any]], arrays: Mapping[str, Array]
) -> list[Counts]:
    period = checks.whole("counts: period", counts["period"], 1, MAX_HORIZON)
    routes = {name: _array(arrays, f"counts_{name}") for name in ROUTE_COLUMNS}
    columns = {n: _split_by_day(arrays, f"counts_{n}", entries, "cells") for n in CELL_COLUMNS}
    days = []
    for index, entry in enumerate(entries):
        cells = {name: parts[index] for name, parts in columns.items()}
        if (rides := cells["rides"].sum()) != entry["rides"]:
            raise ValueError(f"days[{index}].rides must be {rides}, the sum of its counts")
        days.append(Counts(name=entry["name"], period=period, **cells, **routes))
    return days
