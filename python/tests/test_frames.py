"""Tables in pandas, polars, xarray and matplotlib."""

import sys

import exsweep
import numpy as np
import pytest

from support import need


@pytest.fixture
def pyplot():
    pyplot = need("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


def test_data_frames_have_a_row_for_each_point(dot):
    need("pandas")
    need("polars")
    table = dot.run(set={"a": [1, -1]})
    for frame in (table.to_pandas(), table.to_polars()):
        assert list(frame.columns) == ["a", "b", "J", "T", "status"]
        assert list(frame["a"]) == [1, 1, -1, -1] and list(frame["status"]) == ["ok", "ok", "bad_rate", "bad_rate"]
    assert np.shares_memory(table.to_pandas()["J"].to_numpy(), table["J"])
    assert dot.run(set={"a": 1, "b": 1}).to_pandas().shape == (1, 3)
    assert dot.run(where="0").to_polars().shape == (0, 5)
    assert dot.simulate(10, point=0).to_pandas()["start"].tolist() == ["empty"] * 10


def test_xarray_has_the_axes_as_coordinates(dot):
    need("xarray")
    model = dot.compile("a", "b")
    for table in (dot.run(), model([[1], [2], [4]], [1, 3]), model(*np.meshgrid([1, 2, 4], [1, 3], indexing="ij"))):
        dataset = table.to_xarray()
        assert dataset["J"].dims == ("a", "b") and dataset["J"].sel(a=2, b=3) == pytest.approx(1.2)
        assert np.shares_memory(dataset["J"].values, table["J"])
    for table in (dot.run(where="J > 1"), model([2, 4], [3, 3])):
        dataset = table.to_xarray()
        assert dataset["J"].dims == ("point",) and dataset["a"].values.tolist() == [2, 4]
    assert model([], 1).to_xarray().sizes == {"point": 0}
    assert model(1, 1).to_xarray()["J"] == 0.5


@pytest.mark.parametrize(
    ("method", "package"),
    [("to_pandas", "pandas"), ("to_polars", "polars"), ("to_xarray", "xarray"), ("plot", "matplotlib")],
)
def test_a_missing_package_is_named(dot, monkeypatch, method, package):
    for name in {package, *(name for name in sys.modules if name.startswith(f"{package}."))}:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        getattr(dot.run(), method)()


def test_two_long_axes_make_a_heat_map(dot, pyplot):
    a = np.geomspace(100, 0.01, 20)
    b = np.linspace(1, 2, 10)
    table = dot.run(set={"a": a, "b": b})
    ax = table.plot()
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel(), ax.get_yscale()) == ("a", "log", "b", "linear")
    np.testing.assert_array_equal(ax.collections[0].get_array().reshape(10, 20), table["J"][::-1].T)
    ax.set_xlabel(r"$\Gamma_a$")
    ax.figure.savefig("map.pdf")

    ax = table.plot(y="a", z="T", log_z=True, vmax=5, ax=pyplot.subplots()[1])
    assert ax.get_xlabel() == "b" and ax.collections[0].colorbar.ax.get_ylabel() == "T"
    np.testing.assert_array_equal(ax.collections[0].get_array().reshape(20, 10), table["T"][::-1])


def test_a_log_scale_says_what_it_leaves_out(dot, pyplot):
    table = dot.run(set={"a": np.arange(10), "b": np.arange(1, 10)})
    with pytest.warns(exsweep.SweepWarning, match="`a` that are not positive"):
        assert table.plot(log_x=True).collections[0].get_array().size == 81


def test_both_signs_are_centred_on_zero(pyplot):
    axes = {"n_c": np.linspace(0.001, 0.2, 30), "g": np.linspace(1, 9, 9)}
    mesh = exsweep.load("fridge_phase").run(set=axes).plot().collections[0]
    assert mesh.norm(0) == 0.5 and mesh.get_array().min() < 0


def test_a_short_axis_or_a_slice_makes_curves(dot, pyplot):
    table = dot.run(set={"a": np.linspace(1, 2, 11)})
    ax = table.plot(linestyle="--")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["b = 1", "b = 3"]
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [table["a"][:, 1], table["J"][:, 1]])
    ax = table.plot(y=["J", "T"], at={"b": 2.5})
    assert ax.get_title() == "b = 3" and ax.lines[1].get_ydata() == pytest.approx(1 / 3)


def test_scattered_points_make_a_scatter_plot(dot, pyplot):
    table = dot.compile("a", "b")([1, 2, 3], [3, 1, 2])
    dots = table.plot().collections[0]
    assert dots.get_offsets().tolist() == [[1, 3], [2, 1], [3, 2]] and dots.get_array().tolist() == table["J"].tolist()


def test_names_stay_text(dot, pyplot):
    sweep = exsweep.Sweep(**dot.to_dict() | {"outputs": {r"cost $\oops{$": "J(out)", "_x": "b"}})
    ax = sweep.run().plot(y=sweep.columns[2:], at={"b": 1})
    ax.figure.savefig("names.png")
    assert ax.get_legend().get_texts()[1].get_text() == "_x"


@pytest.mark.parametrize(
    ("request_", "message"),
    [({"z": "K"}, "no column `K`"), ({"at": {"J": 1}}, "not an axis"), ({"at": {"b": 9}}, "outside the axis")]
    + [({"at": {"a": 1, "b": 1}}, "single point"), ({"y": "status"}, "not text"), ({"z_range": (0, 1)}, "vmin")],
)
def test_bad_requests_leave_no_figure(dot, pyplot, request_, message):
    with pytest.raises(exsweep.InputError, match=message):
        dot.run().plot(**request_)
    assert not pyplot.get_fignums()


def test_a_third_axis_must_be_sliced(pyplot):
    table = exsweep.load("fridge_phase").run(set={"n_c": [0.1, 0.2], "g": [1, 2], "n_h": [0.01, 0.02]})
    with pytest.raises(exsweep.InputError, match="at={'n_h': 0.01}"):
        table.plot()
