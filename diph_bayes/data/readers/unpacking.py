"""Getting at a file's bytes, through any zip, gzip, bzip2 or xz around them."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from io import BytesIO
from pathlib import Path, PurePosixPath
from typing import Any

from diph_bayes.data import limits
from diph_bayes.data.labels import listing
from diph_bayes.data.options import option
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

# The bytes read between checks of the size: enough that the calls cost little, and small beside the limit.
_CHUNK = 2**22
_STREAMS: dict[str, tuple[bytes, Callable[[BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d(1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^/]*$|thumbs\.db$|desktop\.ini$)", re.I)
_DOCUMENTATION = re.compile(r"(^|/)(readme|licen[cs]e|citation)[^/]*$", re.I)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def unpack(path: Path, member: str | None, findings: Findings) -> tuple[bytes, PurePosixPath]:
    """Return the innermost file's bytes and its name in lower case. A workbook is left zipped, and named .xlsx."""
    data = _read_bytes(path)
    name = PurePosixPath(path.name)
    for _ in range(limits.MAX_ARCHIVE_DEPTH + 1):
        kind = next((kind for kind, (magic, _) in _STREAMS.items() if re.match(magic, data)), None)
        try:
            if kind:
                data = _decompress(data, _STREAMS[kind][1])
                name = PurePosixPath(name.stem)
                findings.detected.append(kind)
            elif data.startswith(_ZIP):
                with zipfile.ZipFile(BytesIO(data)) as archive:
                    if "xl/workbook.xml" in archive.namelist():
                        limits.check_unpacked_size(sum(entry.file_size for entry in archive.infolist()))
                        return data, PurePosixPath("workbook.xlsx")
                    entry = _choose_member(archive, member, findings)
                    limits.check_unpacked_size(entry.file_size)
                    with archive.open(entry) as stream:
                        data = stream.read(entry.file_size + 1)
                name = PurePosixPath(entry.filename)
                member = None
            elif member is not None:
                raise InputError(f"{option(member=...)} was given, but this is not a zip archive.")
            else:
                return data, PurePosixPath(name.name.lower())
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"The {kind or 'zip'} archive is damaged, cut short or encrypted: {error}.") from error
    raise InputError(f"Archives are nested more than {limits.MAX_ARCHIVE_DEPTH} deep, which is the limit.")


def is_data_file(name: str) -> bool:
    return not _SYSTEM_FILE.search(name) and not _DOCUMENTATION.search(name)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("This is a folder; give the name of a file.")
        limits.check_unpacked_size(path.stat().st_size)
        chunks = []
        size = 0
        with path.open("rb") as stream:
            # A pipe reports no size.
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                size += len(chunk)
                limits.check_unpacked_size(size)
        return b"".join(chunks)
    except FileNotFoundError:
        raise InputError("No such file.") from None
    except OSError as error:
        raise InputError(f"Cannot read the file: {error.strerror}.") from error


def _decompress(data: bytes, opener: Callable[[BytesIO], Any]) -> bytes:
    # These formats declare no reliable size, so measure first: an oversized file then costs no memory.
    size = 0
    with opener(BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            limits.check_unpacked_size(size)
    with opener(BytesIO(data)) as stream:
        return stream.read(size)


def _choose_member(archive: zipfile.ZipFile, member: str | None, findings: Findings) -> zipfile.ZipInfo:
    files = [name for name in archive.namelist() if not name.endswith("/") and not _SYSTEM_FILE.search(name)]
    if not files:
        raise InputError("The zip archive holds no file.")
    if "content.xml" in files or "xl/workbook.bin" in files:
        raise InputError("This kind of spreadsheet is not supported. Save it as xlsx or CSV.")
    if member is None:
        chosen = [name for name in files if not _DOCUMENTATION.search(name)] or files
    else:
        chosen = [member] if member in files else [name for name in files if PurePosixPath(name).name == member]
    if len(chosen) != 1:
        raise InputError(f"The zip archive holds {listing(files, 20)}. Choose one with {option(member=...)}.")
    findings.detected.append(f"zip member {chosen[0]!r}")
    return archive.getinfo(chosen[0])
