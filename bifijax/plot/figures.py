"""What the plots share: one colour a model, and one panel for each field of an output."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import ArrayLike, PyTree
from matplotlib.axes import Axes

from bifijax._shared.arrays import short_list
from bifijax._shared.trees import field_names
from bifijax.gas.moments import Moments

AnyAxes = Axes | Sequence[Axes] | np.ndarray | None

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLACK, BLUE, ORANGE, GREEN = "#000000", "#0072B2", "#E69F00", "#009E73"
PINK, RED, SKY, GREY = "#CC79A7", "#D55E00", "#56B4E9", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, PINK, RED, SKY, BLACK)
DASHES = ("-", "--", ":", "-.")
MARKERS = "os^Dv"

_STYLES = {
    "surrogate": (BLUE, "--"),
    "boltzmann": (BLACK, "-"),
    "expensive": (BLACK, "-"),
    "euler": (ORANGE, ":"),
    "cheap": (ORANGE, ":"),
    "navier": (PINK, ":"),
    "shakhov": (GREEN, ":"),
    "bgk": (SKY, ":"),
}


def model_style(label: str, index: int = 0) -> dict[str, Any]:
    """The colour and dashes of the model that `label` names, or the next spare ones."""
    spare = (RED, GREY, SKY, PINK, GREEN)[index % 5], DASHES[index % 4]
    color, dashes = next((s for word, s in _STYLES.items() if word in label.lower()), spare)
    # The reference is broad and pale, so that a curve that matches it still shows.
    broad = {"linewidth": 3.5, "alpha": 0.35} if color == BLACK else {}
    return {"color": color, "linestyle": dashes} | broad


def literal(text: Any) -> str:
    """Users' text, which Matplotlib must not read as mathematics or as a hidden label."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


class Panel(NamedTuple):
    """One axes, and how to take its curve from any pytree like the output."""

    ax: Axes
    name: str
    x: np.ndarray
    take: Callable[[PyTree], np.ndarray]


def one_axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    return ax or plt.subplots(figsize=(5.6, 3.8), layout="constrained")[1]


def panels(
    output: PyTree, x: ArrayLike | None, field: str | None, ax: AnyAxes, lead: int = 0
) -> list[Panel]:
    """A labelled panel for each field, or for as many as there are axes.

    The first `lead` axes of each field are not along x. A component that is all zero is left out.
    """
    curves = list(_curves(output, lead))
    if field is not None:
        names = [name for name, _ in curves]
        curves = [c for c in curves if field in (c[0], c[0].rsplit(" ", 1)[0])]
        if not curves:
            raise ValueError(f"field must be one of {short_list(names)}, not {field!r}.")
    if ax is None:
        columns = len(curves) if len(curves) <= 4 else 3
        rows = -(-len(curves) // columns)
        size = (max(5.0, 3.7 * columns), 3.3 * rows)
        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
        for spare in np.ravel(ax)[len(curves) :]:
            spare.remove()
    found = []
    for axes, (name, take) in zip(np.ravel(np.asarray(ax, object)), curves):
        count = take(output).shape[-1]
        has_x = x is not None and np.shape(x) == (count,)
        if x is not None and not has_x and count > 1:
            raise ValueError(f"x has shape {np.shape(x)}, but {name} has {count} values.")
        axes.set(
            xlabel="x" if has_x else "cell" if isinstance(output, Moments) else "index",
            ylabel=literal(name),
        )
        found.append(Panel(axes, name, np.asarray(x) if has_x else np.arange(count), take))
    return found


def line(panel: Panel, values: np.ndarray, **style: Any) -> None:
    """Draw a curve, or a marker if it has one point."""
    style.setdefault("marker", "o" if len(panel.x) == 1 else None)
    panel.ax.plot(panel.x, values, **style)


def band(panel: Panel, lower: np.ndarray, upper: np.ndarray, **style: Any) -> None:
    """Shade between two curves."""
    if len(panel.x) == 1:
        panel.ax.vlines(panel.x, lower, upper, linewidth=12, alpha=0.25, **style)
    else:
        panel.ax.fill_between(panel.x, lower, upper, linewidth=0, alpha=0.25, **style)


def finish(found: list[Panel], is_own_figure: bool) -> Any:
    """Add the legend, and return the one axes or an array of them."""
    first = found[0].ax
    handles, labels = first.get_legend_handles_labels()
    if is_own_figure:
        columns = min(len(labels), 2 * len(found) + 1)
        first.figure.legend(
            handles, labels, loc="outside upper center", ncols=columns, frameon=False
        )
    else:
        first.legend(fontsize="small")
    return first if len(found) == 1 else np.array([panel.ax for panel in found])


def _curves(output: PyTree, lead: int) -> Iterator[tuple[str, Callable[[PyTree], np.ndarray]]]:
    def taker(index: int, component: int | None) -> Callable[[PyTree], np.ndarray]:
        ndim = np.ndim(jax.tree.leaves(output)[index]) - lead

        def take(tree: PyTree) -> np.ndarray:
            leaf = np.asarray(jax.tree.leaves(tree)[index])
            if component is not None:
                return leaf[..., component]
            return leaf.reshape(*leaf.shape[: leaf.ndim - ndim], -1)

        return take

    for index, (name, leaf) in enumerate(zip(field_names(output), jax.tree.leaves(output))):
        if np.ndim(leaf) - lead != 2 or np.shape(leaf)[-1] > 3:
            yield name, taker(index, None)
            continue
        shown = [c for c in range(np.shape(leaf)[-1]) if c == 0 or np.any(leaf[..., c])]
        for c in shown:
            yield (name if len(shown) == 1 else f"{name} {'xyz'[c]}"), taker(index, c)
