"""Rows of text from files. Encodings are left to chardet, and separators to CleverCSV."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO

from bookahead_gym.importing._tables.files import MAX_IN_MEMORY, File, members
from bookahead_gym.support.extras import require

CELL_BREAK = "\x1f"  # stands between the cells of a row that is kept as one string
MAX_COLUMNS = 1000  # further cells are ignored
_MAX_ROWS = 2**20  # Excel's own limit for a sheet
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SAMPLE_BYTES, _SAMPLE_LINES, _LONGEST_LINE = 2**16, 150, 2**18


def is_encoding(name: str) -> bool:
    """Return whether Python knows an encoding of text by this name."""
    try:
        return bool("a".encode(name))
    except (LookupError, ValueError, TypeError):
        return False


def text_encoding(stream: IO[bytes], code_page: str | None) -> str | None:
    """Return the encoding of a stream, or None. `code_page` is for text that is not Unicode."""
    sample = block = stream.read(_SAMPLE_BYTES)
    while block and block.isascii():  # only other bytes tell UTF-8 from a code page
        block = stream.read(_SAMPLE_BYTES)
    sample = block + stream.read(_SAMPLE_BYTES) or sample
    sample = re.sub(rb"[\x07\x1a\x1b]", b" ", sample)  # a terminal's codes do not make text binary
    found = require("chardet", "data").detect(sample, include_encodings=_ENCODINGS)["encoding"]
    return found.lower() if str(found).lower().startswith("utf") else code_page or found


def dialect(file: File, code_page: str | None) -> tuple[str, str]:
    """Return the encoding and the separator of a file of delimited text, such as CSV."""
    with file.open() as stream:
        if (encoding := text_encoding(stream, code_page)) is None:
            raise ValueError(f"{file.name} is binary data, or else text that needs --encoding")
    head = "".join(islice(_lines(file, encoding), _SAMPLE_LINES))[:_SAMPLE_BYTES].replace("\0", "")
    if not head.strip():
        raise ValueError(f"{file.name} is empty")
    found = require("clevercsv", "data").Sniffer().sniff(head, delimiters=list(",;\t|"))
    return encoding, (found and found.delimiter) or " "


def delimited_rows(file: File, encoding: str, separator: str) -> Iterator[list[str]]:
    """Yield the cells of each row. A quote that swallows the next rows is refused."""
    reader = csv.reader(_lines(file, encoding), delimiter=separator, skipinitialspace=True)
    line, width = 0, 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and width > 3:  # a cell runs on over further lines
                most = max(part.count(separator) for part in "".join(row).split("\n")[1:] or [""])
                if most >= width - 1 or len(row) > width:
                    raise csv.Error("the next line looks like a row of its own")
            line, width = reader.line_num, len(row)
            yield row
    except csv.Error as error:
        raise ValueError(f"{file.name} leaves a quote open in line {line + 1} ({error})") from None


def _lines(file: File, encoding: str) -> Iterator[str]:
    with file.open() as stream, io.TextIOWrapper(stream, encoding, "replace") as text:
        yield from iter(partial(text.readline, _LONGEST_LINE), "")


def sheets(file: File) -> dict[str, list[str]]:
    """Return each sheet's rows that hold a value, by its title, with `CELL_BREAK` between cells."""
    openpyxl, found = require("openpyxl", "data"), dict[str, list[str]]()
    members(file, MAX_IN_MEMORY)
    stream = io.BytesIO(file.read())
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and other parts that it skips
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                width = 0  # that of the widest row so far
                for row in sheet.iter_rows(1, _MAX_ROWS, 1, MAX_COLUMNS, values_only=True):
                    if row[width:].count(None) < len(row) - width:
                        width = max(n for n, value in enumerate(row, 1) if value is not None)
                    if any(cells := ["" if value is None else str(value) for value in row[:width]]):
                        found.setdefault(sheet.title, []).append(CELL_BREAK.join(cells))
    except Exception as error:  # the XML parser and openpyxl raise a dozen kinds
        raise ValueError(f"{file.name} is a damaged Excel workbook ({error!r})") from None
    return found
