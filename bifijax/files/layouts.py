"""The layout of a model's output in a file's metadata."""

from typing import Any

from bifijax._shared.trees import Layout
from bifijax.sampling.structure import describe, rebuild


def layout_entry(layout: Layout) -> dict[str, Any]:
    """As JSON data."""
    return {"structure": describe(layout.treedef), "shapes": layout.shapes}


def layout_from(entry: dict[str, Any]) -> Layout:
    """The inverse of `layout_entry`."""
    layout = Layout(rebuild(entry["structure"]), tuple(tuple(shape) for shape in entry["shapes"]))
    if layout.treedef.num_leaves != len(layout.shapes):
        raise ValueError("its fields and shapes disagree")
    return layout
