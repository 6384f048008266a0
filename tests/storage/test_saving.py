"""What ``save`` does to the file system."""

import functools
import os
import stat
import struct
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from fits import fit
from helpers import assert_same_draws

import cmix
from cmix.storage import atomic

fitted = functools.cache(fit)
USER, OWN_GROUP, TEAM, COLLEAGUE = 54321, 54322, 54323, 54324
IS_ROOT = os.name == "posix" and os.geteuid() == 0
needs_root = pytest.mark.skipif(not IS_ROOT, reason="only root can make files for other users")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no modes, named pipes or flushing of folders")


@pytest.fixture
def path():
    """A file in a folder that any user can reach, which pytest's own folders are not."""
    fitted("counts")
    umask = os.umask(0o022)
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        Path(folder, "old.cmix").write_bytes(b"old")
        yield Path(folder, "old.cmix")
    os.umask(umask)


@contextmanager
def ordinary_user(*groups):
    """Root may write anything, so it stands down, and the kernel makes its real checks."""
    if not IS_ROOT:
        yield
        return
    group, others = os.getegid(), os.getgroups()
    try:
        os.setgroups(groups)
        os.setegid(OWN_GROUP)
        os.seteuid(USER)
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)
        os.setgroups(others)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("lacks", [(), ("fchown", "fchmod")], ids=["this system", "like Windows"])
def test_an_old_file_is_replaced(path, monkeypatch, lacks):
    for name in lacks:
        monkeypatch.delattr(os, name, raising=False)
    fitted("counts").save(path)
    cmix.load(path).save(path)
    assert_same_draws(cmix.load(path), fitted("counts"))
    assert list(path.parent.iterdir()) == [path]


@needs_posix
@pytest.mark.parametrize("old_mode", [0o600, 0o640, 0o666], ids=oct)
def test_the_partial_file_is_private_and_the_mode_is_kept(path, old_mode):
    path.chmod(old_mode)
    with atomic.open_replacement(path):
        assert [mode(partial) for partial in path.parent.glob(".*.partial")] == [0o600]
    fitted("counts").save(path)
    assert mode(path) == old_mode


@needs_posix
def test_a_new_file_follows_the_umask(path):
    fitted("counts").save(path.with_name("new.cmix"))
    assert mode(path.with_name("new.cmix")) == 0o644


@needs_root
def test_root_keeps_the_owner_and_the_group(path):
    os.chown(path, COLLEAGUE, TEAM)
    fitted("counts").save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (COLLEAGUE, TEAM)


@needs_root
@pytest.mark.parametrize(
    ("owner", "groups", "expected"), [(COLLEAGUE, [TEAM], (TEAM, 0o660)), (USER, [], (OWN_GROUP, 0o600))]
)
def test_a_member_keeps_the_group_and_no_other_group_gains(path, owner, groups, expected):
    os.chown(path, owner, TEAM)
    path.chmod(0o660)
    with ordinary_user(*groups):
        fitted("counts").save(path)
    assert (path.stat().st_gid, mode(path)) == expected


def test_an_access_list_is_kept(path):
    # The owner may write and one colleague may read. The mode shows 640, though the group may do nothing.
    entries = [(0x01, 6, -1), (0x02, 4, COLLEAGUE), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, "system.posix_acl_access", access)
    except (AttributeError, OSError):
        pytest.skip("this file system has no access lists")
    fitted("counts").save(path)
    assert os.getxattr(path, "system.posix_acl_access") == access


def test_a_read_only_file_is_refused(path):
    mine = path.with_name("mine.cmix")
    with ordinary_user():
        fitted("counts").save(mine)
        mine.chmod(0o444)
        with suppress(PermissionError), mine.open("ab"):
            pytest.skip("this user may write to a read-only file, as root may under Wine")
        before = mine.stat().st_ino
        with pytest.raises(PermissionError, match="mine.cmix"):
            fitted("counts").save(mine)
    assert mine.stat().st_ino == before


@needs_posix
def test_a_read_only_folder_is_named_as_the_cause(path):
    path.chmod(0o666)
    path.parent.chmod(0o555)
    with ordinary_user(), pytest.raises(PermissionError, match="old.cmix: choose a folder"):
        fitted("counts").save(path)


@needs_posix
def test_a_pipe_is_written_into(path, monkeypatch):
    os.mkfifo(pipe := path.with_name("stream"))
    monkeypatch.setattr(atomic, "_READER_SECONDS", 0)
    with pytest.raises(cmix.InputError, match="pipe that nothing reads"):
        fitted("counts").save(pipe)
    # Holding both ends open means that the reader neither waits to start nor ends too soon.
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader, ThreadPoolExecutor(1) as pool:
        os.set_blocking(reader.fileno(), True)
        with pipe.open("wb"):
            received = pool.submit(reader.read)
            fitted("counts").save(pipe)
        path.write_bytes(received.result())
    assert pipe.is_fifo()
    assert_same_draws(cmix.load(path), fitted("counts"))


@needs_posix
def test_the_folder_is_flushed_after_the_rename(path, monkeypatch):
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda file: flushed.append((os.fstat(file).st_ino, path.read_bytes() == b"old")))
    fitted("counts").save(path)
    assert flushed == [(path.stat().st_ino, True), (path.parent.stat().st_ino, False)]


@pytest.mark.parametrize("name", ["測" * 80 + ".cmix", "x" * 255], ids=["245 bytes", "255 bytes"])
def test_a_long_name(path, name):
    fitted("counts").save(path.with_name(name))
    assert_same_draws(cmix.load(path.with_name(name)), fitted("counts"))
