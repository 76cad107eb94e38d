"""Measures exsweep against its peers and against itself, all in one run. `benches/run` starts it.

Every time is the best of several, and every run of exsweep is a whole process with its default verification.
Exits with 1 if a table disagrees or a target is missed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

HERE = Path(__file__).resolve().parent
EXSWEEP = HERE.parent / "target/release/exsweep"
FRIDGE = HERE / "fridge.toml"
CASES = HERE.parent / "tests/cases"
REPEATS = 5
NO_TABLE = ("--where", "0")
TEN_TIMES_THE_POINTS = ("--set", "n_c=0.001:0.2:10000")


@dataclass
class Result:
    what: str
    ours: float
    against: str
    theirs: float
    target: float
    unit: str = "s"
    at_most: bool = False

    def ratio(self) -> float:
        return self.ours / self.theirs if self.at_most else self.theirs / self.ours

    def is_met(self) -> bool:
        return self.ratio() <= self.target if self.at_most else self.ratio() >= self.target

    def __str__(self) -> str:
        ratio = f"{self.ratio():,.0f}" if self.ratio() > 100 else f"{self.ratio():.3g}"
        target = f"{'at most' if self.at_most else 'at least'} {self.target:,}{'' if self.is_met() else ', MISSED'}"
        ours, theirs = (
            f"{value:,.{0 if value >= 100 else 3}{'f' if value >= 100 else 'g'}}" for value in (self.ours, self.theirs)
        )
        return f"| {self.what} | {ours} {self.unit} | {self.against} | {theirs} {self.unit} | {ratio} | {target} |"


def best(work: Callable[[], object], repeats: int = REPEATS, before: Callable[[], object] = lambda: None) -> float:
    times = []
    for _ in range(repeats):
        before()
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def exsweep(sweep: Path, *options: str, table: Path | None = None, repeats: int = REPEATS) -> float:
    command = [str(EXSWEEP), "run", str(sweep), *options, *(["-o", str(table)] if table else [])]
    command += [] if "--backend" in options else ["--backend", "cpu"]
    return best(
        lambda: subprocess.run(command, check=True, capture_output=True),
        repeats,
        before=lambda: table.unlink(missing_ok=True) if table else None,
    )


def peer(script: str, *arguments: object, **environment: str) -> list[float]:
    """The seconds that the script reports."""
    command = [sys.executable, str(HERE / script), *map(str, arguments)]
    output = subprocess.run(command, check=True, capture_output=True, env=os.environ | environment).stdout
    return [float(word) for word in output.split()[1::2]]


def fridge_peer(name: str, table: Path, repeats: int) -> tuple[float, float]:
    """The best time for computing, and the best for computing and writing."""
    runs = []
    for _ in range(repeats):
        table.unlink(missing_ok=True)
        runs.append(peer("fridge.py", name, table))
    return min(run[0] for run in runs), min(sum(run) for run in runs)


def peak_megabytes(*options: str, sweep: Path = FRIDGE) -> float:
    """From the kernel's high-water mark; the usage of a child would count this process's memory too."""
    child = subprocess.Popen([EXSWEEP, "run", sweep, *options], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while child.poll() is None:
        status = Path(f"/proc/{child.pid}/status").read_text()
        peak = int(status.split("VmHWM:")[1].split()[0]) if "VmHWM:" in status else peak
        time.sleep(0.001)
    if child.returncode:
        sys.exit(f"exsweep {' '.join(options)} failed")
    return peak * 1024 / 1e6


def first_adapter() -> str | None:
    devices = subprocess.run([EXSWEEP, "devices"], check=True, capture_output=True, text=True).stdout
    return next((line for line in devices.splitlines() if line.startswith("0 ")), None)


def kind_of(adapter: str) -> str:
    return "a software adapter" if "software" in adapter else "the GPU"


def record(table: Path) -> dict[str, int]:
    """The counts of the run that wrote a table."""
    return dict(json.loads(Path(f"{table}.json").read_text())["runs"][0])


def check_agreement(ours: Path, theirs: Path) -> None:
    """The peers lose digits near the zero of a current, so errors count against their column's typical size too."""
    our_table, their_table = pl.read_csv(ours), pl.read_csv(theirs)
    for column in their_table.columns:
        expected = their_table[column].to_numpy()
        typical = np.median(abs(expected))
        np.testing.assert_allclose(our_table[column].to_numpy(), expected, rtol=1e-9, atol=1e-10 * typical)


