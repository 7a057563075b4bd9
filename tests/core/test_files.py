import errno
import os

import pytest

import celltruth as ct
from celltruth.core.files import atomic, write_durably


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("precious")
    with pytest.raises(ct.FileError, match=r"result\.txt: No space"), atomic(target) as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert target.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [target]


def test_a_durable_file_is_on_the_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    target = tmp_path / "series" / "part.parquet"
    draft = tmp_path / ".drafts" / "draft"
    when_synced = []
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: when_synced.append((draft.read_bytes(), target.exists()))
    )
    write_durably(target, b"whole", draft)
    assert when_synced == [(b"whole", False)]
    assert target.read_bytes() == b"whole" and not draft.exists()
