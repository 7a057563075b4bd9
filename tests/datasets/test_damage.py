"""Resuming finds damage inside a shard, and makes that shard again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import celltruth as ct
from celltruth.datasets.damage import is_whole
from celltruth.datasets.manifest import read_manifest
from celltruth.datasets.store import Store

pytestmark = pytest.mark.usefixtures("no_plot")
FORMATS = Path(__file__).parents[1] / "formats"


def flip(path, position, bits=1):
    content = bytearray(path.read_bytes())
    content[position] ^= bits
    path.write_bytes(content)


def verdicts_on_flipped_bytes(folder, path, count):
    """Yield whether shard 0 counts as whole, while one byte of the file after another is wrong."""
    store = Store(folder)
    manifest = read_manifest(store)
    assert is_whole(store, manifest, 0)
    for position in np.linspace(0, path.stat().st_size - 1, count).astype(int):
        flip(path, position)
        yield is_whole(store, manifest, 0)
        flip(path, position)


@pytest.mark.parametrize("kind", ["series", "runs"])
def test_any_flipped_byte_is_found_in_version_2(tmp_path, kind):
    folder = shutil.copytree(FORMATS / "dataset-2", tmp_path / "data")
    assert not any(verdicts_on_flipped_bytes(folder, folder / kind / "part-000000.parquet", 60))


@pytest.mark.parametrize("kind", ["series", "spectra", "runs"])
def test_a_flipped_byte_of_version_1_is_found_or_changes_no_data(tmp_path, kind):
    folder = shutil.copytree(FORMATS / "dataset-1", tmp_path / "data")
    path = folder / kind / "part-000000.parquet"
    original = pq.ParquetFile(path).read()
    for seems_whole in verdicts_on_flipped_bytes(folder, path, 40):
        assert not seems_whole or pq.ParquetFile(path).read().equals(original)


def test_only_damaged_shards_are_made_again(cli, spec, folder, files, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    flip(tmp_path / "series" / "part-000000.parquet", 5000)
    flip(tmp_path / "runs" / "part-000004.parquet", -20)
    shutil.copy(folder / "series" / "part-000001.parquet", tmp_path / "series/part-000007.parquet")
    code, out, _ = cli("dataset", spec, "-o", tmp_path)
    assert code == 0 and "3 damaged shards" in out and "36 of 48 runs are there" in out
    assert files(tmp_path) == files(folder)


def test_a_damaged_shard_of_version_1_is_made_again(tmp_path):
    folder = shutil.copytree(FORMATS / "dataset-1", tmp_path / "data")
    path = folder / "series" / "part-000000.parquet"
    voltage = pq.read_metadata(path).row_group(0).column(4)
    flip(path, voltage.data_page_offset + voltage.total_compressed_size - 1)
    with pytest.raises(ct.FileError):
        ct.open_dataset(folder).to_dataframe()
    mended = ct.make_dataset(FORMATS / "dataset-spec-1.toml", folder).to_dataframe()
    stored = ct.open_dataset(FORMATS / "dataset-1").to_dataframe()
    pd.testing.assert_frame_equal(mended, stored, rtol=1e-4)


def test_a_users_readme_and_drafts_survive(cli, tmp_path):
    spec = FORMATS / "dataset-spec-1-units.toml"
    folder = shutil.copytree(FORMATS / "dataset-2", tmp_path / "data")
    (folder / "README.md").write_text("My notes.")
    (folder / "runs" / "part-000001.parquet").unlink()
    code, _, error = cli("dataset", spec, "-o", folder)
    assert code == 0 and "not the data card" in error
    assert (folder / "README.md").read_text() == "My notes."

    (tmp_path / ".drafts").mkdir()
    (tmp_path / ".drafts" / "thesis.tex").write_text("Chapter 1")
    assert "yet holds .drafts/thesis.tex" in cli("dataset", spec, "-o", tmp_path)[2]


@pytest.mark.parametrize("kind", ["runs", "series"])
def test_another_table_in_a_shards_place_counts_as_damage(tmp_path, kind):
    folder = shutil.copytree(FORMATS / "dataset-1", tmp_path / "data")
    pq.write_table(pa.table({"x": [1.0]}), folder / kind / "part-000000.parquet")
    store = Store(folder)
    assert not is_whole(store, read_manifest(store), 0)