def refrigerator(folder: Path) -> Iterator[Result]:
    csv, npy, theirs = folder / "ours.csv", folder / "ours.npy", folder / "theirs.csv"
    to_csv = exsweep(FRIDGE, table=csv)
    yield Result("`fridge.toml` to CSV", to_csv, "NumPy, computing and writing", fridge_peer("numpy", theirs, 1)[1], 10)
    check_agreement(csv, theirs)
    computing, with_csv = fridge_peer("numba", theirs, 3)
    check_agreement(csv, theirs)
    yield Result("The same", to_csv, "Numba, computing and writing", with_csv, 2)
    with_npy = fridge_peer("numba", folder / "theirs.npy", 3)[1]
    yield Result("The same to NPY", exsweep(FRIDGE, table=npy), "Numba, computing and writing", with_npy, 3)

    cpu = exsweep(FRIDGE, *NO_TABLE, *TEN_TIMES_THE_POINTS)
    yield Result("CPU kernel, each point", cpu * 100, "Numba, computing", computing * 1000, 5, "ns")
    if adapter := first_adapter():
        for precision in ("f64", "f32") if "f64" in adapter else ("f32",):
            on_gpu = ("--backend", "gpu", "--precision", precision, "--read-all")
            gpu = exsweep(FRIDGE, *NO_TABLE, *TEN_TIMES_THE_POINTS, *on_gpu, repeats=3)
            what = f"GPU kernel with read-back on {kind_of(adapter)}, {precision}, each point"
            yield Result(what, gpu * 100, "Numba, computing", computing * 1000, 2, "ns")

    yield Result("Ten times the points, no table", cpu, "`fridge.toml`", exsweep(FRIDGE, *NO_TABLE), 12, at_most=True)
    grid = ("--set", "n_c=0.001:0.2:1000", "--set", "g=0.1:20:1000")
    cooling = exsweep(HERE.parent / "sweeps/cooling_probabilities.toml", *grid, table=csv)
    yield Result("Cooling probabilities on that grid", cooling, "`fridge.toml` to CSV", to_csv, 2, at_most=True)


def python_calls() -> Iterator[Result]:
    many, numba, one, numpy = peer("calls.py")
    yield Result("From Python, a call at a million scattered points", many, "Numba", numba, 4)
    yield Result("From Python, a call at one point", one * 1e6, "NumPy", numpy * 1e6, 5, "µs")


def searches(folder: Path) -> Iterator[Result]:
    table = folder / "ours.npy"
    stall = HERE / "stall.toml"
    searched = exsweep(stall, table=table, repeats=3)
    fixed = exsweep(stall, "--set", "f=10", table=table)
    yield Result("`stall.toml`, a million roots, to NPY", searched, "a fixed load", fixed, 60, at_most=True)
    # Below these chemical forces, a plain solve has too few digits to compare.
    forces = [f"{20 + step / 100}" for step in range(1000)]
    brentq = peer("stall.py", folder / "theirs.npy", 4.9e11, *forces)[0]
    exsweep(stall, "--set", "K=4.9e11", "--set", f"mu={','.join(forces)}", table=table, repeats=1)
    np.testing.assert_allclose(np.load(folder / "theirs.npy"), np.load(table)["f"], rtol=1e-8)
    yield Result("The same, each point", searched, "SciPy's `brentq` over a NumPy solve", brentq * 1e6, 1, "µs")

    engine = HERE.parent / "sweeps/dot_maximum_power.toml"
    grid = ("--set", "eta_C=0.01:0.99:100000")
    searched = exsweep(engine, *grid, table=table, repeats=3)
    fixed = exsweep(engine, *grid, "--set", "xh=2", "--set", "xc=3", table=table)
    yield Result("10⁵ optima of two parameters, to NPY", searched, "fixed ones", fixed, 1000, at_most=True)

    with_slopes = folder / "slopes.toml"
    columns = tomllib.loads(FRIDGE.read_text())["outputs"]
    with_slopes.write_text(FRIDGE.read_text() + "".join(f'd_{name} = "diff({name}, n_c)"\n' for name in columns))
    for ending in ("npy", "csv"):
        sloped, plain = (exsweep(sweep, table=folder / f"ours.{ending}") for sweep in (with_slopes, FRIDGE))
        what = f"`fridge.toml` with a derivative of each column, to {ending.upper()}"
        yield Result(what, sloped, "without", plain, 4, at_most=True)


