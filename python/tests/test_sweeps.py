"""Making sweeps, running them, and their files."""

import pickle
import tracemalloc
from pathlib import Path

import exsweep
import numpy as np
import pytest

from support import command, need

JUMPS = [{"from": "x", "to": "y", "rate": "a", "back": "b"}]
IN_Y = {"y": "steady(at('y'))"}


def two_states(**keys):
    return exsweep.Sweep(**{"transition": JUMPS, "parameters": {"a": 1, "b": 1}, "outputs": IN_Y} | keys)


def test_a_table_has_the_shape_of_its_grid(dot):
    table = dot.run()
    assert table.shape == dot.shape == (3, 2) and len(table) == 6
    assert table.columns == dot.columns == ["a", "b", "J", "T"]
    np.testing.assert_array_equal(table["a"], [[1, 1], [2, 2], [4, 4]])
    np.testing.assert_allclose(table["J"], table["a"] * table["b"] / (table["a"] + table["b"]), rtol=1e-14)
    assert table.status.shape == (3, 2) and (table.status == "ok").all()
    assert (table.summary.points, table.summary.verified, table.summary.flagged) == (6, 6, {})


def test_columns_are_no_copies(dot):
    """NumPy's own memory is traced, and the compiled part's is not."""
    sweep = dot.set(a={"from": 1, "to": 2, "points": 500_000})
    model = dot.compile("a", "b")
    a = np.ones(1_000_000)
    tracemalloc.start()
    table = sweep.run()
    columns = [table["J"], model(a, 1)["J"]]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < columns[0].nbytes / 10
    column = table["J"]
    del table
    assert column[0, 0] == 0.5


@pytest.mark.parametrize(
    "axis",
    [[1, 3], (1.0, 3.0), range(1, 4, 2), np.array([1, 3]), np.float32([1, 3]), np.arange(5.0)[1::2], [1, "6/2"]]
    + [{"from": 1, "to": np.int64(3), "points": 2}, np.array([1, 3], ">f8")],
)
def test_an_axis_is_anything_like_a_list(axis):
    np.testing.assert_array_equal(two_states(parameters={"a": axis, "b": np.float32(1)}).run()["y"], [0.5, 0.75])


def test_an_axis_may_be_longer_than_a_sweep_file():
    axis = np.linspace(1, 2, 1_500_001)
    sweep = two_states(parameters={"a": axis, "b": 1})
    sweep.write("t.npy")
    assert Path("t.npy.json").stat().st_size < 10_000
    np.testing.assert_array_equal(exsweep.read("t.npy")["a"], axis)


def test_there_is_only_one_zero():
    for keys in ({"parameters": {"a": 1, "b": 1, "c": -np.zeros(1)}}, {"points": {"c": [-0.0]}}):
        assert two_states(outputs={"y": "atan(1/c)"}, **keys).run()["y"] > 0


def test_a_sweep_without_axes_gives_numbers():
    table = two_states().run()
    assert table.shape == () and table["y"] == 0.5 and table.status == "ok" and isinstance(table["y"], float)


def test_nan_on_an_axis_flags_its_row():
    table = two_states(parameters={"a": [1, np.nan, -1], "b": 1}).run()
    assert table.status.tolist() == ["ok", "bad_rate", "bad_rate"] and table.summary.flagged == {"bad_rate": 2}
    queue = exsweep.Sweep(model="birth_death", points={"N": [np.nan, 4, np.nan]}, outputs={"y": "mean(T)"})
    assert queue.run().status.tolist() == queue.compile("N")([np.nan, 4, np.nan]).status.tolist()
    assert queue.run().status.tolist() == ["bad_rate", "ok", "bad_rate"]


def test_points_are_columns_frames_or_files():
    pandas = need("pandas")
    columns = {"a": [1, 3, 1], "b": [1.0, 1.0, 3.0]}
    frame = pandas.DataFrame(columns)
    frame.to_csv("points.csv", index=False)
    for points in (
        columns,
        frame,
        need("polars").DataFrame(columns),
        frame.to_records(index=False),
        Path("points.csv"),
    ):
        np.testing.assert_array_equal(two_states(points=points).run()["y"], [0.5, 0.75, 0.25])


