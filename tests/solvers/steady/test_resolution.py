"""`check_resolution` of steady models, against the errors that published answers show."""

import numpy as np
import pytest

import bifijax as bj
from experiments import plane, steady
from experiments.reference.steady_tables import COUETTE_BGK


def test_between_plates_the_changes_account_for_the_error():
    def problem(z):
        return steady.plates(z[0] / np.sqrt(2), speed=5e-5, force=None, mesh=bj.GradedMesh(1))

    def shear(solution):
        return solution.walls[0].shear / (np.sqrt(2) * 1e-4)

    model = bj.Model(problem, bj.Shakhov(bj.HalfRangeGrid(12), prandtl=1.0), shear)
    found, error = bj.check_resolution(model, [0.3]), abs(model([0.3]) - COUETTE_BGK[0.3])
    assert found.box is None
    assert found.mesh + found.velocity == pytest.approx(float(error), rel=0.5)


def test_in_a_rectangle_the_finer_fields_come_back_to_the_coarse_mesh():
    mesh, solver = plane.square(2), bj.Shakhov(bj.HalfRangeGrid(8))

    def output(solution):
        return {"drag": mesh.x.weights @ solution.walls[3].shear, "gas": solution.moments}

    model = bj.Model(lambda z: plane.cavity(0.3, z[0], mesh=mesh), solver, output)
    finer = bj.Rectangle(*[plane.joined(1, 0, 0.25, 0.5, 0.75, 1)] * 2)
    drag = finer.x.weights @ bj.solve(plane.cavity(0.3, 0.2, mesh=finer), solver).walls[3].shear
    found = bj.check_resolution(model, [0.2])
    np.testing.assert_allclose(found.mesh["drag"], abs(drag - model([0.2])["drag"]), rtol=1e-4)
    assert 0 < found.mesh["gas"].velocity < 0.01
