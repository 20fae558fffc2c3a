import sys

import meshio
import numpy as np
import pytest

import bifijax as bj
from experiments.plane import joined

MESH = bj.Rectangle(
    joined(2, 0, 1, 3), joined(1, 0, 1, 2), [bj.Block((1, 3), (0, 1), bj.Wall(1.0))]
)
X, Y = np.meshgrid(MESH.x.centers, MESH.y.centers, indexing="ij")


def test_a_solution_reads_back_with_a_hole_for_its_block(tmp_path):
    gas = bj.Moments(1 + X**2 * Y, np.stack([Y, -X, 0 * X], axis=-1), 300 + X)
    stress = X[..., None, None] * np.arange(9).reshape(3, 3)
    bj.save_vtk(tmp_path / "a.vtu", bj.Solution(None, 0, gas, stress=stress), MESH, gap=1e-3)
    found = meshio.read(tmp_path / "a.vtu")
    (x, y, _), data = found.points.T / 1e-3, found.point_data
    np.testing.assert_allclose(data["density"], 1 + x**2 * y)
    np.testing.assert_allclose(data["velocity"], np.stack([y, -x, 0 * x], axis=-1), atol=1e-12)
    np.testing.assert_allclose(data["stress"], np.outer(x, np.arange(9)), atol=1e-12)
    a, b, c, _ = found.cells_dict["quad"].T
    assert np.sum((x[b] - x[a]) * (y[c] - y[b])) == pytest.approx(4)


def test_names_stay_text(tmp_path):
    name = '<b>"θ" & more</b>'
    bj.save_vtk(tmp_path / "a.vtu", {"mean": {name: X}, "drag": 1.0}, MESH)
    assert list(meshio.read(tmp_path / "a.vtu").point_data) == [f"mean.{name}"]


def test_a_refusal_names_its_cause_and_keeps_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "a.vtu").write_text("old")
    failed = bj.Solution(None, bj.Status.NOT_CONVERGED, bj.Moments(X, X, X))
    with pytest.raises(ValueError, match="run failed"):
        bj.save_vtk(path, failed, MESH)
    with pytest.raises(ValueError, match=r"suffix \.vtu"):
        bj.save_vtk(tmp_path / "a.png", X, MESH)
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(ImportError, match=r"bifijax\[paraview\]"):
        bj.save_vtk(path, X, MESH)
    assert path.read_text() == "old"
