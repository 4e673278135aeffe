"""Holding an output against other runs, and putting it in place only once it is whole."""

import errno
import hashlib
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from napari_tvdeblur._notes import Message

LONGEST_NAME = 255  # bytes, on nearly every file system
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds; Windows refuses a rename while anything has the file open
_HELD = "Another run is writing {path}. Wait for it to end, or choose another name."


def beside(path: Path, ending: str, hidden: bool = False) -> Path:
    """A name for a working file of the output `path`. One that would be too long is cut, and stays distinct."""
    name, prefix = os.fsencode(path.name), "." * hidden
    if len(name) > (room := LONGEST_NAME - len(prefix + ending)):
        mark = f"-{hashlib.sha256(name).hexdigest()[:12]}"
        return path.with_name(f"{prefix}{name[: room - len(mark)].decode(errors='ignore')}{mark}{ending}")
    return path.with_name(f"{prefix}{path.name}{ending}")


@contextmanager
def holding(path: Path) -> Iterator[None]:
    """Refuse other runs the output `path`. The lock is the system's, so it ends with the process, however that ends."""
    name = beside(path, ".lock", hidden=True)
    while True:
        # One that another user's killed run left behind can only be read.
        with name.open("rb" if name.exists() and not os.access(name, os.W_OK) else "ab") as file:
            if not _locked(file):
                raise ValueError(Message("output-held", _HELD, path=path))
            if not (name.exists() and os.path.samestat(os.fstat(file.fileno()), name.stat())):
                continue  # its last holder removed it just now
            try:
                yield
            finally:
                if sys.platform == "win32":  # which removes a file only once nobody has it open
                    file.close()
                with suppress(OSError):
                    name.unlink()
            return


def _locked(file: BinaryIO) -> bool:
    """False if another run has the lock. A file system that knows no locks must not stop the run."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that becomes `path` only if the block ends well."""
    scratch = beside(path, f".{uuid4().hex[:8]}.partial", hidden=True)
    try:
        yield scratch
        flush(scratch)
        _rename(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until the file is on the disk. Otherwise a power cut may keep its new name and lose its content."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network shares cannot
                raise


def replace_folder(folder: Path, path: Path) -> None:
    """No system swaps two folders in one step, so the earlier one stands aside until the new one has its name."""
    earlier = _aside(path)
    if path.exists():
        _remove(earlier)
        _rename(path, earlier)
    try:
        _rename(folder, path)
    except BaseException:
        put_back(path)
        raise
    _remove(earlier)


def put_back(path: Path) -> None:
    """Give its name back to an earlier result whose replacement failed or was killed."""
    if (earlier := _aside(path)).exists() and not path.exists():
        try:
            _rename(earlier, path)
        except OSError as error:
            raise ValueError(f"Cannot write {path}: {error.strerror}. The earlier result is now {earlier}.") from error


def _aside(path: Path) -> Path:
    return beside(path, ".replaced", hidden=True)


def _remove(folder: Path) -> None:
    if folder.is_symlink():
        folder.unlink()
    else:
        shutil.rmtree(folder, ignore_errors=True)


def _rename(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)
