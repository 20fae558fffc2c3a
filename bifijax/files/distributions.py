"""The inputs' distributions from a small file, in TOML or JSON. docs/files.md sets it out."""

import difflib
import json
import math
import pathlib
import re
import tomllib
from collections.abc import Callable
from typing import Any

from bifijax._shared.arrays import short_list
from bifijax.files.tables.text import decode
from bifijax.sampling.archives import Path
from bifijax.sampling.inputs import Inputs

EXAMPLE = 'hot = {distribution = "normal", mean = 353, std = 3}'

_SECTIONS = ("inputs", "correlation", "groups")
_MOST_BYTES = 2**24
_ENDS = ("a", "b", "c")  # the names that SciPy gives to where a distribution is cut

# Those with plain names: their parameters, SciPy's name, and SciPy's arguments.
_NAMED: dict[str, tuple[tuple[str, ...], str, Callable[..., tuple[float, ...]]]] = {
    "normal": (("mean", "std"), "norm", lambda mean, std: (mean, std)),
    "uniform": (("low", "high"), "uniform", lambda low, high: (low, high - low)),
    "lognormal": (("median", "sigma"), "lognorm", lambda median, sigma: (sigma, 0, median)),
    "loguniform": (("low", "high"), "loguniform", lambda low, high: (low, high)),
    "triangular": (
        ("low", "mode", "high"),
        "triang",
        lambda low, mode, high: ((mode - low) / (high - low or math.nan), low, high - low),
    ),
}


def read_inputs(path: Path) -> Inputs:
    """The inputs that a file describes, in its order."""
    try:
        if pathlib.Path(path).stat().st_size > _MOST_BYTES:
            raise ValueError("it is too large to be a list of distributions.")
        contents = _parsed(decode(pathlib.Path(path).read_bytes()))
        if "inputs" not in contents:  # the heading may be left out
            others = {name: contents.pop(name) for name in _SECTIONS if name in contents}
            contents = others | {"inputs": contents}
        if unknown := [name for name in contents if name not in _SECTIONS]:
            raise ValueError(f"its sections are {short_list(_SECTIONS)}, and not {unknown[0]!r}.")
        inputs, correlation, groups = (_section(contents, name) for name in _SECTIONS)
        if not inputs:
            raise ValueError(f"it names no input. Write a line for each, such as {EXAMPLE}")
        if bad := [name for name, members in groups.items() if not isinstance(members, list)]:
            raise ValueError(f'the group {bad[0]} must be a list of names, such as ["a", "b"].')
        distributions = {name: _distribution(name, entry) for name, entry in inputs.items()}
        return Inputs(distributions, groups, _pairs(correlation) if correlation else None)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"it has {twice[0]!r} twice.")
        return dict(pairs)

    text = re.sub(r"\r+\n?", "\n", text)
    try:
        if text.lstrip().startswith("{"):
            return dict(json.loads(text, object_pairs_hook=once_each))
        return tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        raise ValueError(
            f"it is neither TOML nor JSON: {error}. Write a line for each input, with straight "
            f"quotes and decimal points, such as {EXAMPLE}"
        ) from None


def _section(contents: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(section := contents.get(name, {}), dict):
        raise ValueError(f"[{name}] must be a section of names and values, not {section!r:.40}.")
    return section


def _pairs(section: dict[str, Any]) -> dict[tuple[str, str], float]:
    """From lines such as hot.cold = 0.8."""
    if bad := [name for name, others in section.items() if not isinstance(others, dict)]:
        raise ValueError(f"write each correlation as first.second = 0.5, and not as {bad[0]!r}.")
    return {
        (name, other): _number(f"the correlation of {name} and {other}", value)
        for name, others in section.items()
        for other, value in others.items()
    }


def _distribution(name: str, entry: Any) -> Any:
    from scipy import stats

    if not isinstance(entry, dict):
        return _number(name, entry, f", or a distribution as in {EXAMPLE}")
    if not isinstance(kind := entry.get("distribution"), str):
        raise ValueError(f"{name} must name its distribution, as in {EXAMPLE}")
    kind = kind.strip().lower()
    # An end of one of SciPy's cut distributions may be infinite.
    given = {
        key: v if v in (-math.inf, math.inf) and key in _ENDS else _number(f"{name}'s {key}", v)
        for key, v in entry.items()
        if key != "distribution"
    }
    forms = []
    if kind in _NAMED:
        parameters, scipy_name, arguments = _NAMED[kind]
        if set(given) == set(parameters):
            return getattr(stats, scipy_name)(*arguments(**given))
        forms.append(short_list(parameters))
    kinds = stats.rv_continuous, stats.rv_discrete
    if isinstance(family := getattr(stats, kind, None), kinds):
        shapes = re.findall(r"\w+", family.shapes or "")
        optional = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
        if set(shapes) <= set(given) <= {*shapes, *optional} and (given or kind not in _NAMED):
            return family(**given)
        forms.append(f"SciPy's {short_list(shapes + optional)}")
    if forms:
        has = short_list(given) or "none"
        raise ValueError(f"{name} is {kind}, which takes {'; or '.join(forms)}. It has {has}.")
    known = [*_NAMED, *(own for own, item in vars(stats).items() if isinstance(item, kinds))]
    close = ["normal"] if kind.startswith("gauss") else difflib.get_close_matches(kind, known, 1)
    guess = "".join(f" Is it {own}?" for own in close)
    raise ValueError(
        f"{name} has the unknown distribution {kind!r}.{guess} Use {short_list(_NAMED)}, or a "
        "name from scipy.stats."
    )


def _number(name: str, value: Any, otherwise: str = "") -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not abs(value) < 1e300:
        kind = "a finite number" if is_number else "a number without quotes"
        raise ValueError(f"{name} is {value!r:.40}, but must be {kind}{otherwise}.")
    return float(value)
