#!/usr/bin/env python3
"""What Mesa's compiler for an AMD RDNA 2 card makes of exsweep's shaders. These are estimates, and no measurements.

    benches/amd/report.py                    the benchmark jobs, the shipped sweeps and the large cases
    benches/amd/report.py --quick            the same, at a few points of each
    benches/amd/report.py SWEEP [FLAG]...    one run

It needs no GPU, but Linux, a C compiler, and Debian's mesa-vulkan-drivers and libvulkan-dev. It runs the binary in
$EXSWEEP, or the release build, and fails if any shader spills a register.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
EXSWEEP = os.environ.get("EXSWEEP", str(ROOT / "target/release/exsweep"))
DRIVERS = Path("/usr/share/vulkan/icd.d")
# These give a sweep's own shaders, though not those for other values of a parameter that shapes the states.
FEW_POINTS = ("--shard", "999/1000", "--verify", "0", "--threads", "1")
COLUMNS = ("sweep", "precision", "shaders", "registers", "spilled", "workgroup memory", "cycles for 64 lanes")

Statistics = dict[str, int]


class Compiler:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        build = ["cc", "-std=c11", "-Wall", "-Wextra", "-Werror", "-o"]
        subprocess.run([*build, folder / "libvulkan.so.1", HERE / "capture.c", "-shared", "-fPIC", "-ldl"], check=True)
        subprocess.run([*build, folder / "statistics", HERE / "statistics.c", "-lvulkan"], check=True)
        self.loader = subprocess.check_output(["cc", "-print-file-name=libvulkan.so.1"], text=True).strip()
        self.environment = os.environ | {"XDG_RUNTIME_DIR": str(folder)}

    def capture(self, arguments: list[str]) -> list[Path]:
        """There are none if the model is beyond a GPU."""
        shaders = Path(tempfile.mkdtemp(dir=self.folder))
        capturing = {"CAPTURE": str(shaders), "LD_LIBRARY_PATH": str(self.folder), "VULKAN_LOADER": self.loader}
        command = [EXSWEEP, "run", *arguments, "--backend", "gpu", "-o", str(shaders / "table.npy")]
        run = subprocess.run(command, env=self.environment | capturing, capture_output=True, text=True, check=False)
        if "does not fit the GPU" in run.stderr:
            return []
        if run.returncode != 0:
            sys.exit(run.stderr)
        return sorted(shaders.glob("*.spv"))

    def statistics(self, shaders: list[Path]) -> list[Statistics]:
        radeon = {
            "VK_ICD_FILENAMES": ":".join(map(str, DRIVERS.glob("radeon_icd*.json"))),
            "RADV_FORCE_FAMILY": "navi21",
            "MESA_SHADER_CACHE_DISABLE": "true",
        }
        command = [self.folder / "statistics", *shaders]
        run = subprocess.run(command, env=self.environment | radeon, capture_output=True, text=True, check=False)
        if run.returncode != 0:
            sys.exit(run.stderr)
        lines = [[pair.split("=") for pair in line.split(";") if pair] for line in run.stdout.splitlines()]
        return [{name: int(value) for name, value in line} for line in lines]


def every_run(flags: tuple[str, ...]) -> Iterator[list[str]]:
    jobs = [ROOT / "benches/fridge.toml", ROOT / "benches/timed.toml"]
    for sweep in [*jobs, *sorted(ROOT.glob("sweeps/*.toml")), *sorted(ROOT.glob("tests/cases/large/*.toml"))]:
        if "outputs" in tomllib.loads(sweep.read_text()):
            yield [str(sweep), *flags]
    yield [str(ROOT / "sweeps/fridge_phase.toml"), "--where", "tur < 2.01", *flags]


def runs(arguments: list[str]) -> list[list[str]]:
    if arguments in ([], ["--quick"]):
        return list(every_run(FEW_POINTS if arguments else ()))
    return [arguments]


def spilled(shader: Statistics) -> int:
    return shader["Spilled VGPRs"] + shader["Spilled SGPRs"]


def row(arguments: list[str], precision: str, shaders: list[Statistics]) -> list[str]:
    """Of each figure, the largest. Cycles mean little where there are loops, whose rounds the compiler guesses."""
    name = Path(arguments[0]).stem + (", filtered" if "--where" in arguments else "")
    figures = [[it["VGPRs"], spilled(it), it["LDS size"], it["Inverse Throughput"]] for it in shaders]
    return [name, precision, str(len(shaders)), *(f"{max(column):,}" for column in zip(*figures))]


def main() -> None:
    print("A compiler's estimates for AMD RDNA 2. Nothing here was measured on a GPU.\n")
    print("|", " | ".join(COLUMNS), "|\n|---|---|" + "--:|" * (len(COLUMNS) - 2))
    spilling = 0
    with tempfile.TemporaryDirectory() as folder:
        compiler = Compiler(Path(folder))
        for arguments in runs(sys.argv[1:]):
            for precision in ("f64", "f32"):
                shaders = compiler.statistics(compiler.capture([*arguments, "--precision", precision]))
                spilling += sum(spilled(shader) > 0 for shader in shaders)
                if shaders:
                    print("|", " | ".join(row(arguments, precision, shaders)), "|", flush=True)
    if spilling:
        sys.exit(f"{spilling} shaders spill registers")


if __name__ == "__main__":
    main()
