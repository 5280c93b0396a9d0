"""Zip files, workbooks, and several files of which one has no usable row."""

import gzip
import io
import zipfile
from datetime import date, time, timedelta

import openpyxl
import polars as pl
import pytest

from bookahead_gym.importing import import_trips
from bookahead_gym.importing._tables import files
from importing.stops import settled, stop
from rides import rides, times

HEADER = "start,duration,origin,destination\n"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def test_a_zip_gives_each_of_its_tables_of_trips_once(load):
    parquet = io.BytesIO()
    pl.read_csv(f"{HEADER}3,300,a,b".encode()).write_parquet(parquet)
    members = {
        "may/a.csv": f"{HEADER}1,100,a,b",
        "may/b.csv.gz": gzip.compress(f"{HEADER}2,200,a,b".encode()),
        "c.parquet": parquet.getvalue(),
        "old/a.csv": f"{HEADER}1,100,a,b",
        "stations.csv": "id,name\n1,Mill",
        "__MACOSX/may/._a.csv": b"\0\5\x16\7",
        "terms.pdf": "%PDF",
    }
    scenario, report = load(zipped(members), "trips.zip")
    assert times(scenario) == [(1, 100), (2, 200), (3, 300)]
    assert report.dropped == {"in another file too": 1}
    assert "trips.zip:stations.csv holds no trips, and was left out." in report.notes


def test_a_zipped_table_that_may_hold_trips_is_not_left_out_in_silence(write):
    members = {"a.csv": f"{HEADER}1,100,a,b", "b.csv": "Zeit,von,nach\n2024-05-06 08:00,a,b"}
    file = write("trips.zip", zipped(members))
    assert "trips.zip:b.csv: it has no column for the start" in stop(file)
    assert times(settled(file, "--accept other-tables").scenario) == [(1, 100)]


def test_a_workbook_gives_its_sheets_with_their_dates_and_times(tmp_path):
    book = openpyxl.Workbook()
    for sheet, day in ((book.active, 6), (book.create_sheet("next"), 7)):
        sheet.append(["Rides in May"])
        sheet.append(["Date", "Time", "From", "To", "Duration", "Remark"])
        sheet.append([date(2024, 5, day), time(8, 5, 10), 74, "Åsen", timedelta(minutes=12)])
    book.create_sheet("empty")
    book.save(tmp_path / "trips.xlsx")
    scenario, report = import_trips(tmp_path / "trips.xlsx", encoding="cp1251")
    assert rides(scenario) == [(f"2024-05-0{day}", 29110, 720, "74", "Åsen") for day in (6, 7)]
    assert report.warnings == ()


ROWS = (HEADER + "1,100,a,b\n" * 20_000).encode()


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(ROWS),
        zipped({"a.csv": ROWS}),
        zipped({f"{n}.csv.gz": gzip.compress(ROWS[:50_000]) for n in range(9)}),
        zipped({"xl/workbook.xml": ROWS}),
    ],
    ids=["gzip", "zip", "gzip in zip", "workbook"],
)
@pytest.mark.parametrize("option", ["sources", "regions"])
def test_an_archive_that_unpacks_past_the_limit_is_refused(write, monkeypatch, content, option):
    monkeypatch.setattr(files, "_SMALL", 100_000)
    arguments = {"sources": write("a.csv", f"{HEADER}1,100,a,b"), option: write("bomb", content)}
    with pytest.raises(ValueError, match=r"bomb.* unpacks past its limit of [0-9,]+ bytes"):
        import_trips(**arguments)


def test_a_small_archive_may_pack_very_well(load):
    assert load(gzip.compress(ROWS)).report.rows_kept == 20_000


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"a.pdf": "%PDF"}, "holds no table"),
        ({"a.zip": zipped({"a.csv": HEADER})}, "archive in an archive"),
        ({"a.csv": "x,y\na,b"}, "a.csv: it has no column for the start"),
        ({"xl/workbook.xml": "<"}, "damaged Excel workbook"),
    ],
)
def test_an_archive_without_trips_is_refused_with_its_cause(load, members, cause):
    with pytest.raises(ValueError, match=cause):
        load(zipped(members))


def test_a_file_with_no_usable_row_is_named_and_the_others_are_kept(write):
    good = write("good.csv", f"{HEADER}1,100,a,b")
    scenario, report = import_trips([write("bare.csv", HEADER), good])
    assert times(scenario) == [(1, 100)]
    assert "bare.csv has no usable row, only a header." in report.notes
    assert "bad.csv: of 3 rows, dropped: 3 no length" in stop(
        [write("bad.csv", HEADER + "5,0,a,b\n" * 3), good]
    )


def test_a_file_that_the_filters_empty_gets_only_a_note(write):
    paths = [write("late.csv", f"{HEADER}9000,100,a,b"), write("early.csv", f"{HEADER}1,100,a,b")]
    report = import_trips(paths, hours="0-1").report
    assert report.warnings == ()
    assert "No row of late.csv was kept." in report.notes


def test_a_file_with_no_header_keeps_its_first_row(load):
    content = "2024-05-06 08:00:05,,600,a,b\n2024-05-06 08:30:11,x,900,b,a\n"
    with pytest.raises(ValueError, match=r"no header.*'3: 600'.*--column start=NUMBER"):
        load(content)
    columns = {"start": "1", "duration": "3", "origin": "4", "destination": "5"}
    assert times(load(content, columns=columns).scenario) == [(28805, 600), (30611, 900)]


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_that_is_damaged_anywhere_is_refused_by_name(write, method):
    stream, text = io.BytesIO(), HEADER + "".join(f"{n * 97},600,a,b\n" for n in range(30))
    with zipfile.ZipFile(stream, "w", method) as archive:
        archive.writestr("a.csv", text)
    for place in range(len(stream.getvalue())):
        damaged = bytearray(stream.getvalue())
        damaged[place] ^= 0x55
        file = write("trips.zip", damaged)
        try:
            outcome = [member.read().decode() for member in files.members(files.open_file(file))]
        except ValueError as error:
            outcome = str(error)
        assert outcome in ([text], []) or "trips.zip" in outcome


def test_styled_cells_far_from_the_data_are_no_part_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.strip().split(","))
    book.active.append([7, 600, "a", "b"])
    for corner in ("XFD1", "A20000"):
        book.active[corner].fill = openpyxl.styles.PatternFill("solid", fgColor="FFFF00")
    book.active["XFD20000"] = "a remark"
    book.save(tmp_path / "trips.xlsx")
    scenario, report = import_trips(tmp_path / "trips.xlsx")
    assert (times(scenario), report.rows_read) == ([(7, 600)], 1)
