"""What saved surrogates and stores share: `.npz` files with JSON metadata, written atomically."""

import contextlib
import json
import os
import pathlib
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from bifijax._shared.arrays import require_memory

Path = str | os.PathLike[str]


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all, leaving any earlier one until then."""
    path = pathlib.Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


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
