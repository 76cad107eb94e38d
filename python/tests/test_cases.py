"""The same numbers as from the command line."""

import csv
import io
import pickle
import subprocess
import sys
import warnings

import exsweep
import numpy as np
import pytest

from support import PROJECT, command, need_backend

CASES = [
    case
    for group in ("core", "edges", "quantum", "search")
    for case in sorted(PROJECT.glob(f"tests/cases/{group}/*.toml"))
]
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
pytestmark = pytest.mark.filterwarnings("ignore::exsweep.SweepWarning")


def columns_of(text):
    header, *rows = csv.reader(io.StringIO(text))
    return {name: np.array(cells, dtype=str if name == "status" else float) for name, cells in zip(header, zip(*rows))}


@each_case
@pytest.mark.parametrize("backend", ["cpu", "gpu", "reference"])
def test_a_run_has_the_bits_of_the_command_line(case, backend):
    need_backend(backend)
    expected = columns_of(command("run", case, "--backend", backend).stdout)
    sweep = exsweep.load(case)
    for same in (sweep, exsweep.Sweep(**sweep.to_dict()), pickle.loads(pickle.dumps(sweep))):
        table = same.run(backend=backend)
        assert [*table.columns, "status"] == list(expected)
        for name, column in expected.items():
            np.testing.assert_array_equal(np.ravel(table[name]), column, err_msg=name)


@each_case
def test_a_compiled_model_gives_the_exact_table(case):
    exact = columns_of(case.with_suffix(".csv").read_text())
    sweep = exsweep.load(case)
    inputs = sweep.columns[: len(sweep.shape)]
    table = sweep.compile(*inputs)(**{name: exact[name] for name in inputs})
    np.testing.assert_array_equal(table.status, exact.pop("status"))
    for name, column in exact.items():
        got = np.ravel(table[name])
        np.testing.assert_allclose(got[column != 0], column[column != 0], rtol=1e-9, err_msg=name)
        np.testing.assert_allclose(got[column == 0], 0, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("case", sorted(PROJECT.glob("tests/cases/bad/*.toml")), ids=lambda case: case.stem)
def test_a_bad_file_has_the_message_of_the_command_line(case):
    with pytest.raises(exsweep.InputError) as raised:
        exsweep.load(case).run()
    assert f"error: {raised.value}\n" == command("run", case).stderr


def test_check_says_what_the_command_says():
    case = PROJECT / "tests/cases/core/start_and_end.toml"
    sweep = exsweep.load(case)
    assert sweep.check() + "\n" == command("check", case).stdout
    assert sweep.check(dot=True) + "\n" == command("check", case, "--dot").stdout


@pytest.mark.parametrize(("stem", "trajectory"), [("start_and_end", False), ("ion_channel", True)])
def test_simulate_says_what_the_command_says(stem, trajectory):
    case = PROJECT / f"tests/cases/core/{stem}.toml"
    flags = ["--trajectory"] if trajectory else []
    printed = command("simulate", case, "-n", 3000, "--seed", 7, "--point", 0, *flags)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sample = exsweep.load(case).simulate(3000, seed=7, point=0, threads=3, trajectory=trajectory)
    assert ("rest" in sample.columns) == trajectory
    header, *rows = csv.reader(io.StringIO(printed.stdout))
    assert sample.columns == header and printed.stderr == f"{sample.summary}\n"
    for name, cells in zip(header, zip(*rows)):
        np.testing.assert_array_equal(sample[name], np.array(cells, dtype=str if name in ("start", "end") else float))


def test_the_package_is_a_command_too():
    def run(*arguments):
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)

    assert run("-m", "exsweep", "--version").stdout == f"exsweep {exsweep.__version__}\n"
    assert run("-m", "exsweep", "run", CASES[0]).stdout == command("run", CASES[0]).stdout
    assert run("-m", "exsweep", "run", "missing.toml").returncode == 2
    assert "numpy" not in run("-X", "importtime", "-m", "exsweep", "examples").stderr
