"""One suite for every kind of store."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayplan_rpc.store import ConflictError, DamagedError, MissingError, UnavailableError, open_store
from arrayplan_rpc.store.results import Results
from arrayplan_rpc.store.sealed import seal, unseal
from tests.servers import free_port


@pytest.fixture(params=["folder", pytest.param("s3", marks=pytest.mark.servers)])
def store(request, tmp_path):
    if request.param == "folder":
        return open_store(str(tmp_path / "store"))
    request.getfixturevalue("s3")
    return open_store(f"s3://stores/{uuid.uuid4().hex}")


def test_what_is_put_is_got_until_it_is_deleted(store):
    for data in (b"", b"one", bytes(range(256)) * 30_000):
        store.put("a/b", data)
        assert store.get("a/b").data == data
    store.delete("a/b")
    store.delete("a/b")
    with pytest.raises(MissingError):
        store.get("a/b")


def test_a_listing_is_ordered_and_keeps_to_its_folder(store):
    assert list(store.entries("a")) == []
    for key in ("a/2", "ab/1", "a/1", "a/3/x"):
        store.put(key, b"12")
    assert [(entry.key, entry.size_bytes) for entry in store.entries("a")] == [("a/1", 2), ("a/2", 2), ("a/3/x", 2)]
    assert [entry.key for entry in store.entries("a", after="a/1")] == ["a/2", "a/3/x"]
    assert [entry.key for entry in store.entries("ab", after="a/3")] == ["ab/1"]
    assert len(list(store.entries())) == 4


def test_a_swap_needs_the_present_tag(store):
    store.swap("a/b", b"1", None)
    old = store.get("a/b").tag
    store.swap("a/b", b"2", old)
    for key, tag in (("a/b", None), ("a/b", old), ("a/missing", old)):
        with pytest.raises(ConflictError):
            store.swap(key, b"3", tag)
    assert store.get("a/b").data == b"2"


def test_racing_swaps_lose_no_update(store):
    def count(_):
        while True:
            with suppress(ConflictError):
                blob = store.get("a/count")
                return store.swap("a/count", b"%d" % (int(blob.data) + 1), blob.tag)

    store.put("a/count", b"0")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(30)))
    assert store.get("a/count").data == b"30"


@pytest.mark.parametrize("key", ["../a", "/etc/passwd", "a/../b", "a//b", "", ".lock"])
def test_a_key_cannot_leave_the_store(store, key):
    with pytest.raises(ValueError, match="is no key"):
        store.get(key)


def test_a_damaged_map_is_mended_from_its_spare(store):
    results = Results(store)
    store.put(name := results.put_map("town", b"data"), b"rubbish")
    assert results.get_map(name) == ("town", b"data")
    assert unseal(name, store.get(name).data).endswith(b"data")


def test_a_store_that_is_down_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "a")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "b")
    stores = open_store(str(tmp_path / "store")), open_store("s3://bucket")
    (tmp_path / "store").touch()
    for store in stores:
        for method, *arguments in (("get", "a/b"), ("put", "a/b", b""), ("swap", "a/b", b"", None)):
            with pytest.raises(UnavailableError):
                getattr(store, method)(*arguments)


@given(st.binary(max_size=50), st.integers(0, 1000), st.integers(1, 255))
def test_any_changed_byte_is_noticed(content, place, change):
    data = bytearray(seal("a/b", content))
    assert unseal("a/b", bytes(data)) == content
    data[place % len(data)] ^= change
    with pytest.raises(DamagedError):
        unseal("a/b", bytes(data))
