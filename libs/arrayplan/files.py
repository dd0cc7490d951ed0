"""Reading files as people save them, and writing files whole or not at all."""

import codecs
import hashlib
import io
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from arrayplan.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 512 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_input(path: Path) -> Iterator[io.BufferedReader]:
    """Open a user's file, turning the system's refusal into an `InputError`."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    with stream:
        yield stream


def head(path: Path) -> bytes:
    """Return a file's first bytes, which tell its format."""
    with open_input(path) as stream:
        return stream.read(4096)


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    with open_input(path) as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a text's first bytes show, by a byte-order mark or by UTF-16's zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start[:4].count(0) == 2:
        return {(0, 0): "utf-16-le"}.get((start[1], start[3])) or {(0, 0): "utf-16-be"}.get((start[0], start[2]))
    return None


def read_text(path: Path) -> tuple[str, bool]:
    """Return a file's text, and whether its encoding was guessed: what is not Unicode is read as Windows-1252."""
    with open_input(path) as stream:
        if os.fstat(stream.fileno()).st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path.name} is past the limit of {MAX_TEXT_BYTES >> 20} MiB for a text file.")
        data = stream.read(MAX_TEXT_BYTES)
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path.name} is cut off or damaged: byte {error.start} is not {encoding}.") from error
        return data.decode("cp1252", errors="replace"), True


def parse_json(text: str, name: str) -> Any:
    """Return the JSON document in the file called `name`."""
    text = text.rstrip().rstrip("\x1a")
    if not text:
        raise InputError(f"{name} is empty.")
    try:
        return json.loads(text)
    except RecursionError as error:
        raise InputError(f"{name} is nested too deeply to be read.") from error
    except json.JSONDecodeError as error:
        cut_off = error.pos >= len(text) or text[-1] not in "]}" or error.msg.startswith("Unterminated")
        fault = "is cut off" if cut_off else "is not valid JSON"
        raise InputError(f"{name} {fault}: {error.msg} (line {error.lineno}, column {error.colno}).") from error
    except ValueError as error:
        raise InputError(f"{name} holds a number too long to be read.") from error


def json_bytes(document: Any, *, indent: int | None = 2) -> bytes:
    """Return a document as strict JSON."""
    return json.dumps(document, indent=indent, allow_nan=False).encode() + b"\n"


def check_folder(folder: Path) -> None:
    """Refuse a place that results could not be written to, before the work on them begins."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    if not existing.is_dir():
        raise InputError(f"cannot write to the folder {folder}: {existing} is a file.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to the folder {folder}: permission denied.")


def make_folder(folder: Path) -> None:
    """Make a folder for results, or say why they can't go there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {cause}.") from error


@contextmanager
def atomic_output(path: Path) -> Iterator[IO[bytes]]:
    """Yield a stream whose content replaces `path` only once it is complete."""
    make_folder(path.parent)
    partial = path.parent / f".{secrets.token_hex(8)}.partial"
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from error
    finally:
        partial.unlink(missing_ok=True)


def write_file(path: Path, data: bytes) -> None:
    """Replace a file atomically."""
    with atomic_output(path) as stream:
        stream.write(data)
