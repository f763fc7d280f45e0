"""Killed writers leave nothing that piles up, and live ones are left alone."""

import errno
import os
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pcstrum
from pcstrum import gallery
from pcstrum._runtime import files
from pcstrum._runtime.files import is_in_memory, replacing, temporary_folder


@pytest.fixture
def like_nfs(monkeypatch):
    monkeypatch.setattr(files, "_nameless_file", lambda _: None)


def kill_within(block):
    if not (child := os.fork()):
        try:
            with block:
                os.kill(os.getpid(), signal.SIGKILL)
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


def write(path, data=b"new"):
    with replacing(path) as stream:
        stream.write(data)


def drafts(folder):
    return list(folder.glob(".*"))


def test_a_killed_writer_leaves_the_old_file_and_nothing_else(tmp_path):
    if (descriptor := files._nameless_file(tmp_path)) is None:
        pytest.skip("this file system has no files without a name")
    os.close(descriptor)
    write(tmp_path / "file", b"old")
    kill_within(replacing(tmp_path / "file"))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_the_next_writer_clears_away_a_named_draft(tmp_path, like_nfs):
    for name in "abc":
        kill_within(replacing(tmp_path / name))
        assert len(drafts(tmp_path)) == 1
    write(tmp_path / "d")
    assert os.listdir(tmp_path) == ["d"]


def test_a_live_draft_stays_however_old(tmp_path, like_nfs):
    with replacing(tmp_path / "slow") as stream:
        os.utime(*drafts(tmp_path), (0, 0))
        write(tmp_path / "quick")
        stream.write(b"whole")
    assert (tmp_path / "slow").read_bytes() == b"whole" and not drafts(tmp_path)


@pytest.mark.parametrize("doubt", ["another machine", "no locks"])
def test_where_the_lock_tells_nothing_a_draft_must_be_old(doubt, tmp_path, like_nfs, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "no locks")

    kill_within(replacing(tmp_path / "file"))
    if doubt == "no locks":
        monkeypatch.setattr(files.fcntl, "flock", refuse)
    else:
        monkeypatch.setattr(files, "_machine", lambda: "elsewhere")
    write(tmp_path / "file")
    (draft,) = drafts(tmp_path)
    os.utime(draft, (0, 0))
    write(tmp_path / "file")
    assert not drafts(tmp_path)


@pytest.mark.parametrize("is_named", [False, True])
def test_writers_of_one_file_do_not_disturb_each_other(is_named, tmp_path, request):
    if is_named:
        request.getfixturevalue("like_nfs")
    contents = [bytes([number]) * 1000 for number in range(100)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [tmp_path / "file"] * 100, contents))
    assert (tmp_path / "file").read_bytes() in contents and not drafts(tmp_path)


def test_temporary_folders_do_not_pile_up(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with temporary_folder() as live:
        (live / "problem").touch()
        for _ in range(3):
            kill_within(temporary_folder())
        assert len(drafts(tmp_path)) == 2 and (live / "problem").exists()
    with temporary_folder():
        pass
    assert not drafts(tmp_path)


@pytest.mark.parametrize(
    ("mount", "expected"),
    [("tmpfs none", True), ("ramfs none", True), ("ext4 /dev/zram0", True), ("ext4 /dev/sda1", False)],
)
def test_file_systems_in_memory(mount, expected, tmp_path):
    device = tmp_path.stat().st_dev
    (tmp_path / "proc/self").mkdir(parents=True)
    own = f"2 1 {os.major(device)}:{os.minor(device)} / /scratch rw - {mount} rw\n"
    (tmp_path / "proc/self/mountinfo").write_text("1 0 999:1 / /run rw - tmpfs none rw\n" + own)
    assert is_in_memory(tmp_path, tmp_path) == expected


@pytest.mark.skipif(not is_in_memory(Path("/dev/shm")), reason="no tmpfs")
def test_factors_cannot_hide_from_max_memory_on_a_tmpfs():
    A, options = gallery.build("P2D", 100), {"compression": "none", "out_of_core": "/dev/shm"}
    with pytest.warns(RuntimeWarning, match="out_of_core is in memory"):
        factors = pcstrum.factorize(A, **options)
    assert factors.stats.peak_bytes >= factors.stats.factor_bytes
    assert np.allclose(factors.solve(A @ np.ones(100**2)), 1)
    with pytest.raises(MemoryError, match="out_of_core is in memory"):
        pcstrum.factorize(A, max_memory=factors.stats.factor_bytes // 2, **options)