def test_a_frames_index_counts_and_its_labels_do_not():
    frame = need("pandas").DataFrame({"a": [1, 3], "b": [1, 1], "sample": ["x", "y"]}).set_index("a")
    np.testing.assert_array_equal(two_states(points=frame).run()["y"], [0.5, 0.75])


def test_a_pickle_needs_none_of_the_files(monkeypatch):
    Path("points.csv").write_text("n_c\n0.1\n0.15\n")
    Path("base.toml").write_text("model = 'fridge_phase'\nparameters.g = [1, 2, 3]")
    Path("top.toml").write_text("model = 'base.toml'\npoints = 'points.csv'")
    sweep = exsweep.load("top.toml")
    pickled = pickle.dumps(sweep)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path("../points.csv").unlink()
    assert sweep.set(g=1).shape == (2,)
    np.testing.assert_array_equal(pickle.loads(pickled).run()["J_cold"], sweep.run()["J_cold"])


def test_set_follows_the_command_line():
    sweep = exsweep.load("fridge_phase", set={"g": [1, 2]})
    assert sweep.shape == (1000, 2)
    assert sweep.set(n_h=[0.1, 0.2, 0.3], n_c=0.1).shape == (2, 3)
    assert sweep.run(set={"n_c": 0.1}).shape == (2,) and sweep.shape == (1000, 2)
    random = two_states(parameters={"a": {"uniform": np.array([1.0, 2.0])}, "b": 1}, samples=5, seed=2**63 + 1)
    assert not np.array_equal(random.run()["a"], random.set(seed=2**63).run()["a"])


@pytest.mark.parametrize("ending", ["csv", "npy", "parquet"])
def test_what_is_written_is_read_back(dot, ending):
    sweep = dot.set(a=[4, -1, 2])
    table = sweep.run()
    assert sweep.write(Path(f"t.{ending}")).flagged == {"bad_rate": 2}
    for has_record in (True, False):
        read = exsweep.read(f"t.{ending}")
        assert (read.shape, read.columns, read.summary.flagged) == ((3, 2), table.columns, {"bad_rate": 2})
        assert read.summary.verified == (6 if has_record else 0)
        for name in [*table, "status"]:
            np.testing.assert_array_equal(read[name], table[name])
        Path(f"t.{ending}.json").unlink(missing_ok=True)


def test_a_file_has_the_bytes_of_the_command_line():
    Path("s.toml").write_text("model = 'fridge_phase'")
    exsweep.load("s.toml").write("ours.csv", where="J_cold > 0", resume=True, set={"g": [1, 2]}, threads=1, batch=7)
    command("run", "s.toml", "-o", "theirs.csv", "--where", "J_cold > 0", "--set", "g=1,2")
    assert Path("ours.csv").read_bytes() == Path("theirs.csv").read_bytes()


def test_filters_and_shards_give_flat_tables(dot, monkeypatch):
    assert dot.run(where="J > 0.7")["a"].tolist() == [1, 2, 4, 4]
    assert dot.run(where="J > 0").shape == (6,)
    assert dot.run(where="J < 0").shape == (0,)
    assert dot.run(shard=(1, 2))["a"].tolist() == [2, 4, 4]
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    dot.write("t.npy", shard="slurm/2")
    dot.write("first.npy", shard="0/2")
    assert exsweep.read("t.part-1-of-2.npy").shape == (3,)
    command("merge", "first.npy", "t.part-1-of-2.npy", "-o", "t.csv")
    merged = exsweep.read("t.csv")
    assert (merged.shape, merged.summary.points, merged.summary.verified) == ((3, 2), 6, 6)


def test_a_table_that_was_sorted_is_not_given_its_old_shape(dot):
    need("pandas")
    need("pyarrow")
    dot.run().to_pandas().sort_values("J").to_parquet("sorted.parquet")
    table = exsweep.read("sorted.parquet")
    assert table.shape == (6,) and (np.diff(table["J"]) >= 0).all()


