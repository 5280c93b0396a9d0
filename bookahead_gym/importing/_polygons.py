"""Polygons from GeoJSON and shapefiles: what lies in them, where they are, which touch."""

import codecs
import io
import json
import struct
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from bookahead_gym._extras import require
from bookahead_gym._types import Array, Floats, Ints
from bookahead_gym.importing._sniffing import sniff, unpacked

_KM_PER_DEGREE = 111.2
_TOUCHING = 0.002  # km; digitised borders leave slivers between neighbours
_MAX_POLYGONS = 200_000
_MAX_BYTES = 2**30

Features = tuple[list[dict[str, Any]], list[Any], str | None]  # properties, geometries, projection


@dataclass(frozen=True, eq=False)
class Polygons:
    """Shapes in longitude and latitude, each with its properties."""

    name: str
    properties: list[dict[str, Any]]
    shapes: Array

    def locate(self, lon: Floats, lat: Floats) -> Ints:
        """The first polygon that holds each point, or -1."""
        shapely = require("shapely", "data")
        found = np.full(len(lon), -1)
        order = np.argsort(lon)
        ordered = lon[order]
        shapely.prepare(self.shapes)
        for index, (west, south, east, north) in enumerate(shapely.bounds(self.shapes)):
            near = order[np.searchsorted(ordered, west) : np.searchsorted(ordered, east, "right")]
            near = near[(lat[near] >= south) & (lat[near] <= north) & (found[near] < 0)]
            found[near[shapely.intersects_xy(self.shapes[index], lon[near], lat[near])]] = index
        return found

    def merged(self, members: Sequence[Sequence[int]]) -> "Outlines":
        """One outline for each list of polygons, in km east and north of their middle."""
        shapely = require("shapely", "data")
        shapes = [shapely.union_all(self.shapes[list(member)]) for member in members]
        west, south, east, north = shapely.total_bounds(shapes)
        middle = np.array([west + east, south + north]) / 2
        scale = _KM_PER_DEGREE * np.array([np.cos(np.radians(middle[1])), 1])
        return Outlines(shapely.transform(shapes, lambda points: (points - middle) * scale))


@dataclass(frozen=True, eq=False)
class Outlines:
    """A shape for each region, in km. It is empty where the region has no polygon."""

    shapes: Array

    def centres(self) -> list[tuple[float, float] | None]:
        """Each region's centroid."""
        points = (shape.centroid for shape in self.shapes)
        return [None if p.is_empty else (round(p.x, 3), round(p.y, 3)) for p in points]

    def touching(self) -> list[tuple[int, int]]:
        """The pairs that share a border or a corner."""
        pairs = self._tree.query(self.shapes, "dwithin", _TOUCHING)
        return [(a, b) for a, b in pairs.T.tolist() if a < b]

    def nearest(self, these: Sequence[int], those: Sequence[int]) -> tuple[int, int] | None:
        """The closest pair of one of `these` and one of `those`, if both have shapes."""
        tree = require("shapely", "data").STRtree(self.shapes[list(those)])
        pairs, gaps = tree.query_nearest(self.shapes[list(these)], return_distance=True)
        if not len(gaps):
            return None
        this, that = pairs[:, gaps.argmin()]
        return these[this], those[that]

    @cached_property
    def _tree(self) -> Any:
        return require("shapely", "data").STRtree(self.shapes)


def holds_polygons(path: Path) -> bool:
    """Whether the file is meant to be GeoJSON or a shapefile, rather than a table."""
    named_so = path.suffix.lower() in (".shp", ".geojson", ".json", ".zip")
    return sniff(path) in ("json", "zip") or named_so


