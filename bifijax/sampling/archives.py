"""What saved surrogates and stores share: `.npz` files with JSON metadata, written atomically."""

import contextlib
import errno
import json
import os
import pathlib
import stat
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from bifijax._shared.arrays import require_memory

Path = str | os.PathLike[str]

_ABANDONED = 30.0  # seconds, after which a lock is taken to be that of a killed process
_MOST_DENIALS = 100  # in a row, which take a second: the folder then cannot be written


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all, leaving any earlier one until then.

    As with a plain write, a link is followed, and an earlier file's permissions and owner stay.
    """
    target = pathlib.Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # such as a pipe or /dev/null
            with open(path, "wb") as file:
                yield file
            return
        with open(partial, "wb") as file:
            if target.exists():
                _inherit_access(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
        _sync_folder(target.parent)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def exclusively(folder: pathlib.Path) -> Iterator[None]:
    """Keep other processes out for a moment. Making a folder is atomic on every file system."""
    lock, since, denials = folder / ".lock", time.monotonic(), 0
    while True:
        try:
            lock.mkdir()
            break
        except PermissionError:  # as Windows says while another process is removing the lock
            if (denials := denials + 1) > _MOST_DENIALS:
                raise
            time.sleep(0.01)
        except FileExistsError:
            denials = 0
            with contextlib.suppress(FileNotFoundError, PermissionError):
                age = max(time.time() - lock.stat().st_mtime, time.monotonic() - since)
                if age > _ABANDONED:
                    lock.rmdir()
                    since = time.monotonic()
            time.sleep(0.01)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            lock.rmdir()


def _inherit_access(old: pathlib.Path, new: pathlib.Path) -> None:
    found = old.stat()
    if not os.access(old, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    if hasattr(os, "chown"):
        for owner in (-1, found.st_uid):  # only an administrator may give a file away
            with contextlib.suppress(OSError):
                os.chown(new, owner, found.st_gid)
    with contextlib.suppress(OSError):  # some file systems have no permissions
        new.chmod(stat.S_IMODE(found.st_mode))


def _sync_folder(folder: pathlib.Path) -> None:
    """Make a new name survive a power cut. Windows and some network drives cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_archive(path: Path, metadata: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write arrays, and `metadata` as JSON text in the array called "metadata"."""
    with atomic(path) as file:
        np.savez(file, metadata=np.array(json.dumps(metadata)), **arrays)


def read_arrays(path: Path, most_bytes: float | None = None) -> dict[str, np.ndarray]:
    """Every array of an `.npz` file. Nothing is unpickled."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            raise ValueError(f"{path} is truncated or damaged, or is not an .npz file.") from None
        if most_bytes is not None and size > most_bytes:
            raise ValueError(f"{path} unpacks to over the limit of {most_bytes / 2**30:g} GiB.")
        require_memory(size, str(path), "Open it on a larger machine.")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return {name: np.asarray(arrays[name]) for name in arrays.files}
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is damaged, or holds more than plain arrays: {error}"
            ) from None


_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, MemoryError)


def read_archive(
    path: Path, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The metadata and arrays of a file that `write_archive` wrote."""
    arrays = read_arrays(path)
    return parse_metadata(str(arrays.pop("metadata", "")), path, kind, newest), arrays


def parse_metadata(text: str, path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Parse JSON that must declare the format `kind`, at version `newest` or earlier."""
    try:
        metadata = json.loads(text)
    except ValueError:
        metadata = None
    if not isinstance(metadata, dict) or metadata.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file.")
    if metadata.get("version") not in range(1, newest + 1):
        raise ValueError(
            f"{path} has format version {metadata.get('version')}, and this bifijax reads up to "
            f"version {newest}. It comes from a newer release: upgrade bifijax."
        )
    return metadata
