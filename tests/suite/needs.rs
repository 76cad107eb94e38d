//! What some tests need of the machine.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use libtest_mimic::Trial;

use crate::support::exsweep;

#[derive(Clone, Copy, Debug)]
pub enum Need {
    Gpu,
    GpuWithF64,
    /// A second Vulkan driver, which has no f64.
    SwiftShader,
    /// Mesa's AMD driver, which can be made to list a GPU that cannot be opened.
    BrokenGpu,
    /// The same, with all else that `benches/amd/report.py` needs to use that driver's compiler.
    AmdCompiler,
    /// Python with NumPy, pandas, polars and PyArrow.
    Readers,
    /// The same, with the oldest polars that tables must open in.
    OldPolars,
    /// Python with mpmath.
    Mpmath,
    /// Python with this project's package and all that its tests use: `pip install '.[test]'`.
    PythonPackage,
    Slurm,
    /// A library that can be put in front of the C library.
    Preloading,
    /// Signals and a POSIX shell.
    Unix,
    /// Its `/proc`.
    Linux,
    Avx2,
    Avx512,
}

pub const SWIFTSHADER: &str = "/usr/lib/chromium/vk_swiftshader_icd.json";

static DEVICES: LazyLock<String> = LazyLock::new(|| exsweep(["devices"]).run().out);

pub fn radeon_driver() -> PathBuf {
    let folder = Path::new("/usr/share/vulkan/icd.d");
    let named_for_architecture = folder.join(format!("radeon_icd.{}.json", std::env::consts::ARCH));
    if named_for_architecture.exists() { named_for_architecture } else { folder.join("radeon_icd.json") }
}

/// The interpreter in `EXSWEEP_PYTHON`, or the usual one.
pub fn python() -> Command {
    Command::new(std::env::var_os("EXSWEEP_PYTHON").unwrap_or_else(|| "python3".into()))
}

/// The interpreter, looking first in the folder `EXSWEEP_OLD_POLARS`.
pub fn with_old_polars() -> Command {
    let mut command = python();
    command.envs(std::env::var_os("EXSWEEP_OLD_POLARS").map(|folder| ("PYTHONPATH", folder)));
    command
}

fn succeeds(command: &mut Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

impl Need {
    fn is_met(self) -> bool {
        static HAS_READERS: LazyLock<bool> =
            LazyLock::new(|| succeeds(python().args(["-c", "import numpy, pandas, polars, pyarrow"])));
        let first_adapter = || DEVICES.lines().find(|line| line.starts_with("0 "));
        match self {
            Self::Gpu => first_adapter().is_some(),
            Self::GpuWithF64 => first_adapter().is_some_and(|line| line.contains("f64")),
            Self::SwiftShader => Path::new(SWIFTSHADER).exists(),
            Self::BrokenGpu => {
                radeon_driver().exists()
                    && crate::gpus::on_broken_gpu(exsweep(["devices"])).run().out.contains("discrete GPU")
            }
            Self::AmdCompiler => {
                Self::BrokenGpu.is_met()
                    && Self::GpuWithF64.is_met()
                    && Path::new("/usr/include/vulkan/vulkan.h").exists()
                    && succeeds(python().args(["-c", "import tomllib"]))
            }
            Self::Readers => *HAS_READERS,
            // The test starts a cluster of its own, which takes root.
            Self::Slurm => {
                let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
                is_root
                    && succeeds(
                        Command::new("sh")
                            .args(["-c", "command -v slurmctld && command -v slurmd && command -v sbatch"]),
                    )
            }
            Self::OldPolars => {
                succeeds(with_old_polars().args(["-c", "import polars; assert polars.__version__ == '1.31.0'"]))
            }
            Self::Preloading => cfg!(all(target_os = "linux", target_env = "gnu")),
            Self::Unix => cfg!(unix),
            Self::Linux => cfg!(target_os = "linux"),
            Self::Mpmath => succeeds(python().args(["-c", "import mpmath"])),
            Self::PythonPackage => {
                let others = "pytest, pandas, polars, pyarrow, xarray, matplotlib, scipy, joblib, dask, ipykernel";
                succeeds(python().args(["-c", &format!("import exsweep._native, {others}")]))
            }
            Self::Avx2 => DEVICES.contains("AVX2") || DEVICES.contains("AVX-512"),
            Self::Avx512 => DEVICES.contains("AVX-512"),
        }
    }

    /// Whether CI must have it. Nothing that it installs can give it another processor.
    fn is_required(self) -> bool {
        std::env::var_os("EXSWEEP_REQUIRE_ALL").is_some() && !matches!(self, Self::Avx2 | Self::Avx512)
    }
}

pub fn trial(name: String, needs: &[Need], test: impl FnOnce() + Send + 'static) -> Trial {
    let missing = needs.iter().copied().find(|need| !need.is_met());
    let trial = Trial::test(name, move || match missing {
        Some(need) => Err(format!("this machine lacks what the test needs: {need:?}").into()),
        None => {
            test();
            Ok(())
        }
    });
    trial.with_ignored_flag(missing.is_some_and(|need| !need.is_required()))
}
