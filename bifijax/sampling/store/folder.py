"""A folder of finished runs that belongs to one model.

`model.json` identifies the model. Each `runs-*.npz` holds some inputs and their outputs, and is
written once and atomically, so a kill or a full disk can cost only the runs in progress. The first
model to finish a run claims the folder.
"""

import collections
import contextlib
import dataclasses
import json
import pathlib
import uuid
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from bifijax._shared.programs import digest
from bifijax.sampling.archives import (
    Path,
    atomic,
    exclusively,
    parse_metadata,
    read_archive,
    write_archive,
)
from bifijax.sampling.batches import Indices, Rows
from bifijax.sampling.runner import Runner
from bifijax.sampling.store.identity import Identity, Rerun, Z, judge
from bifijax.sampling.structure import describe, rebuild

VERSION, _RUNS_VERSION = 2, 1
_MANIFEST, _MODEL, _RUNS = "model.json", "bifijax store", "bifijax runs"
_HELD_BYTES = 2**26  # of outputs that are kept in memory, so that their files are read once


class DifferentModel(ValueError):
    """The store was written by another model, or at another precision."""


class _File(NamedTuple):
    """One file of runs."""

    structure: Any
    fields: int
    arrays: dict[str, np.ndarray] | None  # None if they must be read again


class Store:
    """The store in `folder`, for the model of `runner`. It checks the model once.

    Args:
        label: the user's version of the model.
        rerun: makes one run, wherever the model runs.
    """

    def __init__(self, folder: Path, runner: Runner, label: str | None, rerun: Rerun) -> None:
        self.folder, self._runner, self._rerun = pathlib.Path(folder), runner, rerun
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"store must be a folder, but {folder} is a file.")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._own = Identity.of(runner, label)
        self._agreed: Identity | None = None  # the folder's, once it is known to be this model's
        self._treedef = runner.program.layout.treedef if runner.program else None
        self._files: dict[pathlib.Path, _File | None] = {}
        self._places: dict[bytes, list[tuple[pathlib.Path, int]]] = {}
        self._held, self._has_added = 0, False
        if not self._paths():
            with exclusively(self.folder):
                pass  # a folder that cannot be written fails now, before a run is spent

    def lookup(self, zs: Rows) -> Iterator[tuple[Indices, PyTree]]:
        """Yield rows of `zs` that have been run before, with their outputs."""
        self._read_new_files()
        if self._agreed is None and self._files:
            self._check()
        wanted: dict[pathlib.Path, list[tuple[int, int]]] = {}
        repeats = collections.Counter[bytes]()
        for row, z in enumerate(zs if self._places else ()):
            # The model may be noisy, so each repeat of an input gets a run of its own.
            places, count = self._places.get(key := z.tobytes(), []), repeats[key]
            repeats[key] += not self._runner.is_pure
            if count < len(places):
                wanted.setdefault(places[count][0], []).append((row, places[count][1]))
        # Runs from an earlier release may lack fields, so they come first and set the layout.
        for path in sorted(wanted, key=lambda path: self._file(path).fields):
            rows, held = np.array(wanted[path]).T
            yield rows, self._outputs(path, held)

    def add(self, zs: Rows, outputs: PyTree) -> None:
        """Write finished runs."""
        leaves, self._treedef = jax.tree.flatten(outputs)
        structure = describe(self._treedef)
        metadata = {"format": _RUNS, "version": _RUNS_VERSION, "structure": structure}
        arrays = {"z": zs} | {f"output_{i}": leaf for i, leaf in enumerate(leaves)}
        # NumPy's format does not know JAX's short floats, such as bfloat16. They go as raw bytes.
        if foreign := {n: a.dtype.name for n, a in arrays.items() if a.dtype.isbuiltin == 2}:
            metadata["dtypes"] = foreign
            arrays |= {n: arrays[n].view(f"V{arrays[n].itemsize}") for n in foreign}
        path = self.folder / f"runs-{uuid.uuid4().hex}.npz"
        if self._agreed is None:
            claim = dataclasses.replace(self._own, changing=self._runner.changed_parts())
            with exclusively(self.folder):
                if not self._paths():
                    self._write(claim)
                    write_archive(path, metadata, arrays)
                    self._agreed, self._has_added = claim, True
                    return
            self._read_new_files()  # another process came first
            self._check()
        write_archive(path, metadata, arrays)
        if not self._has_added:
            self._has_added = True
            self.note_changes()

    def note_changes(self) -> None:
        """Values that the model itself changes, such as counters and caches, do not identify it."""
        if self._agreed is not None and not self._runner.is_pure:
            changing = sorted({*self._agreed.changing, *self._runner.changed_parts()})
            self._update(dataclasses.replace(self._agreed, changing=changing))

    def _check(self) -> None:
        """Accept the folder's runs as this model's, or raise."""
        path = self.folder / _MANIFEST
        if not path.exists():
            warnings.warn(
                f"The store {self.folder} has no {_MANIFEST}, so its runs are taken to be this "
                "model's.",
                stacklevel=2,
            )
            self._update(self._own)
            return
        stored = _read_identity(path)
        self._check_precision(stored.precision)
        verdict = judge(stored, self._own, self._samples, self._run_again)
        if verdict.difference:
            raise DifferentModel(
                f"The store {self.folder} was written by a different model: {verdict.difference}. "
                f"Use another folder. If you are sure that its runs still hold, delete {path}."
            )
        self._agreed = stored
        if verdict.doubt:
            warnings.warn(
                f"The store {self.folder} may be another model's: {verdict.doubt}. Its runs are "
                "used. If the model's results have changed, use another folder. If not, give it a "
                'label such as version="1", and this is not asked again.',
                stacklevel=2,
            )
        if not verdict.doubt or self._own.label is not None:
            self._update(stored.also(self._own))

    def _samples(self) -> list[tuple[Z, PyTree]]:
        """Two rows that are far apart, and that have no zero to hide a change behind."""
        zs = [np.frombuffer(z, self._runner.dtype) for z in self._places]
        zs = [z for z in zs if z.shape == self._runner.shape] or zs[:1]
        zs = full if len(full := [z for z in zs if z.all()]) > 1 else zs
        chosen = {pick(zs, key=np.sum).tobytes(): None for pick in (max, min) if zs}
        places = [(np.frombuffer(z, self._runner.dtype), *self._places[z][0]) for z in chosen]
        with warnings.catch_warnings():  # of a class that the run itself is about to bring
            warnings.filterwarnings("ignore", "The class")
            return [(z, self._outputs(path, np.array([row]))) for z, path, row in places]

    def _run_again(self, z: Z, is_shifted: bool) -> PyTree | str:
        if z.shape != self._runner.shape:
            raise DifferentModel(
                f"The store {self.folder} was written by a different model, whose z has length "
                f"{len(z)}. Use another folder."
            )
        if not isinstance(output := self._rerun(z, is_shifted), str):
            self._treedef = jax.tree.structure(output)
        return output

    def _read_new_files(self) -> None:
        for path in self._paths():
            if path in self._files:
                continue
            try:
                metadata, arrays = _read_runs(path)
            except ValueError as error:
                warnings.warn(f"{error} Its runs will be made again.", stacklevel=2)
                self._files[path] = None
                continue
            self._check_precision(arrays["z"].dtype.name)
            self._held += sum(array.nbytes for array in arrays.values())
            kept = arrays if self._held <= _HELD_BYTES else None
            self._files[path] = _File(metadata["structure"], len(arrays) - 1, kept)
            for row, z in enumerate(arrays["z"]):
                self._places.setdefault(z.tobytes(), []).append((path, row))

    def _file(self, path: pathlib.Path) -> _File:
        runs = self._files[path]
        assert runs is not None
        return runs

    def _outputs(self, path: pathlib.Path, rows: Indices) -> PyTree:
        runs, treedef = self._file(path), self._treedef
        arrays = runs.arrays or _read_runs(path)[1]
        if treedef is None or _shape_of(describe(treedef)) != _shape_of(runs.structure):
            treedef = rebuild(runs.structure)
        return treedef.unflatten(arrays[f"output_{i}"][rows] for i in range(runs.fields))

    def _check_precision(self, stored: str) -> None:
        if stored != self._own.precision:
            raise DifferentModel(
                f"The store {self.folder} was written at a different precision: {stored}, not "
                f"{self._own.precision}. Use another folder, or set jax_enable_x64 as before."
            )

    def _paths(self) -> list[pathlib.Path]:
        return sorted(self.folder.glob("runs-*.npz"))

    def _update(self, identity: Identity) -> None:
        """This only spares later checks, so a folder that is read-only can do without."""
        if identity != self._agreed:
            self._agreed = identity
            with contextlib.suppress(OSError):
                self._write(identity)

    def _write(self, identity: Identity) -> None:
        manifest = {"format": _MODEL, "version": VERSION} | dataclasses.asdict(identity)
        with atomic(self.folder / _MANIFEST) as file:
            file.write(json.dumps(manifest, indent=1).encode())


def holds_model_of_class(folder: Path, name: str) -> bool:
    """Whether `folder` has runs of a model whose class has this name."""
    path = pathlib.Path(folder) / _MANIFEST
    if not path.is_file() or not any(path.parent.glob("runs-*.npz")):
        return False
    return (_read_identity(path).parts or {}).get("model") == digest(name)


def _read_runs(path: pathlib.Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    metadata, arrays = read_archive(path, _RUNS, _RUNS_VERSION)
    for name, array in arrays.items():
        if array.dtype.kind == "V":
            arrays[name] = array.view(np.dtype(metadata.get("dtypes", {}).get(name, "bfloat16")))
    return metadata, arrays


def _read_identity(path: pathlib.Path) -> Identity:
    manifest = parse_metadata(path.read_text("utf-8", "replace"), path, _MODEL, VERSION)
    try:
        return Identity.from_manifest(manifest)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no entry {error}.") from None


def _shape_of(structure: Any) -> Any:
    """A structure without the names of its classes, which depend on where they are defined."""
    if structure is None:
        return None
    return structure["kind"], structure.get("keys"), list(map(_shape_of, structure["children"]))
