"""A folder of finished runs that belongs to one model.

`model.json` identifies the model. Each `runs-*.npz` holds some inputs and their outputs, and is
written once and atomically, so a kill or a full disk can cost only the runs in progress.
"""

import json
import pathlib
import uuid
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from bifijax._shared.arrays import short_list
from bifijax.sampling import fingerprint
from bifijax.sampling.archives import Path, atomic, parse_metadata, read_archive, write_archive
from bifijax.sampling.runner import Rows, Runner
from bifijax.sampling.structure import describe, rebuild

VERSION = 1
_MANIFEST, _MODEL, _RUNS = "model.json", "bifijax store", "bifijax runs"


class DifferentModel(ValueError):
    """The store was written by another model, or at another precision."""


class Store:
    """The store in `folder`, checked against the model of `runner`."""

    def __init__(self, folder: Path, runner: Runner) -> None:
        self.folder, self.runner = pathlib.Path(folder), runner
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"store must be a folder, but {folder} is a file.")
        self.folder.mkdir(parents=True, exist_ok=True)
        self.manifest: dict[str, Any] = {
            "format": _MODEL,
            "version": VERSION,
            "precision": runner.dtype.name,
            "toolchain": fingerprint.toolchain(),
            "program": runner.program_digest(),
            "parts": fingerprint.parts(runner.model),
            "changing": [],
        }
        self._settled = False
        self._parts_at_start = self.manifest["parts"]
        path = self.folder / _MANIFEST
        if self._files() and path.exists():
            self._adopt(parse_metadata(path.read_text("utf-8", "replace"), path, _MODEL, VERSION))
            return
        if self._files():
            warnings.warn(
                f"The store {folder} has no {_MANIFEST}, so its runs are taken to be this model's.",
                stacklevel=4,
            )
        self._write_manifest()

    def lookup(self, zs: Rows) -> Iterator[tuple[np.ndarray, PyTree]]:
        """Yield rows of `zs` that have been run before, with their outputs."""
        wanted: dict[bytes, list[int]] = {}
        for row, z in enumerate(zs):
            wanted.setdefault(z.tobytes(), []).append(row)
        for path in self._files():
            if not wanted:
                return
            try:
                metadata, arrays = read_archive(path, _RUNS, VERSION)
            except ValueError as error:
                warnings.warn(f"{error} Its runs will be made again.", stacklevel=4)
                continue
            self._check_precision(arrays["z"].dtype.name)
            pairs = [(r, i) for i, z in enumerate(arrays["z"]) for r in wanted.pop(z.tobytes(), ())]
            if pairs:
                rows, held = np.array(pairs).T
                leaves = [arrays[f"output_{i}"][held] for i in range(len(arrays) - 1)]
                treedef = self.runner.treedef
                if treedef is None or treedef.num_leaves != len(leaves):
                    treedef = rebuild(metadata["structure"])
                yield rows, jax.tree.unflatten(treedef, leaves)

    def add(self, zs: Rows, outputs: PyTree) -> None:
        """Write finished runs."""
        if not self._settled:
            self.note_changes()
        leaves, treedef = jax.tree.flatten(outputs)
        metadata = {"format": _RUNS, "version": VERSION, "structure": describe(treedef)}
        arrays = {"z": zs} | {f"output_{i}": leaf for i, leaf in enumerate(leaves)}
        write_archive(self.folder / f"runs-{uuid.uuid4().hex}.npz", metadata, arrays)

    def note_changes(self) -> None:
        """Values that the model itself changes, such as counters and caches, do not identify it."""
        self._settled = True
        changed = fingerprint.differences(
            self._parts_at_start, fingerprint.parts(self.runner.model)
        )
        changed += self.runner.changed_by_tracing
        if not set(changed) <= set(self.manifest["changing"]):
            self.manifest["changing"] = sorted({*self.manifest["changing"], *changed})
            self._write_manifest()

    def _adopt(self, stored: dict[str, Any]) -> None:
        own = self.manifest
        self._check_precision(stored["precision"])
        changed = fingerprint.differences(stored["parts"], own["parts"], stored["changing"])
        if own["program"] and stored["program"] and own["toolchain"] == stored["toolchain"]:
            is_same = own["program"] == stored["program"]
        else:
            is_same = not changed
        if not is_same:
            raise DifferentModel(
                f"The store {self.folder} was written by a different model "
                f"({short_list(changed, 4) or 'its program'} changed). Use another folder. If "
                f"you are sure that the results are the same, delete {self.folder / _MANIFEST}."
            )
        self.manifest = stored

    def _check_precision(self, stored: str) -> None:
        if stored != self.runner.dtype.name:
            raise DifferentModel(
                f"The store {self.folder} was written at a different precision: {stored}, not "
                f"{self.runner.dtype.name}. Use another folder, or set jax_enable_x64 as before."
            )

    def _files(self) -> list[pathlib.Path]:
        return sorted(self.folder.glob("runs-*.npz"))

    def _write_manifest(self) -> None:
        with atomic(self.folder / _MANIFEST) as file:
            file.write(json.dumps(self.manifest, indent=1).encode())