def laws_in_time(folder: Path) -> Iterator[Result]:
    sweep, ours, theirs = HERE / "timed.toml", folder / "ours.npy", folder / "theirs.npy"
    numba = min(peer("timed.py", "numba", theirs)[0] for _ in range(3))
    yield Result("`timed.toml` to NPY", exsweep(sweep, table=ours), "Numba, computing", numba, 3)
    table = np.load(ours).ravel()
    # The peer's series is short, and its distribution is a difference.
    np.testing.assert_allclose(np.load(theirs), np.column_stack([table["density"], table["done"]]), rtol=1e-6)
    if (adapter := first_adapter()) and "f64" in adapter:
        on_gpu = exsweep(sweep, "--backend", "gpu", "--precision", "f64", table=ours)
        yield Result(f"The same on {kind_of(adapter)}, f64", on_gpu, "Numba, computing", numba, 1)
        share = 100 * record(ours)["repaired"] / len(table)
        yield Result("Its points that are recomputed", share, "the budget", 1, 1, "%", at_most=True)

    call, numpy = peer("dwell.py")
    yield Result("From Python, the likelihood of 5,000 open times", call * 1e6, "NumPy's `eig`", numpy * 1e6, 1, "µs")

    scipy = min(peer("extinction.py", theirs)[0] for _ in range(2))
    epidemic = exsweep(HERE / "extinction.toml", table=ours, repeats=3)
    np.testing.assert_allclose(np.load(theirs), np.load(ours)["extinct"], rtol=1e-4)
    yield Result("`extinction.toml`, 1,001 states", epidemic, "SciPy's dense `expm`", scipy, 1)

    times, rates = "t = { from = 0.1, to = 10, points = 500 }", "f = { from = 0.5, to = 3, points = 200 }"
    first, last = (dense_density(folder, axes) for axes in ([times, rates], [rates, times]))
    unshared = dense_density(folder, ["t = 5", rates.replace("200", "100000")])
    yield Result("`pdf` of `dense32`, 500 times as the last axis", last, "as many rates at one time", unshared, 5)
    yield Result("The same with the times as the first axis", first, "the last", last, 2, at_most=True)

    times, rates = "t = { from = 0.1, to = 30, points = 1000 }", "w_up = { from = 0.5, to = 2, points = 1000 }"
    first, last = (small_density(folder, axes) for axes in ([times, rates], [rates, times]))
    unshared = small_density(folder, ["t = 15", rates.replace("1000", "1000000")])
    yield Result("`pdf` of five states, 1,000 times as the last axis", last, "as many rates at one time", unshared, 5)
    yield Result("The same with the times as the first axis", first, "as many rates at one time", unshared, 2)


def small_density(folder: Path, axes: list[str]) -> float:
    return density(folder, ["model = 'birth_death'", "[parameters]", "N = 5", *axes])


def dense_density(folder: Path, axes: list[str]) -> float:
    return density(folder, [f"model = '{CASES}/large/dense32.toml'", "[parameters]", "b = 0.5", *axes])


