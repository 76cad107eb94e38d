"""Batches of generators, against NumPy's own linear algebra."""

import exsweep
import numpy as np
import pytest

from support import need, need_backend

STEADY = {"p": "steady(at(0))"}


def generators(shape, size, seed=0):
    random = np.random.default_rng(seed)
    rates = random.random((*shape, size, size)) * (random.random((*shape, size, size)) < 0.7)
    rates += np.roll(np.eye(size), 1, axis=1)
    rates *= 1 - np.eye(size)
    return rates - np.eye(size) * rates.sum(-1, keepdims=True)


def steady_states(generator):
    system = np.swapaxes(generator, -1, -2).copy()
    system[..., 0, :] = 1
    return np.linalg.inv(system)[..., 0]


@pytest.mark.parametrize("backend", ["cpu", "gpu", "reference"])
@pytest.mark.parametrize("rows", ["from", "to"])
def test_a_batch_agrees_with_numpy(backend, rows):
    need_backend(backend)
    generator = generators((7, 30), 5)
    weights = np.random.default_rng(1).normal(size=(7, 1, 5, 5))
    costs = np.random.default_rng(2).random((30, 5))
    turned = (lambda matrices: matrices) if rows == "from" else (lambda matrices: np.swapaxes(matrices, -1, -2))
    table = exsweep.from_rates(
        turned(generator),
        rows=rows,
        outputs={"T": "mean(T)", "J": "J(N)", "all": "J(ones) - J(activity)", "cost": "J(cost)"} | STEADY,
        excursion={"A": np.array([0])},
        count={"N": turned(weights), "ones": 1},
        dwell={"cost": costs},
        backend=backend,
    )
    steady = steady_states(generator)
    jumps = generator * (1 - np.eye(5))
    tolerance = 1e-4 if backend == "gpu" else 1e-10
    assert table.shape == (7, 30) and table.columns == ["T", "J", "all", "cost", "p"] and (table.status == "ok").all()
    np.testing.assert_allclose(table["p"], steady[..., 0], rtol=tolerance)
    np.testing.assert_allclose(table["J"], (steady[..., None] * jumps * weights).sum((-1, -2)), rtol=tolerance)
    np.testing.assert_allclose(table["T"], (1 / steady[..., 0] - 1) / jumps[..., 0, :].sum(-1), rtol=tolerance)
    np.testing.assert_allclose(table["cost"], (steady * costs).sum(-1), rtol=tolerance)
    np.testing.assert_allclose(table["all"], 0, atol=tolerance)


def test_entropy_pairs_each_jump_with_its_reverse():
    ring = np.roll(np.eye(3), 1, axis=1)
    table = exsweep.from_rates([2 * ring + ring.T, ring], rows="from", outputs={"s": "J(entropy)"})
    np.testing.assert_allclose(table["s"], [np.log(2), np.inf], rtol=1e-12)


def test_named_states_and_further_parameters():
    times = np.linspace(0, 2, 5)[:, None]
    rates = np.array([1.0, 3.0])
    table = exsweep.from_rates(
        rates[:, None, None] * [[0, 0], [1, 0]],
        rows="from",
        states=["ground", 'say "up"'],
        initial=1,
        parameters={"t": times, "scale": 2},
        dwell={"energy": [0, np.pi]},
        outputs={"up": "scale*transient(1 - at('ground'), t)"},
    )
    assert table.columns == ["t", "up"]
    np.testing.assert_allclose(table["up"], 2 * np.exp(-rates * times), rtol=1e-12)


def test_one_matrix_none_and_all_alike():
    matrix = [[-1, 1], [3, -3]]
    assert exsweep.from_rates(matrix, rows="from", outputs=STEADY)["p"] == 0.75
    assert exsweep.from_rates(np.float32([matrix] * 3), rows="from", outputs=STEADY)["p"].tolist() == [0.75] * 3
    assert exsweep.from_rates(np.ones((0, 4, 2, 2)), rows="from", outputs=STEADY)["p"].shape == (0, 4)
    assert exsweep.from_rates([[0]], rows="to", outputs=STEADY)["p"] == 1
    assert exsweep.from_rates(need("scipy.sparse").csr_array(matrix), rows="from", outputs=STEADY)["p"] == 0.75


def test_a_bad_member_costs_its_own_row():
    batch = generators((6,), 3)
    expected = steady_states(batch)[:, 0]
    batch[0, 0, 1] = np.nan
    batch[1, 2, 2] = np.nan
    batch[2] *= -1
    batch[3] = 0
    table = exsweep.from_rates(batch, rows="from", outputs=STEADY | {"s": "0*J(activity)"})
    assert table.status.tolist() == ["bad_rate"] * 3 + ["no_steady_state", "ok", "ok"]
    np.testing.assert_allclose(table["p"][4:], expected[4:], rtol=1e-12)


