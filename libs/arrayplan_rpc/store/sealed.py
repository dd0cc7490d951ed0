"""Stored objects: a line with their format, its version and a checksum, and then their content."""

import hashlib
import json
from typing import Any

from arrayplan.errors import ArrayplanError
from arrayplan_rpc.store.base import DamagedError

VERSION = 1


def seal(key: str, content: bytes) -> bytes:
    """Return the bytes to store under `key`."""
    return _heading(key, VERSION, content) + b"\n" + content


def unseal(key: str, data: bytes) -> bytes:
    """Return the content of the bytes stored under `key`, or raise `DamagedError`."""
    heading, _, content = data.partition(b"\n")
    if heading == _heading(key, VERSION, content):
        return content
    if any(heading == _heading(key, version, content) for version in range(VERSION + 1, 10) if len(heading) < 500):
        raise ArrayplanError(f"{key} was written by a later version of arrayplan.")
    raise DamagedError(f"the stored object {key} is damaged: its checksum does not match.")


def digest(*inputs: Any) -> str:
    """Return a name for whatever these JSON values decide."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:40]


def _heading(key: str, version: int, content: bytes) -> bytes:
    """The key is in the checksum, so an object under the wrong key is damaged too."""
    checksum = hashlib.sha256(f"{version} {key}\n".encode())
    checksum.update(content)
    return f"arrayplan.object/{version} sha256:{checksum.hexdigest()}".encode()
