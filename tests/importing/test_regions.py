"""Regions from zones, tables and polygons, and which are adjacent."""

import itertools
import json
import struct
import tracemalloc
import zipfile

import networkx as nx
import polars as pl
import pyproj
import pytest
import shapefile

from bookahead_gym.importing import import_trips
from importing.stops import stop
from rides import rides

# Squares of 0.01 degrees at 60 north, by their south-west corner: three in a row, and an island.
SQUARES = {"west": 10.00, "middle": 10.01, "east": 10.02, "isle": 10.05}
LINE = {("middle", "west"), ("east", "middle"), ("east", "isle")}


def trips(*routes):
    rows = [(997 * index % 86_400, *ride) for index, ride in enumerate(routes)]
    return pl.DataFrame(rows, ["start", "origin", "destination", "duration"], orient="row")


LOOPS = trips(*[(name, name, 60) for name in SQUARES])


def ride_east(lon):
    ends = {"origin_lon": 10.005, "origin_lat": 60.005, "destination_lat": 60.005}
    return pl.DataFrame({"start": [0], "end": 600, "destination_lon": lon, **ends})


def edges_of(scenario):
    return {tuple(sorted(scenario.regions[end] for end in edge)) for edge in scenario.graph.edges}


def ring(west):
    return [(west, 60), (west, 60.01), (west + 0.01, 60.01), (west + 0.01, 60), (west, 60)]


@pytest.fixture
def geojson(write):
    features = [
        {
            "type": "Feature",
            "properties": {"size": 1, "title": name, "land": "off" if name == "isle" else "main"},
            "geometry": {"type": "Polygon", "coordinates": [ring(west)]},
        }
        for name, west in SQUARES.items()
    ]
    return write("map.geojson", json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.fixture
def zipped(tmp_path):
    project = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    with shapefile.Writer(tmp_path / "map") as writer:
        writer.field("title")
        for name, west in SQUARES.items():
            writer.record(name)
            writer.poly([[project(*point) for point in ring(west)]])
    with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
        archive.writestr("inner/map.prj", pyproj.CRS(32632).to_wkt("WKT1_ESRI"))
        for suffix in ("shp", "dbf"):
            archive.write(tmp_path / f"map.{suffix}", f"inner/map.{suffix}")
    return tmp_path / "map.zip"


@pytest.mark.parametrize("kind", ["geojson", "zipped"])
def test_polygons_give_adjacency_and_positions_in_km(request, kind):
    scenario, report = import_trips(LOOPS, regions=request.getfixturevalue(kind))
    assert edges_of(scenario) == LINE
    assert "The island with isle was joined to east (the nearest polygon)." in report.notes
    x = {data["name"]: data["pos"][0] for _, data in scenario.graph.nodes(data=True)}
    metres = pyproj.Geod(ellps="WGS84").inv(10.005, 60.005, 10.055, 60.005)[2]
    assert x["isle"] - x["west"] == pytest.approx(metres / 1000, rel=0.01)


def test_coordinates_are_placed_and_polygons_grouped(geojson):
    frame = pl.DataFrame(
        {
            "start": [0, 1, 2],
            "end": 60,
            "x": [10.015, 10.04, 0],
            "y": [60.005, 60.005, 0],
            "destination_lon": 10.055,
            "destination_lat": 60.005,
        }
    )
    columns = {"origin_lon": "x", "origin_lat": "y", "region": "land"}
    scenario, report = import_trips(frame, regions=geojson, columns=columns)
    [day] = scenario.days
    assert (scenario.regions, day.origin[0], day.destination[0]) == (("main", "off"), 0, 1)
    assert report.dropped == {"no coordinates": 1, "outside the regions": 1}


@pytest.mark.parametrize(
    "text",
    [
        "zone,region\nwest,A\nMiddle,B\neast,b\nfar,C\n",
        "Region;Zone\nA;west\nB;middle\nB;east\nC;far\n",
        "west\tA\nmiddle\tB\neast\tB\nfar\tC\n",
    ],
)
def test_a_table_groups_zones(write, text):
    scenario, report = import_trips(LOOPS, regions=write("table.csv", text))
    assert (scenario.regions, scenario.days[0].origin.tolist()) == (("A", "B", "C"), [0, 1, 1])
    assert report.dropped == {"outside the regions": 1}
    assert nx.is_connected(scenario.graph)


def test_a_table_takes_its_adjacency_from_the_zones_polygons(write, geojson):
    table = write("table.csv", "zone,region\nwest,B\nmiddle,C\neast,A\n")
    scenario, _ = import_trips(LOOPS, regions=table, polygons=geojson)
    assert edges_of(scenario) == {("B", "C"), ("A", "C")}


@pytest.mark.parametrize("text", ["a,b\nwest,isle\nEAST,middle\n", "west isle\neast middle\n"])
def test_an_edge_list_is_followed_and_its_islands_joined_by_the_shortest_rides(write, text):
    frame = trips(("west", "east", 900), ("isle", "middle", 200))
    scenario, report = import_trips(frame, edges=write("edges.txt", text))
    assert edges_of(scenario) == {("isle", "west"), ("east", "middle"), ("isle", "middle")}
    assert any("the shortest rides" in note for note in report.notes)


def test_short_rides_recover_a_grid():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5))
    hops = dict(nx.shortest_path_length(grid))
    frame = trips(*[(a, b, 60 + 300 * hops[a][b]) for a, b in itertools.product(grid, grid)])
    assert nx.utils.edges_equal(import_trips(frame).scenario.graph.edges, grid.edges)