def read_polygons(path: Path) -> Polygons:
    """The polygons of a GeoJSON file or a shapefile, zipped or not."""
    shapely = require("shapely", "data")
    zipped = sniff(path) == "zip"
    read = _shapefile if zipped or path.suffix.lower() == ".shp" else _geojson
    properties, geometries, projection = read(path)
    if len(geometries) > _MAX_POLYGONS:
        raise ValueError(f"{path} has more than {_MAX_POLYGONS:,} polygons")
    kept, shapes = [], []
    for index, geometry in enumerate(geometries):
        try:
            if geometry is not None and geometry["type"] in ("Polygon", "MultiPolygon"):
                with np.errstate(invalid="ignore"):
                    shapes.append(shapely.geometry.shape(geometry))
                kept.append(properties[index])
        except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError) as error:
            raise ValueError(f"{path}: feature {index + 1} has a broken shape ({error})") from None
    if not shapes:
        raise ValueError(f"{path} holds no polygon")
    array = np.array(shapes, object)
    if projection:
        array = _to_degrees(path, array, projection)
    if not (np.abs(shapely.get_coordinates(array)) <= (360, 90)).all():
        raise ValueError(
            f"{path} is not in longitude and latitude, and names no projection that fits it "
            "(a .prj file, or GeoJSON's crs)"
        )
    return Polygons(path.name, kept, shapely.make_valid(array))


def _geojson(path: Path) -> Features:
    with unpacked(path) as stream:
        content = stream.read(_MAX_BYTES)
    try:
        try:
            document = json.loads(content)
        except UnicodeDecodeError:
            document = json.loads(content.decode("cp1252", "replace"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid GeoJSON or a zipped shapefile: {error}") from None
    try:
        features = [document] if document["type"] == "Feature" else document["features"]
        properties = [
            ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
            for feature in features
        ]
        projection = (document.get("crs") or {}).get("properties", {}).get("name")
        return properties, [feature.get("geometry") for feature in features], projection
    except (TypeError, KeyError, AttributeError):
        raise ValueError(f"{path} is JSON, but not a GeoJSON FeatureCollection") from None


def _shapefile(path: Path) -> Features:
    shapefile = require("shapefile", "data")
    parts = _shapefile_parts(path)
    for suffix in (".shp", ".dbf"):
        if suffix not in parts:
            raise ValueError(f"{path} is not a whole shapefile: there is no {suffix} file")
    try:
        page = parts.get(".cpg", b"utf-8").decode("ascii").strip()
        encoding = codecs.lookup(page).name
    except (LookupError, ValueError):
        encoding = "cp1252"
    try:
        with warnings.catch_warnings(action="ignore"):
            streams = {name: io.BytesIO(parts[f".{name}"]) for name in ("shp", "dbf")}
            reader = shapefile.Reader(**streams, encoding=encoding, encodingErrors="replace")
            properties = [record.as_dict() for record in reader.records()]
            shapes = [each.__geo_interface__ if each.points else None for each in reader.shapes()]
    except (shapefile.ShapefileException, struct.error, ValueError, LookupError) as error:
        raise ValueError(f"{path} is a damaged shapefile ({error})") from None
    if len(shapes) != len(properties):
        raise ValueError(f"{path} has {len(shapes)} shapes, but {len(properties)} records")
    return properties, shapes, parts.get(".prj", b"").decode("utf-8-sig", "replace")


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """The content of each of the shapefile's files, by suffix."""
    suffixes = (".shp", ".dbf", ".prj", ".cpg")
    if not zipfile.is_zipfile(path) and path.suffix.lower() == ".shp":
        beside = (each for each in path.parent.iterdir() if each.stem == path.stem)
        return {p.suffix.lower(): p.read_bytes() for p in beside if p.suffix.lower() in suffixes}
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(each.filename.lower()): each for each in archive.infolist()}
            layers = [p for p in members if p.suffix == ".shp" and not p.name.startswith("._")]
            if len(layers) != 1:
                raise ValueError(f"{path} must hold one shapefile (.shp), but holds {len(layers)}")
            found = {s: members[p] for s in suffixes if (p := layers[0].with_suffix(s)) in members}
            if sum(member.file_size for member in found.values()) > _MAX_BYTES:
                raise ValueError(f"{path} unpacks to more than {_MAX_BYTES:,} bytes")
            return {suffix: archive.read(member) for suffix, member in found.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} is a cut-off or damaged zip file ({error})") from None


def _to_degrees(path: Path, shapes: Array, projection: str) -> Array:
    pyproj, shapely = require("pyproj", "data"), require("shapely", "data")
    try:
        transformer = pyproj.Transformer.from_crs(projection, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(f"{path} has an unknown projection: {projection!s:.80}") from None
    return np.asarray(
        shapely.transform(shapes, lambda points: np.column_stack(transformer.transform(*points.T)))
    )