def density(folder: Path, lines: list[str]) -> float:
    """Without verification, which shares nothing and would take most of the time."""
    (folder / "times.toml").write_text("\n".join([*lines, "[outputs]", "pdf = 'pdf(t)'"]))
    return exsweep(folder / "times.toml", "--verify", "0", table=folder / "ours.npy", repeats=3)


def cold(folder: Path) -> Iterator[Result]:
    sweep, table = HERE / "cold.toml", folder / "ours.npy"
    warm = exsweep(sweep, "--set", "kT=0.1:1:1000:log", table=table)
    yield Result("`cold.toml` to NPY, half of it cold", exsweep(sweep, table=table), "all warm", warm, 5, at_most=True)


def larger_models() -> Iterator[Result]:
    for size, side in ((32, 400), (64, 200)):
        grid = ("--set", f"f=0.5:3:{side}", "--set", f"b=0.1:1:{side}")
        ours = exsweep(CASES / f"large/dense{size}.toml", *NO_TABLE, *grid, repeats=3) / side**2
        matrices = np.random.default_rng(0).random((2000, size, size)) + size * np.eye(size)
        theirs = inverse_seconds(matrices)
        yield Result(f"`dense{size}`, each point", ours * 1e6, "NumPy's batched inverse alone", theirs * 1e6, 1, "µs")

    queue = CASES / "large/long_queue.toml"
    short, long = (exsweep(queue, *NO_TABLE, "--set", "w_up=0.5:2.5:200000", "--set", f"N={n}") for n in (100, 1000))
    yield Result("A queue of 1,000", long, "a queue of 100", short, 12, at_most=True)


def inverse_seconds(matrices: np.ndarray) -> float:
    return best(lambda: np.linalg.inv(matrices)) / len(matrices)


def on_the_grid(folder: Path, formula: str) -> Path:
    """The refrigerators of `fridge.toml`, with four states in A and one output."""
    grid = FRIDGE.read_text().split("[outputs]")[0]
    (folder / "one.toml").write_text(f"{grid}[excursion]\nA = 'h == 0'\n[outputs]\ny = '{formula}'")
    return folder / "one.toml"


def long_run(folder: Path) -> Iterator[Result]:
    ours, theirs = folder / "ours.npy", folder / "theirs.npy"

    def seconds(formula: str) -> float:
        return exsweep(on_the_grid(folder, formula), table=ours, repeats=2 * REPEATS)

    noise = seconds("D(cold)")
    for formula in ("lag_cov(hot, T, 2)", "D_corr(hot)", "spectrum(cold, 0.5)"):
        yield Result(f"`{formula}` on that grid, to NPY", seconds(formula), "`D(cold)`", noise, 5, at_most=True)

    numpy = min(peer("eigenvalues.py", theirs, 0.5, 300)[0] for _ in range(3))
    yield Result(
        "`scgf(cold, 0.5)` there, each point",
        seconds("scgf(cold, 0.5)"),
        "NumPy's batched `eigvals` alone",
        numpy * 1e6,
        10,
        "µs",
    )
    exsweep(folder / "one.toml", "--set", "n_c=0.001:0.2:300", "--set", "g=0.1:20:300", table=ours, repeats=1)
    # The peer's errors are roundings of the largest rate.
    np.testing.assert_allclose(np.load(theirs), np.load(ours)["y"].ravel(), rtol=1e-9, atol=1e-12)


