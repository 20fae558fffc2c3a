"""What the plots share: one colour a model, and one panel for each field of an output."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import ArrayLike, PyTree
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from bifijax._shared.arrays import short_list
from bifijax._shared.trees import MOST_COMPONENTS, field_names, is_on_a_plane
from bifijax.gas.moments import Moments

AnyAxes = Axes | Sequence[Axes] | np.ndarray | None
Unit = str | Mapping[str, str] | None  # for all the fields, or by name

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLACK, BLUE, ORANGE, GREEN = "#000000", "#0072B2", "#E69F00", "#009E73"
PINK, RED, SKY, GREY = "#CC79A7", "#D55E00", "#56B4E9", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, PINK, RED, SKY, BLACK)
DASHES = ("-", "--", ":", "-.")
MARKERS = "os^Dv"
SIGNED = "RdBu_r"  # the colours of a field that has both signs
SI_UNITS = {
    "density": "1/m³",
    "velocity": "m/s",
    "temperature": "K",
    "translational_temperature": "K",
    "internal_temperature": "K",
    "heat_flux": "W/m²",
    "stress": "Pa",
}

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


def model_styles(labels: Sequence[str]) -> list[dict[str, Any]]:
    """A style for each label. One whose usual colour is taken gets a colour that is free."""
    styles = [model_style(label, i) for i, label in enumerate(labels)]
    for i, style in enumerate(styles):
        if style["color"] in (earlier["color"] for earlier in styles[:i]):
            taken = {other["color"] for other in styles}
            colour = next(c for c in distinct_colours(len(styles) + 1) if c not in taken)
            styles[i] = {"color": colour, "linestyle": DASHES[i % 4]}
    return styles


def distinct_colours(count: int, without: Sequence[str] = ()) -> list[Any]:
    """So many colours: the palette's while they suffice, and otherwise evenly spaced hues."""
    free = [colour for colour in (*PALETTE, GREY) if colour not in without]
    if count <= len(free):
        return free[:count]
    return [to_hex(colour) for colour in plt.get_cmap("turbo")(np.linspace(0.05, 0.95, count))]


def unit_of(name: str, unit: Unit) -> str | None:
    """That of a field, or of its component, such as "velocity x"."""
    if unit is None or isinstance(unit, str):
        return unit
    if not isinstance(unit, Mapping):
        raise ValueError(f"unit must be text, or a dict by field name, not {unit!r:.60}.")
    whole = name.rsplit(" ", 1)[0]
    return next((unit[key] for key in (name, whole, whole.split(".")[-1]) if key in unit), None)


def literal(text: Any) -> str:
    """Users' text, which Matplotlib must not read as mathematics or as a hidden label."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def with_unit(name: str, unit: str | None) -> str:
    """The label of a quantity."""
    return literal(f"{name} ({unit})" if unit else name)


def measured(value: float, std: float) -> str:
    """A value with its deviation, in the digits that this supports."""
    digits = np.log10(abs(value) / std) if value and std else 0
    return f"{value:z.{int(np.clip(digits + 2, 2, 9))}g} ± {std:.2g}"


def is_signed(values: np.ndarray) -> bool:
    """Whether both signs matter."""
    return bool(min(values.max(), -values.min()) > 0.05 * np.abs(values).max())


class Panel(NamedTuple):
    """One axes, and how to take its curve from any pytree like the output."""

    ax: Axes
    name: str
    x: np.ndarray
    take: Callable[[PyTree], np.ndarray]
    unit: str | None
    is_own_figure: bool  # made for this plot, and not by the caller

    def label(self, what: str = "") -> str:
        """The field's name and unit, with `what` of it is drawn."""
        return with_unit(f"{self.name}: {what}" if what else self.name, self.unit)

    @property
    def is_scalar(self) -> bool:
        """Whether the field is one number, which has no curve."""
        return len(self.x) == 1


