"""Polygons from GeoJSON and shapefiles: reading them, and finding what lies in them."""

import io
import json
import re
import struct
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from bookahead_gym.importing._job import Job
from bookahead_gym.importing._tables.files import MAX_IN_MEMORY, members, open_file
from bookahead_gym.importing._tables.rows import is_encoding, text_encoding
from bookahead_gym.support.extras import require
from bookahead_gym.support.types import Array, Floats, Ints

KM_PER_DEGREE = 111.2
_MAX_POLYGONS = 200_000
_SHAPEFILE = (".shp", ".dbf", ".prj", ".cpg")
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError)  # what odd content raises

# Each feature's properties and geometry, and the projection that the geometries are in.
Features = tuple[list[dict[str, Any]], list[Any], str | None]


@dataclass(eq=False)
class Polygons:
    """Shapes in longitude and latitude, each with its properties."""

    name: str
    properties: list[dict[str, Any]]
    shapes: Array
    ids: Sequence[str | None] = ()  # each shape's zone, once `identify` has found them
    ids_are_zones: bool = False  # whether those are known to be the zones that the trips name

    def locate(self, lon: Floats, lat: Floats) -> Ints:
        """Return the index of the first polygon that holds each point, or -1."""
        found = np.full(len(lon), -1)
        order = np.argsort(lon)
        ordered = lon[order]
        shapely.prepare(self.shapes)
        for index, (west, south, east, north) in enumerate(shapely.bounds(self.shapes)):
            near = order[np.searchsorted(ordered, west) : np.searchsorted(ordered, east, "right")]
            near = near[(lat[near] >= south) & (lat[near] <= north) & (found[near] < 0)]
            found[near[shapely.intersects_xy(self.shapes[index], lon[near], lat[near])]] = index
        return found

    def merged(self, groups: Sequence[Sequence[int]]) -> Array:
        """Unite each list of polygon indices into one outline, in km from the map's middle."""
        shapes = [shapely.union_all(self.shapes[list(group)]) for group in groups]
        west, south, east, north = shapely.total_bounds(shapes)
        middle = np.array([west + east, south + north]) / 2
        scale = KM_PER_DEGREE * np.array([np.cos(np.radians(middle[1])), 1])
        return np.asarray(shapely.transform(shapes, lambda points: (points - middle) * scale))


def holds_polygons(path: Path) -> bool:
    """Return whether the file is meant to be GeoJSON or a shapefile, rather than a table."""
    if (file := open_file(path)).is_zip:
        return any(member.suffix in _SHAPEFILE for member in members(file))
    return file.begins_with(b"{") or file.suffix in (".shp", ".geojson", ".json", ".zip")


def read_polygons(path: Path, job: Job) -> Polygons:
    """Read a GeoJSON file or a shapefile, zipped or not, and convert it to degrees."""
    read = _shapefile if open_file(path).is_zip or path.suffix.lower() == ".shp" else _geojson
    properties, geometries, projection = read(path, job.encoding)
    if len(geometries) > _MAX_POLYGONS:
        raise ValueError(f"{path} has more than {_MAX_POLYGONS:,} polygons")
    kept, shapes = [], []
    for index, geometry in filter(lambda pair: pair[1], enumerate(geometries)):
        try:
            with np.errstate(invalid="ignore"):
                shape = shapely.geometry.shape(geometry)
            if shapely.get_dimensions(shape) == 2:
                is_mixed = shape.geom_type == "GeometryCollection"  # so only its areas are kept
                shapes.append(shapely.make_valid(shape).buffer(0) if is_mixed else shape)
                kept.append(properties[index])
        except (shapely.errors.ShapelyError, *_MALFORMED) as error:
            raise ValueError(f"{path}: feature {index + 1} has a broken shape ({error})") from None
    if not shapes:
        raise ValueError(f"{path} holds no polygon")
    array = np.array(shapes, object)
    if projection:
        convert = to_degrees(str(path), str(projection))
        array = shapely.transform(array, lambda points: np.column_stack(convert(*points.T)))
    if not (np.abs(shapely.get_coordinates(array)) <= (360, 90)).all():
        raise ValueError(f"{path} is not in degrees, and names no projection that fits it")
    if left_out := len(geometries) - len(shapes):
        job.notes.append(f"Features of {path.name} that have no area, left out: {left_out:,}.")
    return Polygons(path.name, kept, shapely.make_valid(array))


