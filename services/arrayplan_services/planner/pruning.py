"""Clearing what nothing refers to."""

import time

from arrayplan_rpc.store import Store
from arrayplan_rpc.store.results import SPARES
from arrayplan_services.planner import batches, plans
from arrayplan_services.planner.records import REQUESTS, Records

_KINDS = (plans.KIND, batches.KIND)
_SHARED = ("maps", "cells", "gains", "placements", "validations", SPARES, REQUESTS, batches.FOLDER)


def prune(store: Store, older_than_s: float, *, dry_run: bool = False) -> tuple[int, int]:
    """Delete the objects that no operation uses, and return their number and bytes.

    The age spares a map that was uploaded for a plan that is yet to be created. If a running plan loses a result, it
    makes it again, so this is safe beside running services.
    """
    cutoff_s = time.time() - older_than_s
    old = [entry for folder in _SHARED for entry in store.entries(folder) if entry.modified_s <= cutoff_s]
    used = {name for kind in _KINDS for record in Records(store).listed(kind) for name in (record.name, *record.uses)}
    unused = [entry for entry in old if _owner(entry.key) not in used]
    for entry in [] if dry_run else unused:
        store.delete(entry.key)
    return len(unused), sum(entry.size_bytes for entry in unused)


def _owner(key: str) -> str:
    """Return the name that keeps an object in use."""
    folder, _, rest = key.partition("/")
    if folder == batches.FOLDER:
        return f"{batches.KIND}/{rest.partition('/')[0]}"
    return rest if folder in (SPARES, REQUESTS) else key
