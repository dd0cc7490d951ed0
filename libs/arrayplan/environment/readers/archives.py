"""Unpacking compressed files, within limits."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from arrayplan.errors import InputError

MAX_RATIO = 100
"""Real maps pack to between a fifth and a thirtieth. Past this, and past `_ALWAYS_ALLOWED_BYTES`, a file is a bomb."""
MAX_MEMBERS = 10_000
ZIP = b"PK\x03\x04"
OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}

_ALWAYS_ALLOWED_BYTES = 32 * 2**20


def unpacked_limit(packed_bytes: int) -> int:
    """Return the most that a file of this size may unpack to."""
    return max(_ALWAYS_ALLOWED_BYTES, MAX_RATIO * packed_bytes)


def check_unpacked(size_bytes: int, path: Path, name: str, most_bytes: int) -> None:
    """Refuse a file that unpacks to too much."""
    limit = min(most_bytes, unpacked_limit(path.stat().st_size))
    if size_bytes > limit:
        raise InputError(f"{name} unpacks to more than the limit of {limit >> 20:,} MiB for a file of its size.")


def decompress(path: Path, opener: Callable[[Path], Any], target: Path, name: str, most_bytes: int) -> None:
    """Unpack a gzip, bzip2 or xz file."""
    with _unpacking(name), opener(path) as packed, target.open("wb") as plain:
        while piece := packed.read(2**20):
            check_unpacked(plain.tell() + len(piece), path, name, most_bytes)
            plain.write(piece)


@contextmanager
def open_zip(path: Path, name: str, most_bytes: int) -> Iterator[zipfile.ZipFile]:
    """Open a zip file whose members' stated sizes, which they are held to, are within the limits."""
    with _unpacking(name), zipfile.ZipFile(path) as archive:
        if len(archive.infolist()) > MAX_MEMBERS:
            raise InputError(f"{name} holds more than the limit of {MAX_MEMBERS:,} files.")
        check_unpacked(sum(member.file_size for member in archive.infolist()), path, name, most_bytes)
        yield archive


def extract(path: Path, folder: Path, name: str, most_bytes: int) -> list[Path]:
    """Unpack a zip file's members side by side in a folder, under harmless names."""
    paths: list[Path] = []
    with open_zip(path, name, most_bytes) as archive:
        for member in archive.infolist():
            inner = PurePosixPath(member.filename)
            if member.is_dir() or inner.name.startswith("."):
                continue
            target = folder / re.sub(r"[^\w.-]", "_", inner.stem + inner.suffix.lower())[-60:]
            if target.exists():
                raise InputError(f"{name} holds two files called {inner.name}: unpack it, and give the one you mean.")
            with archive.open(member) as packed, target.open("wb") as plain:
                while piece := packed.read(2**20):
                    plain.write(piece)
            paths.append(target)
    return paths


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{name} is cut off, damaged or locked, and can't be unpacked: {error}.") from error
