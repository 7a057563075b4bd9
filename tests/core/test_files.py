import errno
import os
import stat

import pytest

import celltruth as ct
from celltruth.core.files import atomic, write_durably, write_text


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


def test_a_replaced_file_keeps_its_mode_and_its_link(tmp_path):
    target = tmp_path / "store" / "content"
    target.parent.mkdir()
    target.write_text("old")
    target.chmod(0o600)
    link = tmp_path / "link.png"
    link.symlink_to("store/content")
    with atomic(link) as draft:
        assert draft.suffix == ".png"
        draft.write_text("new")
    assert link.is_symlink() and target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert list(target.parent.iterdir()) == [target]


def test_a_link_to_nothing_yet_and_a_name_of_the_greatest_length(tmp_path):
    target = tmp_path / ("x" * 251 + ".txt")
    (tmp_path / "link").symlink_to(target)
    write_text(tmp_path / "link", "new")
    assert target.read_text() == "new"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(pipe, "through")
        assert reader.read() == "through"
    assert pipe.is_fifo()


def test_stdout_is_appended_to_also_when_it_is_a_file(tmp_path, capfd):
    (tmp_path / "stdout").symlink_to("/dev/fd/1")
    os.write(1, b"before, ")
    write_text(tmp_path / "stdout", "after")
    assert capfd.readouterr().out == "before, after"
