"""Maps of fields on a rectangle with a block, and the analyses that make them."""

import jax
import jax.numpy as jnp
import meshio
import numpy as np
import pytest

import bifijax as bj
from experiments.plane import joined

MESH = bj.Rectangle(
    joined(2, 0, 1, 2, 3), joined(2, 0, 1, 2), [bj.Block((1, 2), (0, 1), bj.Wall(1.0))]
)
X, Y = np.meshgrid(MESH.x.centers, MESH.y.centers, indexing="ij")
INPUTS, KEY = bj.Inputs.uniform(["heat", "swirl"]), jax.random.key(0)


def model(z):
    velocity = (2 + z[1]) * np.stack([1 - Y, X - 1.5, 0 * X], axis=-1)
    temperature = jnp.asarray(300 + 10 * X + z[0] * Y)
    return {"temperature": temperature * MESH.is_gas, "velocity": velocity * MESH.is_gas[..., None]}


def drawn(ax):
    image = ax.collections[0]
    return image.get_array(), image.colorbar.ax.get_ylabel() + image.colorbar.ax.get_xlabel()


def test_a_field_is_drawn_in_the_gas_alone_at_its_true_aspect():
    output = model(np.zeros(2))
    output["temperature"] = jnp.where(MESH.is_gas, output["temperature"], np.nan)
    ax = bj.plot.field(output, MESH, unit="$K$", gap=1e-6)
    values, label = drawn(ax)
    assert values.min() == pytest.approx(300, abs=0.1) and values.max() == pytest.approx(
        330, abs=0.1
    )
    assert values.mask.mean() == pytest.approx(1 / 6, abs=0.01)
    assert (label, ax.get_xlabel(), ax.get_aspect()) == (r"temperature (\$K\$)", "x (µm)", 1)
    x, y = np.concatenate(ax.collections[1].get_segments()).T
    assert len(x) and not np.any((abs(x - 1.5) < 0.48) & (y < 0.98))
    values, label = drawn(bj.plot.field(output, MESH, "velocity x", streamlines=False))
    assert label == "velocity x" and values.min() == pytest.approx(-2, abs=0.02)


def test_the_solids_disturb_no_statistic_index_or_fit(tmp_path):
    moments = bj.statistics(model, INPUTS, 256, key=KEY, design="sobol")
    values, label = drawn(bj.plot.field(moments, MESH, show="std", streamlines=False))
    assert label == "standard deviation of temperature"
    assert values.max() == pytest.approx(Y.max() / np.sqrt(3), rel=0.02)

    indices = bj.sobol_indices(model, INPUTS, 256, key=KEY)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(indices.first))
    values, label = drawn(bj.plot.field(indices, MESH, "velocity"))
    assert label == "velocity: total index of swirl"
    np.testing.assert_allclose(values.compressed(), 1, atol=0.03)
    assert np.abs(drawn(bj.plot.field(indices, MESH, input="swirl"))[0]).max() < 1e-9

    bj.save_vtk(tmp_path / "indices.vtu", indices, MESH)
    assert "total.swirl.velocity" in meshio.read(tmp_path / "indices.vtu").point_data

    surrogate = bj.fit(model, model, INPUTS.sample(20, key=KEY), 3, "corrected")
    z = np.array([0.3, -0.4])
    np.testing.assert_allclose(surrogate(z)["temperature"], model(z)["temperature"], atol=1e-8)


@pytest.mark.parametrize(
    ("result", "options", "cause"),
    [
        (np.ones((3, 3)), {}, "No field has the mesh's shape"),
        (X, {"field": "pressure"}, "field must be one of"),
        (X, {"show": "std"}, "Statistics"),
        (X, {"streamlines": X}, "streamlines must be"),
        (np.nan * X, {}, "not finite"),
    ],
)
def test_bad_input_names_its_cause(result, options, cause):
    with pytest.raises(ValueError, match=cause):
        bj.plot.field(result, MESH, **options)


def test_a_printed_summary_leaves_out_the_solid_and_the_quantiles_of_a_vector():
    result = bj.statistics(model, INPUTS, 64, key=KEY, quantiles=(0.05, 0.95))
    rows = {line.split()[0]: line.split(")")[-1].split() for line in repr(result).splitlines()}
    in_gas = np.sqrt(np.mean((300 + 10 * X[MESH.is_gas]) ** 2))
    assert float(rows["temperature"][0]) == pytest.approx(in_gas, abs=0.3)
    assert (len(rows["temperature"]), len(rows["velocity"])) == (5, 3)
    assert "as in a solid" in repr(result)


def test_one_dict_of_units_serves_every_plot():
    result, units = bj.statistics(model, INPUTS, 8, key=KEY), {"temperature": "K", "drag": "N/m"}
    assert drawn(bj.plot.field(result, MESH, unit=units))[1] == "mean temperature (K)"
    assert drawn(bj.plot.field(result, MESH, show="std", unit=units))[1].endswith("ture (K)")
    assert bj.plot.histogram({"drag": np.arange(9.0)}, unit=units).get_xlabel() == "drag (N/m)"
    assert "plot.field" in bj.plot.statistics(result, unit=units)[0].get_xlabel()


def test_streamlines_over_another_vector_say_whose_they_are():
    output = model(np.zeros(2))
    output["heat_flux"] = output["velocity"][..., ::-1]
    assert "follow the velocity" in drawn(bj.plot.field(output, MESH, "heat_flux"))[1]
    assert drawn(bj.plot.field(output, MESH, "velocity"))[1] == "speed"


def test_loads_print_their_values():
    loads = bj.BlockLoads(jnp.array([1.5, -2.0]), jnp.array(3.25), jnp.array(0.0))
    assert repr(loads) == "BlockLoads(force=[ 1.5 -2. ], heat=3.25, mass_flow=0.)"
