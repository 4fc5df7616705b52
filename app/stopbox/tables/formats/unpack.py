"""Tell a file's format from its bytes, and unpack gzip and zip within the size limit."""

import gzip
import io
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from stopbox.tables import limits
from stopbox.tables.account import Account, bad_file, listed, quote

CHUNK_BYTES = 1 << 22
"""Unpacked at a time, so that a limit is noticed within 4 MB."""
TAR, TAR_OFFSET = (b"ustar\0", b"ustar "), 257
GZIP = b"\x1f\x8b"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
NPY = b"\x93NUMPY"
PARQUET = b"PAR1"
WORKBOOK_PART = "xl/workbook.xml"
UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"ARROW1": "an Arrow file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"%PDF": "a PDF file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "packed with 7-Zip",
    **{bytes([0x80, protocol]): "a pickle, which is never opened" for protocol in range(2, 6)},
}
FORMATS = "Send CSV, xlsx, Parquet, .npy or JSON, plain or packed with gzip or zip."


@contextmanager
def archive_errors() -> Iterator[None]:
    """Turn the many ways in which an archive fails into a refusal."""
    try:
        yield
    except (
        OSError,
        EOFError,
        RuntimeError,
        UnicodeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise bad_file(f"The file is damaged, cut short or encrypted: {quote(error)}.") from error


def unpack(
    body: bytes, account: Account
) -> tuple[Literal["text", "xlsx", "npy", "parquet"], bytes]:
    """The kind of file, and its bytes without one layer of compression."""
    limits.check_bytes(len(body))
    with archive_errors():
        if body.startswith(GZIP):
            body, account.facts["compression"] = _gunzip(body), "gzip"
        elif body.startswith(ZIP) and not _is_workbook(body):
            body, account.facts["compression"] = _unzip(body, account), "zip"
        if body.startswith(ZIP) and _is_workbook(body):
            return "xlsx", body
    if body.startswith(NPY):
        return "npy", body
    if body.startswith(PARQUET):
        return "parquet", body
    if body.startswith((GZIP, *ZIP)) or body.startswith(TAR, TAR_OFFSET):
        raise bad_file(f"The file is a tar archive, or an archive inside another. {FORMATS}")
    for magic, kind in UNREAD.items():
        if body.startswith(magic):
            raise bad_file(f"The file is {kind}. {FORMATS}")
    return "text", body


def _is_workbook(body: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(body)) as archive:
        names = archive.namelist()
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise bad_file(f"The file is an .ods or .xlsb workbook. {FORMATS}")
    return WORKBOOK_PART in names


def _gunzip(body: bytes) -> bytes:
    # The size in a gzip trailer wraps at 4 GiB and covers the last member only, so count.
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            limits.check_bytes(unpacked.tell() + len(chunk))
            unpacked.write(chunk)
    return unpacked.getvalue()


def _unzip(body: bytes, account: Account) -> bytes:
    with zipfile.ZipFile(io.BytesIO(body)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.filename.startswith("__MACOSX/")
            and not member.filename.endswith(("/", ".DS_Store"))
        ]
        if len(members) != 1:
            names = listed([member.filename for member in members]) or "none"
            raise bad_file(f"An archive must hold one file. This one has {len(members)}: {names}.")
        (member,) = members
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise bad_file("The archive uses an unusual compression method. Use deflate.")
        limits.check_bytes(member.file_size)  # zipfile never reads past the declared size
        account.notes.append(f"Read {quote(member.filename)} from the archive.")
        unpacked = io.BytesIO()
        with archive.open(member) as stream:
            shutil.copyfileobj(stream, unpacked, CHUNK_BYTES)
    return unpacked.getvalue()