def one_axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new figure."""
    return ax or plt.subplots(figsize=(5.6, 3.8), layout="constrained")[1]


def panels(
    output: PyTree,
    x: ArrayLike | None,
    field: str | None,
    ax: AnyAxes,
    lead: int = 0,
    unit: Unit = None,
    x_label: str | None = None,
) -> list[Panel]:
    """A labelled panel for each field, or for as many as there are axes.

    The first `lead` axes of each field are not along x. A component that is all zero is left out.
    """
    if x is not None and hasattr(x, "cells"):
        raise ValueError("x must be positions, such as mesh.centers. For a map, use plot.field.")
    curves = list(curves_of(output, lead))
    if field is not None:
        names = [name for name, _ in curves]
        curves = [c for c in curves if field in (c[0], c[0].rsplit(" ", 1)[0])]
        if not curves:
            raise ValueError(f"field must be one of {short_list(names)}, not {field!r}.")
    if is_own_figure := ax is None:
        columns = len(curves) if len(curves) <= 4 else 3
        rows = -(-len(curves) // columns)
        size = (max(5.0, 3.7 * columns), 3.3 * rows)
        ax = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
        for spare in np.ravel(ax)[len(curves) :]:
            spare.remove()
    shapes = dict(zip(field_names(output), (np.shape(a)[lead:] for a in jax.tree.leaves(output))))
    found = []
    for axes, (name, take) in zip(np.ravel(np.asarray(ax, object)), curves):
        count = take(output).shape[-1]
        has_x = x is not None and np.shape(x) == (count,)
        if x is not None and not has_x and count > 1:
            raise ValueError(f"x has shape {np.shape(x)}, but {name} has {count} values.")
        positions = np.asarray(x) if has_x else np.arange(count)
        found.append(Panel(axes, name, positions, take, unit_of(name, unit), is_own_figure))
        plain = "x" if has_x else "cell" if isinstance(output, Moments) else "index"
        if is_on_a_plane(shapes.get(name, ())):
            plain = "index (plot.field draws a map)"
        axes.set(xlabel=literal(x_label or plain), ylabel=found[-1].label())
    return found


def band(panel: Panel, lower: np.ndarray, upper: np.ndarray, **style: Any) -> None:
    """Shade between two curves."""
    panel.ax.fill_between(panel.x, lower, upper, linewidth=0, alpha=0.25, **style)


def bars(
    ax: Axes,
    names: Sequence[str],
    values: ArrayLike,
    label: str,
    kind: str,
    digits: int = 5,
    **style: Any,
) -> None:
    """A bar for each name, from the top down, with its value written beside it."""
    numbers = np.ravel(np.asarray(values, float))
    style.setdefault("color", BLUE)
    ax.barh(np.arange(len(names)), numbers, 0.6, **style)
    # Always on the right, where a value cannot run into its row's name.
    beside: dict[str, Any] = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
    for row, value in enumerate(numbers):
        ax.annotate(f"{value:z.{digits}g}", (max(value, 0), row), fontsize="small", **beside)
    least, most = np.nanmin([0, *numbers]), np.nanmax([0, *numbers])
    if np.isfinite(most - least) and most > least:
        ax.set_xlim(1.05 * least, most + 0.55 * (most - least))
    ax.ticklabel_format(axis="x", scilimits=(-2, 4))  # or long labels run together
    ax.locator_params(axis="x", nbins=5)
    name_rows(ax, names, label, kind)


def name_rows(ax: Axes, names: Sequence[str], label: str, kind: str = "input") -> None:
    """Label the axes of a plot that has a row for each name."""
    ax.set_yticks(range(len(names)), list(map(literal, names)), fontsize="small")
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=label, ylabel=kind)


def finish(found: list[Panel]) -> Any:
    """Add the legend, and return the one axes or an array of them."""
    first, entries = found[0].ax, dict[str, Any]()
    for panel in found:
        handles, labels = panel.ax.get_legend_handles_labels()
        entries |= {label: h for label, h in zip(labels, handles) if label not in entries}
    if entries and found[0].is_own_figure:
        room = first.figure.bbox.width / first.figure.dpi  # in inches
        columns = int(np.clip(room / (0.7 + 0.085 * max(map(len, entries))), 1, len(entries)))
        style: dict[str, Any] = {"loc": "outside upper center", "ncols": columns, "frameon": False}
        first.figure.legend(entries.values(), entries, **style)
    elif entries:
        first.legend(entries.values(), entries, fontsize="small")
    return first if len(found) == 1 else np.array([panel.ax for panel in found])


def curves_of(output: PyTree, lead: int) -> Iterator[tuple[str, Callable[[PyTree], np.ndarray]]]:
    """The name of each field or component, and how to take it from a pytree like `output`."""

    def taker(index: int, component: int | None) -> Callable[[PyTree], np.ndarray]:
        ndim = np.ndim(jax.tree.leaves(output)[index]) - lead

        def take(tree: PyTree) -> np.ndarray:
            leaf = np.asarray(jax.tree.leaves(tree)[index])
            if component is not None:
                return leaf[..., component]
            return leaf.reshape(*leaf.shape[: leaf.ndim - ndim], -1)

        return take

    for index, (name, leaf) in enumerate(zip(field_names(output), jax.tree.leaves(output))):
        if np.ndim(leaf) - lead != 2 or np.shape(leaf)[-1] > MOST_COMPONENTS:
            yield name, taker(index, None)
            continue
        shown = [c for c in range(np.shape(leaf)[-1]) if c == 0 or np.any(leaf[..., c])]
        for c in shown:
            yield (name if len(shown) == 1 else f"{name} {'xyz'[c]}"), taker(index, c)