def test_columns_that_are_not_read_are_named():
    Path("t.csv").write_text("a,J,K\n1,n/a,1\n2,3,1\n")
    with pytest.warns(exsweep.SweepWarning, match="left out: J"):
        assert exsweep.read("t.csv").columns == ["a", "K"]


def test_a_table_that_has_lost_rows_is_warned_of(dot):
    dot.write("t.csv")
    Path("t.csv").write_text("".join(Path("t.csv").read_text().splitlines(keepends=True)[:5]))
    with pytest.warns(exsweep.SweepWarning, match="4 rows, but the record beside it says 6"):
        exsweep.read("t.csv")


def test_another_compression_gets_advice(dot):
    need("polars")
    dot.run().to_polars().write_parquet("t.parquet", compression="zstd")
    with pytest.raises(exsweep.InputError, match="snappy"):
        exsweep.read("t.parquet")


def test_a_damaged_table_is_an_error_and_prints_nothing(dot, capfd):
    for ending in ("npy", "parquet"):
        dot.write(f"t.{ending}")
        whole = Path(f"t.{ending}").read_bytes()
        refused = 0
        for place in range(0, len(whole), 7):
            Path(f"bad.{ending}").write_bytes(whole[:place] + b"\xff" + whole[place + 1 :])
            try:
                exsweep.read(f"bad.{ending}")
            except (exsweep.InputError, exsweep.SweepWarning):
                refused += 1
        assert refused > 10
    assert capfd.readouterr().err == ""


def test_warnings_point_at_the_callers_line():
    with pytest.warns(exsweep.SweepWarning, match="nothing depends on the parameter `c`") as caught:
        two_states(parameters={"a": 1, "b": 1, "c": [1, 2]}).run()
    assert caught[0].filename == __file__


HOLDS_ITSELF = []
HOLDS_ITSELF.append(HOLDS_ITSELF)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ouputs": {}}, "did you mean `outputs`"),
        ({"outputs": {"y": "steady(at('y')) + c"}}, "outputs.y"),
        ({"transition": [JUMPS[0], {"from": "x", "to": "y", "rate": "2 a"}]}, r"transition\[1\].rate"),
        ({"transition": [{"from": "x", "to": "y", "rate": lambda: 1}]}, "formula as text"),
        ({"transition": HOLDS_ITSELF}, "nests deeper"),
        ({"parameters": {"a": np.ones((2, 2)), "b": 1}}, r"shape \(2, 2\)"),
        ({"parameters": {"a": np.array([1j]), "b": 1}}, "complex"),
        ({"parameters": {"a": [], "b": 1}}, "at least one value"),
        ({"parameters": {"a": None, "b": 1}}, "not None"),
        ({"parameters": {"a": 10**400, "b": 1}}, "too large"),
        ({"parameters": {1: 1}}, "must be text"),
        ({"points": {"a": [1, 2], "b": [1]}}, "1 value, but `a` has 2"),
        ({"points": {"A": [1, 2]}}, "`A` of `points` is not a parameter"),
        ({"points": 100}, "must be a path"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(exsweep.InputError, match=message):
        two_states(**keys)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thread": 2}, "did you mean `threads`"),
        ({"threads": 0}, "from 1"),
        ({"threads": 1.5}, "whole number"),
        ({"backend": "cuda"}, "'auto', 'gpu', 'cpu' or 'reference'"),
        ({"verify": True}, "'all'"),
        ({"where": "K > 0"}, "unknown name `K`"),
        ({"where": np.ones(3, bool)}, "formula"),
        ({"shard": (2, 2)}, "no shard 2/2"),
        ({"set": {"c": 1}}, "no parameter `c`"),
    ],
)
def test_bad_options_are_named(dot, options, message):
    with pytest.raises(ValueError, match=message) as raised:
        dot.run(**options)
    assert isinstance(pickle.loads(pickle.dumps(raised.value)), exsweep.InputError)


def test_sources_that_are_not_there():
    for source, message in [
        ("fridge_fase", "did you mean `fridge_phase`"),
        ("no.toml", "cannot read"),
        ("a\nb", "parse"),
    ]:
        with pytest.raises(exsweep.InputError, match=message):
            exsweep.load(source)


