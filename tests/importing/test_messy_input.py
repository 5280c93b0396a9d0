"""Other spellings of a clean file give its rides; what cannot be used is counted or refused."""

import csv
import gzip
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym.importing import import_trips
from bookahead_gym.importing._tables import table
from importing.stops import settled, stop

NEW_YORK = ZoneInfo("America/New_York")
HEADER = ["tpep_pickup_datetime", "tpep_dropoff_datetime", "PULocationID", "DOLocationID", "note"]
MIDNIGHT = datetime(2023, 6, 14)
RIDES = [(5, 600, 74, 236), (43_199, 61, 236, 7), (43_260, 1500, 7, 74), (86_000, 900, 74, 74)]


def text_of(time=str, zone=str, header=HEADER, note="café", **dialect):
    stream = io.StringIO()
    writer = csv.writer(stream, **{"lineterminator": "\n", **dialect})
    writer.writerow(header)
    for start, length, origin, destination in RIDES:
        times = (time(MIDNIGHT + timedelta(seconds=s)) for s in (start, start + length))
        writer.writerow([*times, zone(origin), zone(destination), note])
    return stream.getvalue()


def rides_of(scenario):
    return [
        (start, end - start, int(scenario.regions[a]), int(scenario.regions[b]))
        for day in scenario.days
        for start, end, a, b in zip(day.start, day.end, day.origin, day.destination, strict=True)
    ]


def spelled(pattern):
    return text_of(time=lambda time: time.strftime(pattern))


def aware(time):
    return time.replace(tzinfo=NEW_YORK)