def lindblad(folder: Path) -> Iterator[Result]:
    ours, theirs = folder / "ours.npy", folder / "theirs.npy"
    occupations = [f"{0.002 * step:.3f}" for step in range(1, 51)]
    spectrum = folder / "spectrum.toml"
    spectrum.write_text((HERE / "lindblad.toml").read_text().replace("D(cold)", "spectrum(cold, 0.5)"))
    for what, sweep, frequency in (("D", HERE / "lindblad.toml", 0), ("spectrum at ω = 0.5", spectrum, 0.5)):
        # On matrices this small, BLAS threads can cost more than they give.
        limits: list[dict[str, str]] = [{}, {"OMP_NUM_THREADS": "1"}]
        qutip = min(peer("lindblad.py", theirs, frequency, *occupations, **limit)[0] for limit in limits)
        exsweep(sweep, "--set", f"n_c={','.join(occupations)}", "--set", "g=1,10", table=ours, repeats=1)
        table = np.load(ours).ravel()
        np.testing.assert_allclose(np.load(theirs), np.column_stack([table["J"], table["D"]]), rtol=1e-8)
        seconds = exsweep(sweep, table=ours)
        yield Result(f"Lindblad J and {what} to NPY, each point", seconds, "QuTiP", qutip * 1e6, 10_000, "µs")


def memory(folder: Path) -> Iterator[Result]:
    to_csv = peak_megabytes("--backend", "cpu", "-o", str(folder / "ours.csv"))
    yield Result("Peak memory, to CSV", to_csv, "the budget", 200, 1, "MB", at_most=True)
    has_room = shutil.disk_usage(folder).free > 12e9
    where = "to NPY" if has_room else "to a pipe"
    output = ["--backend", "cpu", *(["-o", str(folder / "large.npy")] if has_room else [])]
    small, large = (peak_megabytes(*output, "--set", f"n_c=0.001:0.2:{rows}") for rows in (1000, 100_000))
    yield Result(f"Peak memory at 10⁸ points, {where}", large, "at 10⁶", small, 1.25, "MB", at_most=True)


def scan(folder: Path, rows: int, *options: str) -> tuple[float, dict[str, int]]:
    """The seconds and the record of the billion-point scan, with so many of its 100,000 rows."""
    grid = ("--set", f"n_c=0.001:0.2:{rows}", "--set", "g=0.1:20:10000", "--where", "tur < 2.01")
    table = folder / "scan.npy"
    seconds = exsweep(HERE.parent / "sweeps/fridge_phase.toml", *grid, *options, table=table, repeats=1)
    return seconds, record(table)


def gpu_savings(folder: Path) -> Iterator[Result]:
    """Shares, which are the same on any adapter."""
    if not first_adapter():
        return
    screened, whole = (scan(folder, 1000, "--backend", "gpu", *flags)[1] for flags in ((), ("--read-all",)))
    ours, theirs = (run["bytes_read_back"] / run["points"] for run in (screened, whole))
    yield Result("Read back in a scan with `--where`, each point", ours, "all points", theirs, 10, "bytes")

    table = folder / "ours.npy"
    options = ("--set", "f=0.5:3:50", "--set", "b=0.05:1:40", "--backend", "gpu", "--precision", "f32")
    exsweep(CASES / "large/dense32.toml", *options, table=table, repeats=1)
    share = 100 * record(table)["repaired"] / record(table)["points"]
    yield Result("Points of `dense32` that are recomputed in f32", share, "the budget", 5, 1, "%", at_most=True)


def billion_points(folder: Path) -> None:
    seconds, run = scan(folder, 100_000)
    print(f"\n10⁹ points with --where 'tur < 2.01': {seconds:.1f} s, {run['rows']:,} rows kept")
    if adapter := first_adapter():
        seconds, run = scan(folder, 100_000, "--backend", "gpu")
        print(
            f"On {kind_of(adapter)}: {seconds:.1f} s, {run['rows']:,} kept, {run['bytes_read_back']:,} bytes read back"
        )


@dataclass
class Shape:
    """One of the sweeps in `large`, and what Storm is asked of the same model."""

    what: str
    name: str
    constants: str
    rate: str
    value: float
    query: str
    points: int
    target: float