@pytest.mark.parametrize(
    ("option", "name", "text", "cause"),
    [
        ("regions", "t.csv", "zone,region\nwest,A\nwest,B\n", "in both 'A' and 'B'"),
        ("regions", "t.csv", "zone\nwest\n", "two columns"),
        ("regions", "m.geojson", '{"type": "FeatureCollection", "feat', "not valid GeoJSON"),
        ("regions", "m.geojson", '{"type": "Topology"}', "not a GeoJSON FeatureCollection"),
        ("regions", "m.geojson", '{"type": "Feature", "geometry": null}', "no polygon"),
        ("regions", "m.json", '{"type": "Feature", "geometry": {"type": "Polygon"}}', "shape"),
        ("regions", "m.zip", "PK\x03\x04", "damaged zip"),
        ("polygons", "m.zip", "<html>", "HTML page"),
        ("edges", "e.csv", "from,to\n", "no pair"),
        ("edges", "e.csv", "west,east\nwest,eats\n", "'eats', which is not a region"),
    ],
)
def test_a_wrong_region_file_is_refused_with_its_cause(write, option, name, text, cause):
    with pytest.raises(ValueError, match=cause):
        import_trips(LOOPS, **{option: write(name, text)})


def test_a_geometry_collection_is_the_area_of_its_polygons(write, geojson):
    document = json.loads(geojson.read_text())
    west, _, _, isle = document["features"]
    point = {"type": "Point", "coordinates": [10, 60]}
    inner = {"type": "GeometryCollection", "geometries": [isle["geometry"]]}
    west["geometry"] = {
        "type": "GeometryCollection",
        "geometries": [point, west["geometry"], inner],
    }
    isle["geometry"] = point
    frame = ride_east(10.055)
    scenario, report = import_trips(frame, regions=write("all.json", json.dumps(document)))
    assert (scenario.regions, report.rows_kept) == (("west",), 1)
    assert "Features of all.json that have no area, left out: 1." in report.notes


@pytest.mark.parametrize(
    ("encoding", "cpg", "driver", "given"),
    [
        ("utf-8", "65001", 0, None),
        ("utf-8", None, 87, "cp1251"),
        ("iso8859-5", "88595", 0, None),
        ("cp1251", "ANSI 1251\r\n", 0, None),
        ("cp1251", None, 0xC9, None),
        ("cp866", None, 0x26, None),
        ("cp1251", "UTF-8", 0xC9, None),
        ("cp1251", "1252", 3, "cp1251"),
        ("cp1251", None, 87, None),
    ],
)
def test_a_shapefiles_names_are_read_in_its_code_page(tmp_path, encoding, cpg, driver, given):
    names = ("Запад", "Центр")
    with shapefile.Writer(tmp_path / "map", encoding=encoding) as writer:
        writer.field("name")
        for name, west in zip(names, SQUARES.values(), strict=False):
            writer.record(name)
            writer.poly([ring(west)])
    dbf = bytearray((tmp_path / "map.dbf").read_bytes())
    dbf[29] = driver
    (tmp_path / "map.dbf").write_bytes(dbf)
    (tmp_path / "map.cpg").write_text(cpg or "")
    frame = ride_east(10.015)
    if cpg in (None, "UTF-8") and not given:
        assert "--encoding" in stop(frame, regions=tmp_path / "map.shp")
        given = encoding
    assert (
        import_trips(frame, regions=tmp_path / "map.shp", encoding=given).scenario.regions == names
    )


def test_a_shapefile_in_metres_needs_its_projection(zipped):
    with pytest.raises(ValueError, match="names no projection"):
        import_trips(LOOPS, regions=zipped.with_suffix(".shp"))


def test_too_many_zones_are_refused():
    with pytest.raises(ValueError, match="at most 2,000 regions"):
        import_trips(trips(*[(zone, zone, 60) for zone in range(2001)]))


def test_a_small_geojson_takes_little_memory_and_a_huge_one_is_refused(geojson, monkeypatch):
    import_trips(LOOPS, regions=geojson)  # so that loading libraries is not counted
    tracemalloc.start()
    import_trips(LOOPS, regions=geojson)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**7
    monkeypatch.setattr("bookahead_gym.importing._tables.files.MAX_IN_MEMORY", 100)
    with pytest.raises(ValueError, match="limit of 100 bytes"):
        import_trips(LOOPS, regions=geojson)


@pytest.mark.parametrize("deleted", range(len(SQUARES)))
def test_a_deleted_record_takes_its_own_shape_with_it(tmp_path, deleted):
    with shapefile.Writer(tmp_path / "map") as writer:
        writer.field("name")
        for name, west in SQUARES.items():
            writer.record(name)
            writer.poly([ring(west)])
    dbf = bytearray((tmp_path / "map.dbf").read_bytes())
    header, record = struct.unpack("<HH", dbf[8:12])
    dbf[header + deleted * record] = ord("*")
    (tmp_path / "map.dbf").write_bytes(dbf)
    points = pl.concat(ride_east(west + 0.005) for west in SQUARES.values())
    points = points.with_columns(origin_lon="destination_lon")
    scenario, _ = import_trips(points, regions=tmp_path / "map.shp")
    assert [ride[3] for ride in rides(scenario)] == [
        n for i, n in enumerate(SQUARES) if i != deleted
    ]


def test_a_table_that_names_the_zones_otherwise_stops_the_import(write):
    table = write("table.csv", "zone,region\nwest,A\nMitte,A\nOst,B\nInsel,B\n")
    assert "most zones of --regions are in no row" in stop(LOOPS, regions=table)
