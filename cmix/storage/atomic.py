"""Writing a file so that it takes the old one's place only once it is whole and on the disk."""

import errno
import os
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cmix.errors import InputError

_ACCESS_LIST = "system.posix_acl_access"
#: How long a named pipe's reader may take to start.
_READER_SECONDS = 2.0


def open_replacement(path: str | os.PathLike[str]) -> AbstractContextManager[BinaryIO]:
    """Like ``open(path, "wb")``, except that an old file stays whole unless the ``with`` block succeeds."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return _replacing(path, None)
    if stat.S_ISFIFO(old.st_mode):
        return _open_pipe(path)
    if not (stat.S_ISREG(old.st_mode) or stat.S_ISDIR(old.st_mode)):
        raise InputError(f"cannot save to {os.fspath(path)}, which is a device or a socket: give the name of a file")
    # A rename needs no permission on the old file, so ask for it here. This also refuses a folder.
    os.close(os.open(path, os.O_WRONLY))
    return _replacing(path, old)


def _open_pipe(path: str | os.PathLike[str]) -> BinaryIO:
    # A plain open would wait for a reader for ever.
    deadline = time.monotonic() + _READER_SECONDS
    while True:
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            if time.monotonic() >= deadline:
                raise InputError(
                    f"{os.fspath(path)} is a pipe that nothing reads: start its reader first, or save to a file"
                ) from None
            time.sleep(0.02)
        else:
            os.set_blocking(descriptor, True)
            return open(descriptor, "wb")


@contextmanager
def _replacing(path: str | os.PathLike[str], old: os.stat_result | None) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {os.fspath(path)}: make the folder {target.parent} first")
    # File systems limit the bytes in a name, not its characters.
    stem = os.fsencode(target.name)[:100].decode(errors="ignore")
    partial = target.with_name(f".{stem}.{secrets.token_hex(4)}.partial")
    # Until it has the old file's group, the new one is for its owner alone.
    mode = 0o666 if old is None else old.st_mode & 0o600
    try:
        descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except PermissionError as error:
        raise PermissionError(
            error.errno, f"cannot save to {os.fspath(path)}: choose a folder in which you may make files"
        ) from None
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            # On Windows a file has no owner or mode of this kind, and takes the permissions of its folder.
            if old is not None and hasattr(os, "fchown"):
                _copy_permissions(target, old, descriptor)
            os.fsync(descriptor)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)
    _flush_folder(target.parent)


def _copy_permissions(target: Path, old: os.stat_result, descriptor: int) -> None:
    """Give the new file the old one's group, owner, access list and mode, as far as this user may."""
    for owner, group in [(-1, old.st_gid), (old.st_uid, -1)]:
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    mode, same_group = stat.S_IMODE(old.st_mode), os.fstat(descriptor).st_gid == old.st_gid
    if not same_group:
        # Other people are now in the file's group, so it and the rest get only what both had.
        common = mode & (mode >> 3) & 0o7
        mode = mode & 0o700 | common << 3 | common
    if hasattr(os, "setxattr"):
        # A list inherited from the folder could admit people whom the old file did not.
        with suppress(OSError):
            os.removexattr(descriptor, _ACCESS_LIST)
        if same_group:
            with suppress(OSError):
                os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    os.fchmod(descriptor, mode)


def _flush_folder(folder: Path) -> None:
    """Make the rename outlast a power cut, where the folder can be opened and its file system can flush it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise
    finally:
        os.close(descriptor)
