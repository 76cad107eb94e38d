"""Compiled models, and what is passed to them."""

import pickle
from decimal import Decimal
from fractions import Fraction

import exsweep
import numpy as np
import pytest

from support import need, need_backend


@pytest.fixture
def model(dot):
    return dot.compile("a", "b")


def test_numbers_give_numbers(model):
    for table in (model(a=1.0, b=3.0), model(b=3, a=True), model(1, np.float32(3)), model(np.array(1), b=Fraction(3))):
        assert table.shape == () and table["J"] == 0.75 and table.status == "ok"
        assert isinstance(table["J"], np.float64)
    assert (model.inputs, model.outputs) == (("a", "b"), ("J", "T"))
    assert repr(model).startswith("<exsweep.CompiledModel (a, b) -> J, T; on CPU")


def test_any_shapes_broadcast_as_in_numpy(model):
    random = np.random.default_rng(0)
    for _ in range(300):
        shape = random.choice([1, 2, 3, 23], random.integers(0, 5))
        a, b = (
            1 + random.random(np.where(random.random(len(shape)) < 0.6, shape, 1)[random.integers(0, len(shape) + 1) :])
            for _ in "ab"
        )
        table = model(a=a, b=b)
        assert table.shape == np.shape(table["a"]) == np.shape(table.status) == np.broadcast(a, b).shape
        np.testing.assert_allclose(table["J"], a * b / (a + b), rtol=1e-14)


GRID = np.arange(1.0, 13).reshape(3, 4)


@pytest.mark.parametrize(
    "a",
    [GRID.tolist(), GRID.astype(np.uint8), GRID.astype(np.float32), GRID.astype(">f8"), GRID.astype(np.longdouble)]
    + [GRID.T, GRID[::-1, ::2], np.broadcast_to(GRID[0], (5, 4)), GRID.astype(object), [Decimal(2), 2**70], range(1, 4)]
    + [np.frombuffer(b"x" + GRID.tobytes(), offset=1), np.array([(1, 2.0)] * 3, "i1,f8")["f1"], [], np.ones((2, 0, 3))],
)
def test_an_input_is_anything_like_an_array(model, a):
    plain = np.array(a, dtype=float)
    table = model(a=a, b=1)
    assert table.shape == table["J"].shape == table.status.shape == plain.shape
    np.testing.assert_allclose(table["J"], plain / (plain + 1), rtol=1e-14)


def test_a_missing_value_flags_its_row(model):
    pandas = need("pandas")
    for a in (
        [1, np.nan],
        [1, None],
        np.ma.array([1, 5], mask=[False, True]),
        pandas.Series([1, None], index=[9, 3], dtype="Int64"),
        pandas.Series([1, pandas.NA]),
        need("polars").Series([1, None]),
    ):
        table = model(a=a, b=1)
        np.testing.assert_array_equal(table["J"], [0.5, np.nan])
        assert table.status.tolist() == ["ok", "bad_rate"] and table.summary.flagged == {"bad_rate": 1}


@pytest.mark.parametrize("backend", ["cpu", "gpu", "reference"])
@pytest.mark.parametrize("output", ["mean(T)", "pdf(x)", "P(activity == x)", "moment(T, x)", "mgf(T, -x)", "x*N"])
def test_nan_flags_its_row_wherever_it_goes(backend, output):
    need_backend(backend)
    sweep = exsweep.Sweep(
        model="birth_death", parameters={"N": 4, "w_up": 1, "k": 2}, outputs={"y": output.replace("x", "k")}
    )
    model = sweep.compile("N", "w_up", "k", backend=backend, verify="all")
    table = model(N=[np.nan, 4, 4, 4], w_up=[1, np.nan, 1, 1], k=[2, 2, np.nan, 2])
    assert (table.status == "ok").tolist() == [False, False, "x" not in output, True]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"a": [1, 2], "b": [1, 2, 3]}, r"`a` \(2,\), `b` \(3,\)"),
        ({"a": 1j, "b": 1}, "`a` is complex"),
        ({"a": 1, "b": np.ones(2, complex)}, "`b` is complex"),
        ({"a": np.array([1, 1j], object), "b": 1}, "`a` is complex"),
        ({"a": "1", "b": 1}, "not text"),
        ({"a": None, "b": 1}, "not None"),
        ({"a": {1: 2}, "b": 1}, "not dict"),
        ({"a": np.array([1], "m8[s]"), "b": 1}, "timedelta"),
        ({"a": [[1], [1, 2]], "b": 1}, "not an array"),
        ({"a": 1}, "`b` is missing"),
        ({"a": 1, "B": 1}, "did you mean `b`"),
    ],
)
def test_bad_inputs_are_named(model, inputs, message):
    with pytest.raises(exsweep.InputError, match=message):
        model(**inputs)


def test_other_bad_calls(dot, model):
    for call, message in [
        (lambda: model(1, 2, 3), "takes 2 inputs"),
        (lambda: model(1, a=2), "given twice"),
        (lambda: model(1, 2)["j"], "did you mean `J`"),
        (lambda: dot.compile("a"), "`b` is left over"),
        (lambda: dot.compile("a", "c"), "no parameter `c`"),
        (lambda: dot.compile(["a", "b"]), "takes names"),
        (lambda: dot.compile("a", "b", where="J > 0"), "unknown option `where`"),
    ]:
        with pytest.raises(exsweep.InputError, match=message):
            call()
    with pytest.raises(KeyError):
        model(1, 2)["j"]
    with pytest.raises(exsweep.MachineError, match="memory"):
        model(np.ones((10**7, 1)), np.ones(10**7))


def test_the_first_call_is_verified_and_then_only_some():
    model = exsweep.load("fridge_phase").compile("n_c", "g")
    assert model([], []).summary.verified == 0
    assert model(0.1, 1.0).summary.verified == 1
    later = [model(0.1, 1.0 + call).summary.verified for call in range(20_000)]
    # The reference takes far longer over a point than a kernel does, on any machine.
    assert 0 < sum(later) < len(later) / 10
    always = exsweep.load("fridge_phase").compile("n_c", "g", verify="all")
    assert [always(0.1, [1, 2]).summary.verified for _ in range(5)] == [2] * 5


def test_a_warning_comes_once():
    sweep = exsweep.Sweep(model="birth_death", parameters={"N": 4, "t": 1}, outputs={"p": "transient(x, t)"})
    model = sweep.compile("t")
    with pytest.warns(exsweep.SweepWarning, match="so late a time"):
        model(1e308)
    assert model(1e308).status == "not_finite"


def test_a_reused_array_does_not_relabel_a_table(model):
    a = np.array([1.0, 2.0])
    table = model(a, 1)
    a *= 10
    assert table["a"].tolist() == [1, 2]


def test_named_dimensions_are_not_mixed_up(model):
    xarray = need("xarray")
    a = xarray.DataArray([1, 2], dims="a")
    b = xarray.DataArray([1, 3], dims="b")
    with pytest.raises(exsweep.InputError, match="xarray.broadcast"):
        model(a, b)
    assert model(*xarray.broadcast(a, b)).shape == (2, 2)


def test_results_pickle(model):
    table = pickle.loads(pickle.dumps(model([[1], [-1]], [1, 3])))
    assert table["J"][0].tolist() == [0.5, 0.75] and table.summary.flagged == {"bad_rate": 2}
