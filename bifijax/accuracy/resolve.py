"""The cheapest velocity grid for a tolerance."""

from __future__ import annotations

import dataclasses
import functools
import warnings

import numpy as np
from jaxtyping import ArrayLike, PyTree

from bifijax._shared.arrays import is_compiling, is_traced, precision, whole_number
from bifijax._shared.labels import names_of
from bifijax._shared.tolerances import Tolerances
from bifijax.accuracy.meshes import SHARE, coarsest_mesh
from bifijax.accuracy.reference import Reference, converged
from bifijax.accuracy.report import Report
from bifijax.accuracy.search import Search
from bifijax.accuracy.settings import Settings
from bifijax.accuracy.trials import Distance, Trials
from bifijax.gas.problem import check_type
from bifijax.sampling.sweep import input_rows
from bifijax.solvers.kinetic import KineticSolver
from bifijax.solvers.model import Model, describe_solver
from bifijax.solvers.resolution import check_refinable
from bifijax.solvers.solve import check_problem
from bifijax.solvers.steady.remeshing import check_steady


def resolve(
    model: Model,
    zs: ArrayLike,
    tolerance: PyTree = None,
    *,
    relative_tolerance: PyTree = None,
    max_nodes: int | None = None,
    progress: bool = True,
    mesh: bool = False,
) -> Model:
    """`model` on the cheapest velocity grid found whose output at `zs` is within the tolerance.

    The grid is refined until the output settles. Against that answer, the search then lowers the
    box's width, the nodes and, for `Boltzmann`, the `modes`, and tries `compress`. About 15 grids
    are compiled and run. The step stays, and so does the mesh unless asked: `check_resolution`
    shows their errors.

    Args:
        model: with `Boltzmann` or `Shakhov`, transient or steady.
        zs: a handful of inputs, with shape (n, dim). Include the hardest: the hottest, coldest and
            fastest.
        tolerance: the L2 error that each field may have at each input, in its own unit. A number,
            or one for each field, by name or shaped like the output.
        relative_tolerance: the same, as a share of each field's mean size. It suits SI units.
        max_nodes: the most on an axis that are refined to. By default as many as take minutes.
        progress: whether to print each grid that is tried, with its error.
        mesh: whether to refine a steady problem's mesh first, until it leaves at most half of the
            tolerance. The output stays on the problem's own mesh.

    Returns:
        A `Model`. If the tolerance is out of reach, it is the most accurate one that was tried, and
            a warning says why.

    Raises:
        RunError: if the model fails at some of `zs` in a way that more nodes do not cure.
        ValueError: if the tolerance is below the output's round-off, or for `mesh` if the problem
            is transient.
    """
    check_type("model", model, Model)
    if not isinstance(model.solver, KineticSolver):
        raise ValueError(
            "resolve chooses the velocity grid of Boltzmann or Shakhov, but this model's solver is "
            f"{type(model.solver).__name__}."
        )
    if not (tolerances := Tolerances(tolerance, relative_tolerance)):
        raise ValueError("Give a tolerance or a relative_tolerance.")
    if is_traced(zs := input_rows("zs", zs, names_of(model))) or is_compiling():
        raise ValueError("resolve chooses the shapes of arrays, so call it outside jit and grad.")
    if max_nodes is not None:
        max_nodes = whole_number("max_nodes", max_nodes, 12)
    problem = check_problem("The result of problem_fn", model.problem_fn(zs[0]))
    check_refinable(problem)

    settings = Settings(problem, model.solver, max_nodes)
    report, of_mesh = Report(settings, progress), 0.0
    trials_of = functools.partial(Trials, zs=zs, settings=settings, tolerances=tolerances)
    if mesh:
        steady = check_steady(problem)
        model, left = coarsest_mesh(model, steady, trials_of, settings.given(), report)
        if (of_mesh := left.tolerances) > SHARE:
            warnings.warn(_mesh_out_of_reach(left), stacklevel=2)
    reference = converged(trials := trials_of(model), report)
    reference = reference._replace(uncertainty=reference.uncertainty + min(of_mesh, SHARE))
    search = Search(trials, reference, report)
    best = search.best()
    solver = settings.solver(best, settings.step)
    if search.distances[best].tolerances + reference.uncertainty > 1:
        warnings.warn(_out_of_reach(settings, reference, search.distances[best]), stacklevel=2)
    report.say(
        f"Chosen: {describe_solver(solver)}" + f", refinement={model.refinement}" * bool(mesh)
    )
    return dataclasses.replace(model, solver=solver)


def _mesh_out_of_reach(left: Distance) -> str:
    return (
        f"The tolerance may be out of reach. On the finest mesh that was tried, {left.field} still "
        f"moves by {left.size:.2g}, which is {left.tolerances:.2g} tolerances. Raise the "
        "tolerance, or start from a mesh that is finer where the flow varies. A field that should "
        "be zero needs a tolerance that is not relative."
    )


def _out_of_reach(settings: Settings, reference: Reference, best: Distance) -> str:
    change = reference.last_change
    start = (
        "The tolerance is out of reach. The most accurate model that was tried is returned, with "
        f"an error of about {best.tolerances + reference.uncertainty:.2g} tolerances."
    )
    if reference.width is not None and reference.width > settings.fastest_speed:
        return (
            f"{start} The gas needs a half-width near {reference.width:.3g}, but the step allows "
            f"{settings.fastest_speed:.3g}. Start from a model with that box, or with a smaller dt."
        )
    return (
        f"{start} At {reference.rungs[-1].nodes} nodes, {change.field} still moves by "
        f"{change.size:.2g}. Raise the tolerance or max_nodes"
        f"{', or use float64' * (precision() == np.float32)}. A field that should be zero needs a "
        "tolerance that is not relative."
    )
