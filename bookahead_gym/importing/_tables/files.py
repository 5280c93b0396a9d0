"""Files on disk or in zip and gzip archives, and the limits on what an archive unpacks to."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

MAX_IN_MEMORY = 2**30  # bytes of a workbook or of polygons, which are read whole
# Trip records pack to a tenth of their size or so. Only a small file may pack far better.
_MAX_RATIO, _SMALL, _MAX_UNPACKED = 100, 2**26, 2**34
_CHUNK = 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, MemoryError)
_WRONG_FILES = {
    (b"version https://git-lfs",): "a Git LFS pointer, not the data; fetch it with `git lfs pull`",
    (b"/annex/objects/",): "a git-annex pointer, not the data; fetch it with `git annex get`",
    (b"<!doctype", b"<html", b"<head", b"<!--"): "an HTML page, probably from a failed download",
    (b"<?xml", b"<error"): "an XML document, probably the error page of a failed download",
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook, or one with a password; save it as .xlsx",
    (b"%pdf",): "a PDF document",
    (b"\xfd7zxz", b"bzh9", b"(\xb5/\xfd"): "packed with xz, bzip2 or Zstandard; unpack it first",
}


@dataclass(frozen=True)
class File:
    """Bytes that can be read any number of times."""

    name: str  # such as "trips.zip:may.csv"
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    allowance: int  # the bytes that it may unpack to
    path: Path | None = None  # if it lies on disk as it is

    @property
    def suffix(self) -> str:
        """The extension of its name in lower case, such as ".csv"."""
        return PurePosixPath(self.name).suffix.lower()

    def begins_with(self, *marks: bytes) -> bool:
        """Return whether it begins with one of these marks, in any case or Unicode encoding."""
        with self.open() as stream:
            head = stream.read(4096).replace(b"\0", b"")
        return head.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower().startswith(marks)

    @property
    def is_zip(self) -> bool:
        """Whether it is a zip archive, as a workbook also is."""
        return self.begins_with(b"pk\x03\x04")

    def read(self) -> bytes:
        """Return all its bytes, or refuse more than `MAX_IN_MEMORY`."""
        _check_size(self, MAX_IN_MEMORY)
        with self.open() as stream:
            return stream.read()


def open_file(path: Path) -> File:
    """Return the content of a file on disk, as `unwrapped` does."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name the files in it")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if not path.is_file():
        raise ValueError(f"{path} is a pipe or a device; save the data to a file first")
    allowance = min(max(_SMALL, _MAX_RATIO * path.stat().st_size), _MAX_UNPACKED)
    return unwrapped(File(path.name, lambda: path.open("rb"), allowance, path))


def unwrapped(file: File) -> File:
    """Return the content of a gzip file, or any other as it is. Error pages are refused."""
    if file.begins_with(b"\x1f\x8b"):
        file = File(file.name, partial(_archive, file, "gzip file", gzip.open), file.allowance)
        _check_size(file, file.allowance)
    for marks, cause in _WRONG_FILES.items():
        if file.begins_with(*marks):
            raise ValueError(f"{file.name} is {cause}")
    return file


def members(file: File, limit: int = _MAX_UNPACKED) -> list[File]:
    """List a zip archive's files but the empty and hidden ones, if they fit in `limit` bytes."""
    with _archive(file, "zip file or Excel workbook", zipfile.ZipFile) as archive:
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    size, limit = sum(entry.file_size for entry in entries), min(limit, file.allowance)
    if size > limit:
        raise _too_large(file, limit)
    return [
        File(
            f"{file.name}:{entry.filename}",
            partial(_member, file, entry),
            file.allowance * entry.file_size // size,
        )
        for entry in entries
        if entry.file_size and not PurePosixPath(entry.filename).name.startswith((".", "~$"))
    ]


def _check_size(file: File, limit: int) -> None:
    """Read through a file, since gzip states no size, and refuse it once it passes the limit."""
    with file.open() as stream:
        while stream.read(_CHUNK):
            if stream.tell() > limit:
                raise _too_large(file, limit)


def _too_large(file: File, limit: int) -> ValueError:
    return ValueError(
        f"{file.name} unpacks past its limit of {limit:,} bytes; if it is sound, unpack it first, "
        "or save it as CSV"
    )


@contextmanager
def _archive(file: File, kind: str, opener: Callable[[IO[bytes]], Any]) -> Iterator[Any]:
    """Open an archive. Damage that shows while it is open becomes a `ValueError`."""
    with file.open() as stream:
        try:
            with opener(stream) as archive:
                yield archive
        except (*_DAMAGE, UnicodeDecodeError) as error:
            raise ValueError(f"{file.name} is a cut-off or damaged {kind} ({error})") from None
        except RuntimeError as error:  # as for a password, or a rare kind of compression
            raise ValueError(f"{file.name} must be unpacked first ({error})") from None


@contextmanager
def _member(file: File, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with _archive(file, "zip file", zipfile.ZipFile) as archive, archive.open(entry) as stream:
        yield stream
