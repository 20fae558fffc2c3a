"""What the experiments share: their command line, their error measure and their output files."""

import concurrent.futures
import multiprocessing
import pathlib
import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import click
import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import bifijax as bj
from bifijax.files.tables.writing import write_table

ROOT = pathlib.Path(__file__).parents[1]
FIELDS = ("density", "velocity", "temperature")


def experiment(name: str) -> Callable[[Callable[[pathlib.Path, bool], None]], click.Command]:
    """Make a command, in float64, of a function of the output folder and `quick`."""

    def decorate(work: Callable[[pathlib.Path, bool], None]) -> click.Command:
        @click.command(help=work.__doc__, context_settings={"show_default": True})
        @click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=pathlib.Path),
            default=f"results/{name}",
        )
        @click.option("--quick", is_flag=True, help="Use fewer samples or smaller grids.")
        def command(out: pathlib.Path, quick: bool) -> None:
            plt.switch_backend("agg")
            out.mkdir(parents=True, exist_ok=True)
            with jax.enable_x64(True):
                elapsed = seconds(lambda: work(out, quick))
            click.echo(f"Done in {elapsed:.0f} s. Results are in {out}")

        return command

    return decorate


class Block(NamedTuple):
    """A block of Python in the manual, and the `text` block that comes next, if one does."""

    code: str
    output: str


def blocks_of(page: str | pathlib.Path) -> list[Block]:
    """The blocks of Python on a page of the manual."""
    pattern = r"```python\n(.*?)```(?:(?:(?!```).)*```text\n(.*?)```)?"
    text = (ROOT / page).read_text("utf-8")
    return [Block(*found) for found in re.findall(pattern, text, re.DOTALL)]


def rows(gas: bj.Moments) -> np.ndarray:
    """Density, velocity along x and temperature, as (..., 3, cells)."""
    return np.stack([gas.density, gas.velocity[..., 0], gas.temperature], axis=-2)


def errors(found: Any, exact: Any) -> np.ndarray:
    """The L2 error of each of the three fields, averaged over any samples."""
    found, exact = (rows(x) if isinstance(x, bj.Moments) else x for x in (found, exact))
    return np.sqrt(np.mean((found - exact) ** 2, axis=-1)).reshape(-1, 3).mean(axis=0)


def worst(found: Any, exact: Any) -> float:
    """The largest of `errors`."""
    return float(errors(found, exact).max())


def take(outputs: Any, index: Any) -> Any:
    """Some rows of a sweep."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[np.asarray(index)], outputs)


def seconds(work: Callable[[], Any]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What `work` returns in float64 in a process of its own, and that one's peak memory in GB."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, work, *arguments).result()


def _with_memory(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    with jax.enable_x64(True):
        found = work(*arguments)
    status = pathlib.Path("/proc/self/status")
    if status.exists():  # on Linux, `getrusage` counts the memory of the parent too
        return found, float(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    unit = 1e9 if sys.platform == "darwin" else 1e6
    return found, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def timed_sweep(model: bj.Model, zs: jax.Array) -> tuple[bj.Moments, float]:
    """The outputs, and the seconds that a sample takes once the model is compiled."""
    bj.sweep(model, zs[:1], progress=False)
    start = time.perf_counter()
    outputs = jax.block_until_ready(bj.sweep(model, zs))
    return outputs, (time.perf_counter() - start) / len(zs)


def report(path: pathlib.Path, names: Sequence[str], table: Iterable[Sequence[Any]]) -> None:
    """Write a table as CSV, and print it."""
    table = list(table)
    write_table(path.with_suffix(".csv"), names, table)
    lines = [names, *([f"{c:.3g}" if isinstance(c, float) else str(c) for c in r] for r in table)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    text = "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    click.echo(f"\n{path.stem}\n{text}")


def grid(count: int, columns: int = 3, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure with `count` panels."""
    shape = -(-count // columns), min(count, columns)
    size = (max(5.0, 3.8 * shape[1]), 3.2 * shape[0])
    figure, axes = plt.subplots(*shape, figsize=size, layout="constrained", **options)
    return figure, np.ravel(axes)


def save(figure: Figure, path: pathlib.Path, columns: dict[str, Any] | None = None) -> None:
    """Write a figure as PNG, and its curves as CSV. Shorter curves end in empty cells."""
    figure.savefig(path.with_suffix(".png"), dpi=110)
    plt.close(figure)
    if columns:
        curves = [np.asarray(curve).tolist() for curve in columns.values()]
        table = ([c[i] if i < len(c) else "" for c in curves] for i in range(max(map(len, curves))))
        write_table(path.with_suffix(".csv"), list(columns), table)