def _geojson(path: Path, code_page: str | None) -> Features:
    """Read the features of a GeoJSON file, which may be gzipped."""
    content = open_file(path).read()
    encoding = text_encoding(io.BytesIO(content), code_page)
    try:
        document = json.loads(content.decode(encoding or "utf-8"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid GeoJSON or a zipped shapefile: {error}") from None
    try:
        features = [document] if document["type"] == "Feature" else document["features"]
        properties = [
            ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
            for feature in features
        ]
        projection = (document.get("crs") or {}).get("properties", {}).get("name")
        geometries = [feature.get("geometry") for feature in features]
        return properties, geometries, projection
    except _MALFORMED:
        raise ValueError(f"{path} is JSON, but not a GeoJSON FeatureCollection") from None


def _shapefile(path: Path, code_page: str | None) -> Features:
    """Read the features of a shapefile, without those that are marked as deleted."""
    shapefile = require("shapefile", "data")
    parts = _shapefile_parts(path)
    if not {".shp", ".dbf"} <= set(parts):
        raise ValueError(f"{path} is not a whole shapefile, which has a .shp and a .dbf file")
    # A .cpg file names the code page, in spellings such as "UTF-8", "1251" or "ANSI 1251".
    stated = re.sub(r"^\D* (?=\d+$)", "", parts.get(".cpg", b"").decode("latin-1").strip())
    stated = re.sub(r"^8859-?(?=\d)", "iso8859-", stated)
    records_begin = int.from_bytes(parts[".dbf"][8:10], "little")
    text = io.BytesIO(parts[".dbf"][records_begin:].replace(b"\0", b" "))
    encoding = text_encoding(text, code_page or (stated if is_encoding(stated) else "cp1252"))
    try:
        with warnings.catch_warnings(action="ignore"):
            streams = {name: io.BytesIO(parts[f".{name}"]) for name in ("shp", "dbf")}
            reader = shapefile.Reader(**streams, encoding=encoding, encodingErrors="replace")
            # A deleted record is None here, and its shape is still in the file.
            records = list(map(reader.record, range(reader.numRecords)))
            shapes = [each.__geo_interface__ if each.points else None for each in reader.shapes()]
            kept = [(r, shape) for r, shape in zip(records, shapes, strict=True) if r is not None]
    except (shapefile.ShapefileException, struct.error, *_MALFORMED) as error:
        raise ValueError(f"{path} is a damaged shapefile ({error})") from None
    projection = parts.get(".prj", b"").decode("utf-8-sig", "replace")
    return [record.as_dict() for record, _ in kept], [shape for _, shape in kept], projection


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """Return the content of each of the files that make up a shapefile, by suffix."""
    if not (file := open_file(path)).is_zip:
        beside = (each for each in path.parent.iterdir() if each.stem == path.stem)
        return {p.suffix.lower(): p.read_bytes() for p in beside if p.suffix.lower() in _SHAPEFILE}
    inside = {PurePosixPath(each.name.lower()): each for each in members(file, MAX_IN_MEMORY)}
    layers = [name for name in inside if name.suffix == ".shp"]
    if len(layers) != 1:
        raise ValueError(f"{path} must hold one shapefile (.shp), but holds {len(layers)}")
    names = (layers[0].with_suffix(suffix) for suffix in _SHAPEFILE)
    return {name.suffix: inside[name].read() for name in names if name in inside}


@cache
def to_degrees(owner: str, projection: str) -> Any:
    """Return the function from a projection's x and y to longitude and latitude.

    `owner` names the file or the flag in the error for an unknown projection.
    """
    pyproj = require("pyproj", "data")
    try:
        return pyproj.Transformer.from_crs(projection, "OGC:CRS84", always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise ValueError(f"{owner} has an unknown projection: {projection!s:.80}") from None
