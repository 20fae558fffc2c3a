"""Running one model on many velocity grids, and measuring the differences in tolerances."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bifijax._shared.arrays import precision, short_list
from bifijax._shared.cautions import collected
from bifijax._shared.tolerances import Tolerances
from bifijax._shared.trees import Layout
from bifijax.accuracy.settings import Setting, Settings
from bifijax.sampling.sweep import sweep
from bifijax.solvers.model import Model
from bifijax.solvers.solution import Solution
from bifijax.solvers.status import Status

Outputs = Float[np.ndarray, "inputs values"]


class Trial(NamedTuple):
    """The runs of one setting."""

    outputs: Outputs
    status: Status  # the first failure
    warnings: frozenset[str]


class Distance(NamedTuple):
    """How far apart two answers are, at the input and in the field where that matters most."""

    tolerances: float
    size: float  # in the field's own unit
    field: str


class Trials:
    """`model` at `zs`. Each setting is compiled and run once."""

    _layout: Layout  # known after the first run

    def __init__(
        self, model: Model, zs: Float[Array, "n dim"], settings: Settings, tolerances: Tolerances
    ) -> None:
        self.settings, self._model, self._zs, self._tolerances = settings, model, zs, tolerances
        self._done: dict[tuple[Setting, float | None], Trial] = {}
        self._allowed = np.zeros(0)  # for each field
        self.noise: list[str] | None = None  # the fields that are round-off alone

    def run(self, setting: Setting, step: float | None) -> Trial:
        """The outputs with this setting and step."""
        if (setting, step) not in self._done:
            self._done[setting, step] = self._run(setting, step)
        return self._done[setting, step]

    def rescale(self, outputs: Outputs) -> None:
        """Take the sizes for relative tolerances from these, the best outputs so far."""
        sizes, epsilon = self._norms(outputs).mean(axis=0), np.finfo(precision()).eps
        is_noise = np.isin(self._layout.names, self.noise or [])
        self._allowed = self._tolerances.allowed(self._layout, sizes, is_noise)
        for name, size, error in zip(self._layout.names, sizes, self._allowed):
            if error < 4 * epsilon * size:
                raise ValueError(
                    f"The tolerance is out of reach: {name} is about {size:.2g}, so an error of "
                    f"{error:.2g} is lost in the round-off of {precision().name}. `tolerance` is "
                    "in each field's own unit. For SI units, use relative_tolerance."
                )

    @property
    def free(self) -> list[str]:
        """The fields that no tolerance holds."""
        return [name for name, error in zip(self._layout.names, self._allowed) if error == np.inf]

    def distance(self, outputs: Outputs, others: Outputs) -> Distance:
        """The largest L2 norm of the difference."""
        errors = self._norms(outputs - others).max(axis=0)
        shares = errors / np.maximum(self._allowed, np.finfo(float).tiny ** 0.5)
        worst = int(np.argmax(shares))
        return Distance(float(shares[worst]), float(errors[worst]), self._layout.names[worst])

    def _norms(self, outputs: Outputs) -> Float[np.ndarray, "inputs fields"]:
        return np.asarray(self._layout.norms(jnp.asarray(outputs)), float)

    def _run(self, setting: Setting, step: float | None) -> Trial:
        def output(solution: Solution) -> tuple[Any, Array]:
            return self._model.read(solution), solution.status

        solver = self.settings.solver(setting, step)
        model = dataclasses.replace(self._model, solver=solver, output=output)

        def attempt(z: Array) -> Any:
            """A failure is an outcome here, so the sweep must see no NaN."""
            with collected() as flags:
                result, status = model(z)
            layout = self._checked(Layout.of(result))
            values = layout.flatten(result)
            is_finite = jnp.isfinite(values)
            return jnp.where(is_finite, values, 0), status, is_finite.all(), flags

        jax.eval_shape(attempt, self._zs[0])  # so that a fault in the model is raised as it is
        outputs, statuses, is_finite, flags = jax.device_get(
            sweep(attempt, self._zs, progress=False)
        )
        status = next((Status(int(code)) for code in statuses if code), Status.OK)
        if status == Status.OK and not is_finite.all():
            rows = short_list(np.flatnonzero(~is_finite.astype(bool)))
            raise ValueError(f"The model's output is not finite at row {rows} of zs.")
        if status == Status.OK and self.noise is None:
            self.noise = self._round_off_fields(attempt, outputs)
        raised = frozenset(text for text, flag in flags.items() if flag.any())
        return Trial(np.asarray(outputs, float), status, raised)

    def _checked(self, layout: Layout) -> Layout:
        if not hasattr(self, "_layout"):
            self._tolerances.check(layout)
            self._layout = layout
        if layout.shapes != self._layout.shapes:
            raise ValueError("The output's shape follows the velocity grid. Leave f out of it.")
        return layout

    def _round_off_fields(self, attempt: Callable[[Array], Any], outputs: Outputs) -> list[str]:
        """A field that symmetry makes zero changes wholly when the last digits of z do."""
        nudge = 32 * np.finfo(precision()).eps
        nudged = jnp.where(self._zs == 0, nudge, self._zs * (1 - nudge))
        others, statuses, *_ = jax.device_get(sweep(attempt, nudged, progress=False))
        others = np.where(statuses[:, None] == Status.OK, others, outputs)
        changes, sizes = self._norms(others - outputs).sum(0), self._norms(outputs).sum(0)
        return [name for name, a, b in zip(self._layout.names, changes, sizes) if a >= 0.2 * b]