def test_failures_of_the_machine(dot):
    with pytest.raises(exsweep.MachineError, match="no adapter matches"):
        dot.run(backend="gpu", adapter="no such card")
    with pytest.raises(exsweep.MachineError, match="does not fit in memory"):
        # Larger than the address space, so that no system can promise it.
        outputs = {f"y{index}": "a" for index in range(100)}
        two_states(parameters={"a": {"from": 1, "to": 2, "points": 1e12}, "b": 1}, outputs=outputs).run()


def test_sweeps_and_tables_are_readable(dot):
    assert repr(dot).splitlines() == [
        "exsweep.Sweep of 6 points",
        "  a: 3 values, from 1 to 4",
        "  b: 2 values, from 1 to 3",
        "  J = J(out)",
        "  T = mean(T)",
    ]
    assert repr(dot.run(set={"a": [-1, 1, 2, 3]})).splitlines() == [
        "exsweep.Table of 8 rows (a: 4 × b: 2)",
        "  a    b     J         T    status",
        " -1    1   nan       nan  bad_rate",
        " -1    3   nan       nan  bad_rate",
        "  1    1   0.5         1        ok",
        "...  ...   ...       ...       ...",
        "  2    3   1.2  0.333333        ok",
        "  3    1  0.75         1        ok",
        "  3    3   1.5  0.333333        ok",
        "flagged: 2 rows bad_rate",
    ]


def test_a_search_is_a_dict():
    """The steady state is a/(a + b), so the gain is best at a = sqrt(b/cost) - b, if that is positive."""
    search = {"maximize": "y - cost*a", "within": np.array([0, 50])}
    sweep = two_states(parameters={"b": [1, 200], "cost": 0.01, "a": search})
    assert "  a: maximize y - cost*a, within [0, 50]" in repr(sweep).splitlines()
    for table in (sweep.run(), sweep.compile("b")([1, 200])):
        np.testing.assert_allclose(table["a"], [9, 0], rtol=1e-12)
        assert table.columns == ["b", "a", "y"] and table.summary.optima_at_an_end == 1
    halfway = sweep.run(set={"a": {"solve": "y == 0.5", "within": (0, 50)}})
    assert halfway.status.tolist() == ["ok", "no_solution"] and halfway["a"][0] == pytest.approx(1, rel=1e-12)
    need("matplotlib")
    assert halfway.plot().get_ylabel() == "a"


def test_a_matrix_and_a_list_may_be_arrays():
    sweep = exsweep.Sweep(
        matrix={"rows": "from", "rates": np.array([[-1 / 3, 1 / 3], [1.0, -1.0]])},
        lists={"k": np.array([2.0, 4.0])},
        outputs={"p": "k[1]*steady(at('1'))"},
    )
    assert sweep.run()["p"] == pytest.approx(1)
    assert exsweep.Sweep(**sweep.to_dict()).run()["p"] == pytest.approx(1)


def test_a_prism_model_is_swept_over_its_constants():
    Path("door.prism").write_text(
        """ctmc
        const double a;
        const double b = 3;
        module door
            ajar : bool;
            [] !ajar -> a : (ajar' = true);
            [] ajar -> b : (ajar' = false);
        endmodule
        """
    )
    sweep = exsweep.Sweep(model="door.prism", parameters={"a": [1, 3]}, outputs={"open": "steady(ajar)"})
    np.testing.assert_allclose(sweep.run()["open"], [0.25, 0.5], rtol=1e-14)


def test_the_least_memory_still_leaves_a_thread(dot):
    np.testing.assert_array_equal(dot.run(memory=1e-9)["J"], dot.run()["J"])


@pytest.mark.parametrize("memory", [0, -1, float("inf"), float("nan"), True, "1"])
def test_memory_is_a_number_of_gigabytes(dot, memory):
    with pytest.raises(exsweep.InputError, match="`memory` must be a number of gigabytes"):
        dot.run(memory=memory)
