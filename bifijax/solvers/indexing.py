"""Catching a z that is too short. JAX would read z[5] of five values as z[4], without a word."""

from typing import Any

import jax.extend.core
import numpy as np

_PASSED_ON = {"select_n": 1, "broadcast_in_dim": 0, "convert_element_type": 0}


def check_length(traced: Any) -> None:
    """Refuse a traced function of one vector that indexes it with a constant beyond its end."""
    jaxpr = traced.jaxpr
    z, sources = jaxpr.invars[-1], {out: eq for eq in jaxpr.eqns for out in eq.outvars}
    constants = dict(zip(jaxpr.constvars, traced.consts))

    def origin(index: Any) -> Any:
        if isinstance(index, jax.extend.core.Literal):
            return index.val
        source = sources.get(index)
        if source is not None and source.primitive.name in _PASSED_ON:
            return origin(source.invars[_PASSED_ON[source.primitive.name]])
        return constants.get(index)

    for equation in jaxpr.eqns:
        if equation.primitive.name in ("dynamic_slice", "gather") and equation.invars[0] is z:
            known = origin(equation.invars[1])
            if known is None or isinstance(known, jax.core.Tracer):
                continue
            index, length = np.ravel(known), z.aval.size
            if (beyond := index[(index >= length) | (index < -length)]).size:
                raise ValueError(
                    f"z is too short: it has length {length}, but the problem reads z[{beyond[0]}]."
                )