SHAPES = [
    Shape("Polling, 240 states", "rounds5", "", "walking", 200, 'S=? [ "kept_waiting" ]', 400_000, 20),
    Shape("Two queues, 2,016", "two_queues", "room=31", "departure", 4, 'R{"jobs"}=? [ S ]', 4000, 3),
    Shape("Two queues, 130,816", "two_queues", "room=255", "departure", 4, 'R{"jobs"}=? [ S ]', 40, 1),
    Shape("Kanban, 4,600", "cards", "cards=2", "supply", 1, 'R{"parts"}=? [ S ]', 500, 1),
    Shape("Cluster, 10,132", "two_rooms", "size=16", "machine_fails", 0.002, 'S=? [ "enough" ]', 300, 1),
    Shape("Polling, 15,360", "rounds10", "", "walking", 200, 'S=? [ "kept_waiting" ]', 150, 1),
]
ONE_CORE = ("--threads", "1")


def against_storm(shape: Shape, table: Path) -> Result:
    """Both leave out building the model. For exsweep, that is the time of a run of two points."""
    sweep = HERE / f"large/{shape.name}.toml"
    fixed = ["--set", shape.constants] if shape.constants else []

    def seconds(points: int) -> float:
        axis = f"{shape.rate}={shape.value}:{1.1 * shape.value}:{points}"
        return exsweep(sweep, *fixed, "--set", axis, *ONE_CORE, table=table, repeats=2)

    ours = (seconds(shape.points) - seconds(2)) / (shape.points - 2)
    arguments = [sweep.with_suffix(".prism"), shape.constants, shape.rate, shape.value, shape.query]
    command = [sys.executable, str(HERE / "storm.py"), *map(str, arguments)]
    runs = [subprocess.run(command, check=True, capture_output=True).stdout.split()[-2:] for _ in range(2)]
    theirs, their_value = min((float(time), float(value)) for time, value in runs)
    our_value = pl.read_csv(table)[0, 1]
    if abs(our_value - their_value) > 1e-9 * abs(their_value):
        sys.exit(f"{shape.what}: exsweep gives {our_value}, and Storm {their_value}")
    return Result(f"{shape.what}, each point", 1e3 * ours, "Storm", 1e3 * theirs, shape.target, "ms")


def large_models(folder: Path) -> Iterator[Result]:
    for shape in SHAPES:
        yield against_storm(shape, folder / "large.csv")
    queues = ["--set", "room=255", "--set", "departure=4:4.4:64", "--backend", "cpu", "--threads", "64"]
    peak = peak_megabytes(*queues, sweep=HERE / "large/two_queues.toml")
    yield Result("Peak memory of 130,816 states on 64 threads", peak, "the budget", 2000, 1, "MB", at_most=True)

    chain = HERE / "large/chain.toml"
    lengths = [["--set", f"N={states - 1}", "--backend", "cpu", *ONE_CORE] for states in (10**4, 10**5, 10**6)]
    times = [exsweep(chain, *length, repeats=3) for length in lengths]
    peaks = [peak_megabytes(*length, sweep=chain) for length in lengths]
    for index, (longer, shorter) in enumerate([("10⁵", "10⁴"), ("10⁶", "10⁵")]):
        yield Result(f"A chain of {longer} states", times[index + 1], shorter, times[index], 12, at_most=True)
        yield Result("Its peak memory", peaks[index + 1], shorter, peaks[index], 12, "MB", at_most=True)


def main() -> int:
    print("| what | exsweep | against | which takes | ratio | target |\n|---|--:|---|--:|--:|---|")
    all_met = True
    with tempfile.TemporaryDirectory(dir=HERE.parent / "target") as name:
        folder = Path(name)
        jobs = [
            refrigerator(folder),
            python_calls(),
            searches(folder),
            laws_in_time(folder),
            long_run(folder),
            cold(folder),
            larger_models(),
            lindblad(folder),
            gpu_savings(folder),
            memory(folder),
        ]
        for results in [*([] if "--large" in sys.argv else jobs), large_models(folder)]:
            for result in results:
                print(result, flush=True)
                all_met &= result.is_met()
        if "--billion" in sys.argv:
            billion_points(folder)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