def test_labels_name_the_states_and_must_agree():
    pandas = need("pandas")
    rates = pandas.DataFrame([[0, 1], [3, 0]], index=["a", "b"], columns=["a", "b"])
    assert exsweep.from_rates(rates, rows="from", outputs={"p": "steady(at('b'))"})["p"] == 0.25
    for bad in ({"rates": rates[["b", "a"]]}, {"rates": rates, "dwell": {"x": pandas.Series({"b": 1, "a": 0})}}):
        with pytest.raises(exsweep.InputError, match=r"labelled \['b', 'a'\]"):
            exsweep.from_rates(rows="from", outputs=STEADY, **bad)


def test_a_masked_entry_is_missing():
    members = [np.ma.masked_equal([[0, 1], [rate, 0]], 7) for rate in (3, 7)]
    assert exsweep.from_rates(members, rows="from", outputs=STEADY).status.tolist() == ["ok", "bad_rate"]


def test_a_state_without_jumps_is_still_a_state():
    with pytest.warns(exsweep.SweepWarning, match="unreachable"):
        table = exsweep.from_rates([[0, 1, 0], [1, 0, 0], [0, 0, 0]], rows="from", outputs=STEADY)
    assert table.status == "no_steady_state"


def test_a_rate_that_is_seldom_set_counts():
    batch = np.tile([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]], (1000, 1, 1))
    batch[3, 1, 0] = 1
    table = exsweep.from_rates(batch, rows="from", outputs=STEADY)
    np.testing.assert_allclose(table["p"][2:5], [1 / 3, 1 / 2, 1 / 3], rtol=1e-12)


NEARLY_SYMMETRIC = [[-1, 1], [1 + 1e-8, -1 - 1e-8]]


@pytest.mark.parametrize(
    ("rates", "more", "message"),
    [
        (generators((), 4), {"rows": "to"}, "transposed; should it be rows='from'"),
        (np.swapaxes(generators((3, 2), 4), -1, -2), {}, r"`rates\[0, 0, \d, \d\]`(.|\n)*rows='to'"),
        (np.swapaxes(generators((3,), 4), -1, -2).astype(np.float32), {}, "rows='to'"),
        (NEARLY_SYMMETRIC, {"rows": "to"}, "transposed"),
        ([[0.5, 0.5], [0.1, 0.9]], {}, "not probabilities"),
        (np.ones((3, 3, 5)), {}, r"\(..., n, n\)"),
        (np.ones(3), {}, r"not \(3,\)"),
        (np.zeros((2, 2), complex), {}, "`rates` is complex"),
        (NEARLY_SYMMETRIC, {"rows": "columns"}, "'from' or 'to'"),
        (NEARLY_SYMMETRIC, {"count": {"N": np.ones(2)}}, r"`count.N` must have the shape \(..., 2, 2\)"),
        ([NEARLY_SYMMETRIC] * 2, {"count": {"N": np.ones((3, 2, 2))}}, "do not broadcast"),
        (NEARLY_SYMMETRIC, {"count": np.ones((2, 2))}, "must be a dict"),
        (NEARLY_SYMMETRIC, {"excursion": {"A": [2]}}, "no state 2"),
        (NEARLY_SYMMETRIC, {"states": ["a", "a"]}, "2 different names"),
        (NEARLY_SYMMETRIC, {"states": [1, 2]}, "list of texts"),
        (NEARLY_SYMMETRIC, {"outputs": {"J": "J(N)"}}, "unknown observable `N`"),
    ],
)
def test_bad_batches_are_explained(rates, more, message):
    with pytest.raises(exsweep.InputError, match=message):
        exsweep.from_rates(rates, **{"rows": "from", "outputs": STEADY} | more)


def test_a_derivative_by_a_further_parameter():
    outputs = {"slope": "diff(cdf(t), t) - pdf(t)"}
    for t in (0.5, [0.5, 1]):
        table = exsweep.from_rates(
            generators((2,), 3), rows="from", excursion={"A": 0}, parameters={"t": t}, outputs=outputs
        )
        np.testing.assert_allclose(table["slope"], 0, atol=1e-12)


def test_initial_weights_broadcast_with_the_rates():
    weights = np.array([[1, 0], [1, 3], [0, 0]])
    outputs = {"up": "transient(at(1), 0.5)"}
    table = exsweep.from_rates([[0, 1], [1, 0]], rows="from", initial_weights=weights, outputs=outputs)
    np.testing.assert_allclose(table["up"], 0.5 + np.array([-0.5, 0.25, np.nan]) * np.exp(-1), rtol=1e-12)


def test_a_phase_type_law_takes_its_initial_vector():
    generator = generators((4,), 5)
    initial = np.random.default_rng(3).random((2, 1, 5)) * [0, 1, 1, 0, 1]
    excursion = {"A": [0], "start": [1, 2, 3, 4], "weights": initial}
    table = exsweep.from_rates(generator, rows="from", excursion=excursion, outputs={"T": "mean(T)"})
    times = np.linalg.inv(-generator[:, 1:, 1:]).sum(-1)
    np.testing.assert_allclose(table["T"], (initial[..., 1:] * times).sum(-1) / initial.sum(-1), rtol=1e-12)
