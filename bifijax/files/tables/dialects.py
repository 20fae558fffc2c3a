"""What particular programs write: Tecplot, OpenFOAM, COMSOL, and the dumps of particle codes."""

import math
import re

import numpy as np

from bifijax.files.tables.cells import Line, Parsed, numbers, numeric_share, split
from bifijax.files.tables.names import TIME

_TECPLOT_RECORD = re.compile(r"\s*(TITLE|FILETYPE|VARIABLES|ZONE|TEXT|GEOMETRY|\w*AUXDATA)\b", re.I)
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\'[^\']*\'|\([^)]*\)|[^\s,]+)')
_EXPORT = "Export a table with one sample a row."


def refuse_other_formats(lines: list[Line], comments: list[Line]) -> None:
    """Name a file that holds numbers but is no table, since its rows would be read wrongly."""
    top = [line.text.strip() for line in lines[:20]]
    if any(text.startswith("ITEM: TIME") for text in top):
        raise ValueError(
            "it is a dump of SPARTA or LAMMPS, with one cell or particle a row. Collect each "
            "run's values in one row of a table, in the order of the ids."
        )
    if "FoamFile" in top:
        raise ValueError(f"it is an OpenFOAM field or dictionary. {_EXPORT}")
    if comments and comments[0].text.startswith("vtk DataFile"):
        raise ValueError(f"it is a VTK file. {_EXPORT}")
    if _is_comsol(comments) and any(
        re.fullmatch(r"Grid|Coordinates", c.text.strip()) for c in comments
    ):
        raise ValueError("it is a COMSOL export in sections. Export it as a spreadsheet.")


def without_brackets(lines: list[Line], comments: list[Line]) -> list[Line]:
    """OpenFOAM writes a vector as (1 0 0), and Fluent its header as ("a" "b")."""
    if _starts_with_time(comments, lines[0].number if lines else 0):
        return [Line(number, re.sub(r"[()]", " ", text)) for number, text in lines]
    top = [Line(number, re.sub(r'^\((".*")\)\s*$', r"\1", text)) for number, text in lines[:9]]
    return top + lines[9:]


def marked_columns(comments: list[Line], first: int, width: int) -> dict[int, str]:
    """The columns that the comments above line `first` show not to be data, and what they are."""
    if _starts_with_time(comments, first):
        return {0: TIME}
    if _is_comsol(comments) and any(c.text.startswith("Nodes:") for c in comments):
        found = [re.match(r"Dimension:\W*(\d)", comment.text) for comment in comments]
        count = next((int(f[1]) for f in found if f), 0)
        return dict.fromkeys(range(count if count < width else 0), "a coordinate")
    return {}


def doubts(comments: list[Line], header: list[str] | None) -> list[str]:
    """Signs that the samples lie in the columns."""
    if _is_comsol(comments) and sum("@" in name for name in header or ()) > 1:
        return [
            "COMSOL wrote one point a row and one case a column, but each row is read as a "
            "sample. Transpose the table if the cases are the samples"
        ]
    return []


def is_tecplot(lines: list[Line]) -> bool:
    """Whether these lines are those of Tecplot's text format."""
    return any(re.match(r"\s*VARIABLES\s*=|\s*ZONE\b.*=", text, re.I) for _, text in lines[:50])


def read_tecplot(lines: list[Line]) -> Parsed:
    """Every zone's points, one a row, in either packing."""
    records: list[tuple[str, list[Line], list[Line]]] = []  # each kind, its settings and its values
    for line in lines:
        if found := _TECPLOT_RECORD.match(line.text):
            records.append((found[1].upper(), [Line(line.number, line.text[found.end() :])], []))
        elif records:
            is_data = numeric_share(_tokens(line.text)) >= 0.5 and not re.search('[="]', line.text)
            _, heading, values = records[-1]
            (values if is_data or values else heading).append(line)
    declared = next((settings for kind, settings, _ in records if kind == "VARIABLES"), [])
    text = " ".join(line.text for line in declared).lstrip(" =")
    names = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,]+)', text)]
    zones = [r for r in records if r[2] and r[0] not in ("TEXT", "GEOMETRY")]
    if not zones:
        raise ValueError("it is a Tecplot file with no rows of numbers.")
    width = len(names) or len(_tokens(zones[0][2][0].text))
    rows, settings = list[Line](), ""
    for kind, heading, values in records:
        if kind == "ZONE":
            settings = " ".join(line.text for line in heading).upper()
        if values and kind not in ("TEXT", "GEOMETRY"):
            rows += _zone(dict(_SETTING.findall(settings)), values, width)
    matrix, words = numbers(rows, " ", width)
    place = declared[0].number if declared else None
    parsed = Parsed(matrix, [row.number for row in rows], names or None, place, words)
    # Zones that share their first column are profiles on one mesh, and not lists of samples.
    if len(zones) > 1 and len(rows) % len(zones) == 0:
        positions = matrix[:, 0].reshape(len(zones), -1)
        if np.all(positions == positions[0]):
            raise ValueError(f"its Tecplot zones are profiles, with one point a row. {_EXPORT}")
    return parsed


def _zone(settings: dict[str, str], lines: list[Line], width: int) -> list[Line]:
    """One line for each point."""
    place = f"the Tecplot zone whose values start in line {lines[0].number}"
    is_cell_centred = "CELL" in settings.get("VARLOCATION", "")
    if is_cell_centred or {"VARSHARELIST", "PASSIVEVARLIST", "D"} & set(settings):
        raise ValueError(f"{place} has shared, passive or cell-centred variables. {_EXPORT}")
    packing = settings.get("DATAPACKING", settings.get("F"))
    if packing is None and len(_tokens(lines[0].text)) != width:
        raise ValueError(f"{place} does not give its DATAPACKING, and is not one point a line.")
    cells = [(number, cell) for number, text in lines for cell in _tokens(text)]
    nodes = settings.get("NODES", settings.get("N"))
    sizes = [int(n) for n in ([nodes] if nodes else map(settings.get, "IJK")) if n]
    count = math.prod(sizes) if sizes else len(cells) // width
    # The values of a finite-element zone are followed by its connectivity.
    if len(cells) < count * width or (not nodes and len(cells) > count * width):
        raise ValueError(f"{place} has {len(cells)} values, not {count} points of {width}.")
    order = np.arange(count * width).reshape(
        (count, width), order="F" if "BLOCK" in (packing or "") else "C"
    )
    return [Line(cells[point[0]][0], " ".join(cells[i][1] for i in point)) for point in order]


def _tokens(text: str) -> list[str]:
    """Values are set apart by spaces or commas, and 3*1.5 is 1.5 three times."""
    cells: list[str] = []
    for cell in split(text.replace(",", " "), " "):
        repeat = re.fullmatch(r"(\d{1,7})\*(.+)", cell)
        cells += [repeat[2]] * int(repeat[1]) if repeat else [cell]
    return cells


def _is_comsol(comments: list[Line]) -> bool:
    return any("COMSOL" in comment.text for comment in comments[:10])


def _starts_with_time(comments: list[Line], first: int) -> bool:
    """Whether the last comment above the data is OpenFOAM's: Time, and then perhaps names."""
    above = [comment.text for comment in comments if comment.number < first]
    is_probe = any(text.startswith("Probe") for text in above)
    return bool(
        above and re.match(r"Time\b" if is_probe else r"Time( \(\w+\))?(\s*$|\t|\s\s)", above[-1])
    )