CLEAN = text_of()
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old line ends": text_of(lineterminator="\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": text_of(delimiter="\t"),
    "decimal commas": text_of(delimiter=";", zone=lambda zone: f"{zone},0"),
    "decimal points": text_of(zone=float),
    "quotes": text_of(quoting=csv.QUOTE_ALL, note='a,"b"\nc'),
    "spaces and case": text_of(header=[f" {name.upper().replace('_', ' ')} " for name in HEADER]),
    "terminal codes": text_of(note="\x1b[31mred\x1b[0m"),
    "full-width digits": CLEAN.replace("2023", "\uff12\uff10\uff12\uff13"),
    "title": 'Trips, by "zone"; June\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "wide rows": CLEAN.replace("café\n", "café,,\n"),
    "empty cells left out": CLEAN.replace(",café", ""),
    "am and pm": spelled("%m/%d/%Y %I:%M:%S %p"),
    "day first": spelled("%d.%m.%y %H:%M:%S"),
    "month names": spelled("%Y %b %d %I:%M:%S %p"),
    "written out": spelled("%A, %d %B %Y %H:%M:%S"),
    "fractions": spelled("%Y-%m-%dT%H:%M:%S.250"),
    "offsets": text_of(time=lambda time: aware(time).isoformat()),
    "spreadsheet days": text_of(time=lambda t: (t - datetime(1899, 12, 30)) / timedelta(1)),
}
IN_UTC = {
    "utc": text_of(time=lambda time: aware(time).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")),
    "unix": text_of(time=lambda time: aware(time).timestamp()),
    "unix milliseconds": text_of(time=lambda time: int(aware(time).timestamp() * 1000)),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_another_spelling_gives_the_same_rides(load, content):
    scenario, report = load(content)
    assert (rides_of(scenario), scenario.train_days) == (RIDES, ("2023-06-14",))
    assert (report.rows_read, report.dropped) == (4, {})


@pytest.mark.parametrize("content", IN_UTC.values(), ids=IN_UTC)
def test_times_in_utc_give_the_same_rides_once_that_is_confirmed(write, content):
    assert rides_of(settled(write("trips.csv", content), "--clock utc").scenario) == RIDES


def test_rows_are_whole_wherever_a_batch_ends(load, monkeypatch):
    for cells in (5, 10, 15):
        monkeypatch.setattr(table, "_BATCH_CELLS", cells)
        scenario, report = load(SAME["quotes"])
        assert (rides_of(scenario), report.rows_read) == (RIDES, 4)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_the_first_accent_may_lie_far_down_the_file(load, encoding):
    content = (
        "start,duration,origin,destination\n" + "1,600,Mill,Mill\n" * 20_000 + "1,600,Mill,Åsen"
    )
    assert load(content.encode(encoding)).scenario.regions == ("Mill", "Åsen")


@pytest.mark.parametrize(
    ("quoting", "row"),
    [
        (csv.QUOTE_ALL, '"2023-06-14 10:00:00","2023-06-14 10:0'),
        (csv.QUOTE_MINIMAL, '2023-06-14 10:00:00,2023-06-14 10:05:00,74,7,"caf'),
    ],
)
def test_a_quote_that_swallows_other_rows_is_refused_but_a_cut_off_last_row_is_not(
    load, quoting, row
):
    lines = text_of(quoting=quoting).splitlines()
    with pytest.raises(ValueError, match="leaves a quote open in line 3"):
        load("\n".join([*lines[:2], row, *lines[2:]]))
    assert set(rides_of(load("\n".join([*lines, row])).scenario)) >= set(RIDES)


def test_frames_and_files_of_different_types_go_together(tmp_path):
    frame = pl.read_csv(CLEAN.encode(), try_parse_dates=True)
    times, zones = pl.col(HEADER[:2]), pl.col(HEADER[2:4])
    in_utc = times.dt.replace_time_zone(NEW_YORK.key).dt.convert_time_zone("UTC")
    frame[0].with_columns(zones.cast(pl.Int32)).write_parquet(tmp_path / "a[1].parquet")
    frame[1].write_csv(tmp_path / "b.tsv", separator="\t")
    third = frame[2].with_columns(in_utc.dt.cast_time_unit("ns"), zones.cast(pl.Float32))
    fourth = frame[3].with_columns(zones.cast(pl.String).cast(pl.Categorical)).lazy()
    sources = [tmp_path / "a[1].parquet", tmp_path / "b.tsv", third, fourth]
    assert rides_of(settled(sources, "--accept hours").scenario) == RIDES


def test_a_pandas_frame_is_read():
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(io.StringIO(CLEAN), parse_dates=HEADER[:2])
    frame[HEADER[1]] = frame[HEADER[1]].dt.tz_localize(NEW_YORK.key)
    frame[HEADER[2]] = frame[HEADER[2]].astype("Int64")
    assert rides_of(import_trips(frame).scenario) == RIDES


@pytest.mark.parametrize(
    ("separator", "cells", "seconds"),
    [
        (",", ['"1,234"', "56"], [1234, 56]),
        (",", ["1.734", "560"], [2, 560]),
        (";", ["1.234", "56"], [1234, 56]),
        (";", ["1.234,6", "56,0"], [1235, 56]),
        (";", ["600,000", "56,000"], [600, 56]),
        (";", ["1 234", "0:01:05"], [1234, 65]),
    ],
)
def test_durations_may_have_marks_between_thousands(load, separator, cells, seconds):
    rows = [["start", "duration", "origin", "destination"]]
    rows += [[str(start), cell, "1", "1"] for start, cell in enumerate(cells)]
    scenario, _ = load("\n".join(map(separator.join, rows)))
    assert [ride[1] for ride in rides_of(scenario)] == seconds


def test_marks_that_may_be_decimal_are_settled_by_a_flag(write):
    file = write("trips.csv", "start;duration;origin;destination\n1;3,458;1;1\n2;1,200;1;1")
    assert "--decimal" in stop(file)
    assert [ride[1] for ride in rides_of(import_trips(file, decimal="point").scenario)] == [
        3458,
        1200,
    ]


def test_ambiguous_dates_name_the_flag_that_settles_them(load):
    content = "start,duration,origin,destination\n01/02/2024 10:00,60,1,2\n"
    with pytest.raises(ValueError, match=r"ambiguous in '01/02/2024'.*--date-order"):
        load(content)
    assert load(content, date_order="day-first").scenario.train_days == ("2024-02-01",)
    assert load(content, date_order="month-first").scenario.train_days == ("2024-01-02",)


def test_a_date_far_down_the_file_settles_the_order(load, monkeypatch):
    monkeypatch.setattr(table, "_BATCH_CELLS", 8)
    rows = ["01/02/2024 10:01,60,1,2"] * 9 + ["13/02/2024 10:01,60,1,2"]
    scenario, _ = load("\n".join(["start,duration,origin,destination", *rows]))
    assert scenario.train_days == ("2024-02-01", "2024-02-13")


def test_the_chicago_portals_own_form_is_read_month_first_and_says_so(load):
    scenario, report = load(
        "Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Pickup Community Area,"
        "Dropoff Community Area\n"
        '03/01/2022 01:15:00 PM,03/01/2022 01:30:00 PM,"1,020",8,32\n'
    )
    [(start, *rest)] = rides_of(scenario)
    assert (scenario.train_days, start // 900, rest) == (("2022-03-01",), 53, [1020, 8, 32])
    assert any("--date-order" in note for note in report.notes)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2023-06-14 10:00:00,2023-06-14 10:05:00,74,23", "cut off"),
        ("2023-06-14 10:00:00,2023-06-14 10:05:00,74,264,", "unknown zone"),
        ("2023-06-14 10:00:00,2023-06-14 10:05:00,74.5,7,", "unknown zone"),
        ("2023-06-14 10:00:00,2023-06-14 10:05:00,NA,7,", "unknown zone"),
        ("2023-06-14 10:00:00,2023-06-14 10:00:00,74,7,", "no length"),
        ("2023-06-14 10:00:00,2023-06-14 09:59:59,74,7,", "ends before it starts"),
        ("2023-06-14 10:00:00,9999-06-14 10:05:00,74,7,", "too long"),
        ("2009-01-01 00:00:00,2009-01-01 00:05:00,74,7,", "stray date"),
        ("0001-01-01 00:00:00,0001-01-01 00:05:00,74,7,", "stray date"),
        ("2023-02-30 10:00:00,2023-06-14 10:05:00,74,7,", "no readable time"),
        ("2023-06-14 10:00:00,,74,7,", "no end time"),
        ("2023-06-14 10:00:00,later,74,7,", "no readable time"),
        ("2023-03-12 02:30:00,2023-03-12 03:35:00,74,7,", "time skipped by a clock change"),
    ],
)
@pytest.mark.parametrize("place", [2, 5])
def test_an_unusable_row_is_dropped_and_counted(load, row, reason, place):
    lines = CLEAN.splitlines()
    lines.insert(place, row)
    scenario, report = load("\n".join(lines))
    assert (rides_of(scenario), report.rows_read, report.dropped) == (RIDES, 5, {reason: 1})


def test_times_past_any_calendar_are_dropped():
    times = pl.Series([1_700_000_000_000_000, 2**63 - 1, -(2**62)]).cast(pl.Datetime("us"))
    frame = pl.DataFrame({"start": times, "duration": 60, "origin": 1, "destination": 1})
    assert import_trips(frame, timezone="Asia/Tokyo").report.dropped == {"stray date": 2}


def parquet():
    stream = io.BytesIO()
    pl.read_csv(CLEAN.encode(), try_parse_dates=True).write_parquet(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "", "is empty"),
        ("a.csv", ",".join(HEADER), "no usable row"),
        ("a.csv", "\n<!DOCTYPE html><title>403</title>", "HTML page"),
        ("a.parquet", "<?xml version='1.0'?><Error/>", "error page"),
        ("a.parquet", "version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.parquet", CLEAN, "not a Parquet file"),
        ("a.parquet", parquet()[:-9], "cut-off Parquet"),
        ("a.parquet", parquet()[:40] + parquet()[-40:], "damaged"),
        ("a.csv.gz", SAME["gzip"][:-20], "cut-off or damaged gzip"),
        ("a.csv", np.random.default_rng(0).bytes(5000), "binary data"),
        ("a.xlsx", b"PK\x03\x04", "Excel"),
        ("a.csv", "start,origin,destination\n1,2,3", "no drop-off"),
        (
            "a.csv",
            "start,end,End,origin,destination\n1,2,3,4,5",
            "--column end=end or --column end=End",
        ),
        ("a.csv", "when,end,origin,destination\n1,2,3,4", "--column start=NAME"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_file_without_rides_is_refused_with_its_cause(load, name, content, cause):
    with pytest.raises(ValueError, match=cause):
        load(content, name)


@settings(max_examples=120)
@given(
    content=st.sampled_from([*SAME.values(), parquet()]),
    edits=st.lists(st.tuples(st.integers(0, 10_000), st.binary(max_size=3)), max_size=4),
)
def test_a_damaged_file_is_refused_or_its_counts_add_up(tmp_path, content, edits):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for place, new in edits:
        content[place % len(content) : place % len(content) + 2] = new
    (tmp_path / "trips").write_bytes(content)
    try:
        scenario, report = import_trips(tmp_path / "trips")
    except ValueError:
        return
    assert report.rows_kept == sum(map(len, scenario.days)) > 0
    assert report.rows_kept + sum(report.dropped.values()) == report.rows_read


def test_names_differ_in_neither_case_nor_code_page(load):
    content = "start,end,origin,destination\n1,900,Łódź,ŁÓDŹ \n".encode("cp1250")
    with pytest.raises(ValueError, match="--encoding"):
        load(content)
    assert load(content, encoding="cp1250").scenario.regions == ("Łódź",)
