import pytest

from celltruth.compiler import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLTRUTH_CACHE", str(tmp_path))
    return tmp_path


def test_code_is_made_once_for_each_recipe(folder):
    assert cache.cached("a", lambda: b"first") == b"first"
    assert cache.cached("a", lambda: b"second") == b"first"
    assert cache.cached("b", lambda: b"second") == b"second"


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?"]
)
def test_a_damaged_entry_is_made_again(folder, damage):
    cache.cached("a", lambda: b"first")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.cached("a", lambda: b"second") == b"second"
    assert cache.cached("a", lambda: b"third") == b"second"


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CELLTRUTH_CACHE", str(tmp_path / "file" / "below"))
    assert cache.cached("a", lambda: b"code") == b"code"


def test_the_cache_keeps_to_its_size_and_to_its_own_files(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    (folder / "notes.txt").write_bytes(bytes(5000))
    for recipe in "abcdef":
        cache.cached(recipe, lambda: bytes(1000))
    assert len(list(folder.glob("*.code"))) == 3
    assert (folder / "notes.txt").exists()
