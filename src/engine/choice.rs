//! Decides whether to use a GPU, and when to stop using it.

use std::sync::{Arc, MutexGuard, PoisonError};

use super::pace::Fill;
use super::{AdapterKind, Backend, Engine, cores};
use crate::backend::forcing::Fault;
use crate::backend::gpu;
use crate::compile::Precision;
use crate::support::cancel::Cancel;
use crate::support::error::{Error, ErrorKind, Result, grouped};

/// A plan's multiplications that one core gets through in a second.
const CORE_SPEED: f64 = 1.5e10;
/// Opening a GPU and compiling a shader take up to about this many seconds.
const GPU_START: f64 = 1.0;
/// A GPU must be this many times as fast, since short trials are noisy and the CPU's bytes are the same everywhere.
const LEAST_LEAD: f64 = 1.2;

/// How an open device stands.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Standing {
    #[default]
    Chosen,
    /// It has yet to beat the CPU.
    OnTrial,
    /// None of the results is its own.
    Declined,
    /// It has done some of the work, and the CPU does the rest.
    Lost,
}

impl Engine {
    /// Opens the GPU that may be used, if there is one. Until [`Self::settle`], `auto` has not made up its mind.
    pub(super) fn open_device(&self) -> Result<()> {
        let Some(adapter) = self.adapter()? else { return Ok(()) };
        let settings = &self.settings;
        if let Some(refusal) = adapter.refusal() {
            self.warn(format!("{refusal}; it is used because it was asked for"));
        }
        match gpu::Device::open(adapter, settings.precision, settings.forcing.injection) {
            Ok(device) => _ = self.shared.device.set(Arc::new(device)),
            Err(failure) => return self.survive_at_start(failure),
        }
        if settings.backend == Backend::Auto && settings.adapter.is_none() && settings.began_on.is_none() {
            *self.standing() = Standing::OnTrial;
        }
        Ok(())
    }

    fn adapter(&self) -> Result<Option<gpu::Adapter>> {
        let settings = &self.settings;
        match settings.backend {
            Backend::Cpu | Backend::Reference => Ok(None),
            Backend::Gpu => {
                let adapters = gpu::list();
                let adapter = gpu::choose(&adapters, settings.adapter.as_deref())?;
                if let Some(refusal) = adapters[0].refusal().filter(|_| adapter.is_software()) {
                    self.note(refusal);
                }
                Ok(Some(adapter))
            }
            Backend::Auto => Ok(self.candidate()?.inspect_err(|reason| self.explain_cpu(reason)).ok()),
        }
    }

    fn explain_cpu(&self, reason: &str) {
        match self.settings.began_on.is_some() {
            true => self.warn(format!("the run was begun on a GPU, and goes on with the CPU: {reason}")),
            false => self.note(format!("`auto` takes the CPU: {reason}")),
        }
    }

    /// The adapter that `auto` considers, or why there is none.
    fn candidate(&self) -> Result<std::result::Result<gpu::Adapter, String>> {
        let settings = &self.settings;
        let decline = |reason: &str| Ok(Err(reason.into()));
        let mut work = 0;
        for (structure, times) in self.structures_of_a_point()? {
            for plan in structure.gpu_plans() {
                if let Err(misfit) = gpu::Compiled::check_size(plan) {
                    return decline(&misfit.first_line());
                }
                work += times * plan.work().max(1);
            }
        }
        if work == 0 {
            return decline("none of these statistics runs on a GPU");
        }
        let seconds = self.forecast.points as f64 * work as f64 / (CORE_SPEED * cores() as f64);
        let is_handicapped = settings.forcing.has(Fault::SlowCpu) || settings.forcing.has(Fault::SlowGpu);
        let is_obliged = settings.began_on.is_some() || is_handicapped;
        let takes_software = settings.began_on.map_or(is_handicapped, |kind| kind == AdapterKind::Software);
        let adapter = match settings.adapter.as_deref() {
            Some(wanted) => gpu::choose(&gpu::list(), Some(wanted))?,
            None if seconds < GPU_START && !is_obliged => return decline("it will be done before a GPU could start"),
            None => {
                let adapters = gpu::list();
                let is_fit = |it: &&gpu::Adapter| it.objection.is_none() && (!it.is_software() || takes_software);
                let has_precision = |it: &&gpu::Adapter| it.has_f64() || settings.precision == Some(Precision::F32);
                match adapters.iter().filter(is_fit).min_by_key(|adapter| !has_precision(adapter)) {
                    Some(adapter) => adapter.clone(),
                    None => {
                        let refusal = adapters.iter().find_map(gpu::Adapter::refusal);
                        return decline(refusal.as_deref().unwrap_or("there is no hardware GPU"));
                    }
                }
            }
        };
        if settings.precision != Some(Precision::F32) && !adapter.has_f64() {
            return decline("the GPU has no f64, and f32 is taken only under `--precision f32`");
        }
        Ok(Ok(adapter))
    }

    /// Makes the choice of a back end final. Under `auto`, that may take timing both on the points that `fill` gives.
    pub fn settle(&self, fill: Fill, cancel: &Cancel) -> Result<()> {
        if *self.standing() == Standing::OnTrial {
            // What the trials meet with is no part of the run.
            let remarks = self.remarks();
            let paces = self.paces(fill, cancel);
            *self.lock_remarks() = remarks;
            self.take_bytes_read();
            *self.standing() = self.judge(paces)?;
        }
        match self.device() {
            Some(device) => self.note_device(device),
            None if self.settings.precision == Some(Precision::F32) => {
                self.note("f32 is for GPUs; the CPU computes in f64".into());
            }
            None => {}
        }
        for (part, _) in self.parts().filter(|_| self.backend() != Backend::Reference) {
            part.note_routes(&*part.first_structure()?);
        }
        Ok(())
    }

    /// The CPU's points a second, and the GPU's.
    fn paces(&self, fill: Fill, cancel: &Cancel) -> Result<[f64; 2]> {
        let pace = |standing, handicap| {
            *self.standing() = standing;
            Ok(self.pace(fill, cancel)? * if self.settings.forcing.has(handicap) { 1e-6 } else { 1.0 })
        };
        Ok([pace(Standing::Declined, Fault::SlowCpu)?, pace(Standing::OnTrial, Fault::SlowGpu)?])
    }

    fn judge(&self, paces: Result<[f64; 2]>) -> Result<Standing> {
        match paces {
            Ok([cpu, gpu]) => {
                let (name, standing) =
                    if gpu > LEAST_LEAD * cpu { ("GPU", Standing::Chosen) } else { ("CPU", Standing::Declined) };
                let [cpu, gpu] = [cpu, gpu].map(|pace| grouped(pace as u64));
                self.note(format!(
                    "`auto` takes the {name}: in trials the GPU did {gpu} points a second, and the CPU {cpu}"
                ));
                return Ok(standing);
            }
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(error) if error.kind() == ErrorKind::Machine => self.warn_of(&error),
            // If the point is one of this run's, the run will meet the same error, and report it.
            Err(_) => self.explain_cpu("the back ends could not be timed"),
        }
        Ok(Standing::Declined)
    }

    fn note_device(&self, device: &gpu::Device) {
        if device.precision == Precision::F32 && self.settings.precision.is_none() {
            self.note("the GPU has no f64, so statistics are within 1e-4, and not 1e-9".into());
        }
        for note in device.remedies.notes() {
            self.note(note.into());
        }
        self.note_screen();
    }

    fn standing(&self) -> MutexGuard<'_, Standing> {
        self.shared.standing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The GPU that has a share in the results.
    pub(super) fn device(&self) -> Option<&Arc<gpu::Device>> {
        self.shared.device.get().filter(|_| *self.standing() != Standing::Declined)
    }

    pub(super) fn working_device(&self) -> Option<&Arc<gpu::Device>> {
        self.device().filter(|_| *self.standing() != Standing::Lost)
    }

    pub fn is_on_software_adapter(&self) -> bool {
        self.device().is_some_and(|device| device.adapter.is_software())
    }

    /// Those that have come back from the GPU since this was last asked.
    pub fn take_bytes_read(&self) -> u64 {
        self.shared.device.get().map_or(0, |device| device.take_bytes_read())
    }

    /// A failure of the GPU ends a run that insists on one, and a trial. Any other run goes on without it.
    pub(super) fn survive(&self, failure: Error) -> Result<()> {
        let mut standing = self.standing();
        match *standing {
            _ if self.settings.backend == Backend::Gpu => return Err(failure),
            Standing::OnTrial => return Err(failure),
            Standing::Chosen => *standing = Standing::Lost,
            Standing::Declined | Standing::Lost => return Ok(()),
        }
        self.warn_of(&failure);
        Ok(())
    }

    /// The same, before the GPU has computed anything.
    pub(super) fn survive_at_start(&self, failure: Error) -> Result<()> {
        if self.settings.backend == Backend::Gpu {
            return Err(failure);
        }
        *self.standing() = Standing::Declined;
        self.warn_of(&failure);
        Ok(())
    }

    fn warn_of(&self, failure: &Error) {
        self.warn(format!("{}; going on with the CPU", failure.first_line()));
    }

    /// Whether the work that begins now should be done again on the CPU, if it fails verification.
    pub fn can_overrule_gpu(&self) -> bool {
        self.settings.backend == Backend::Auto && self.device().is_some()
    }

    /// Has the CPU do all from now on. `are_results_kept` says whether any of the GPU's stay, having been verified.
    pub fn overrule_gpu(&self, mismatch: &Error, are_results_kept: bool) {
        *self.standing() = if are_results_kept { Standing::Lost } else { Standing::Declined };
        let warning = format!("the GPU is wrong, so its work was done again on the CPU: {}", mismatch.first_line());
        // No limit on remarks may crowd this one out.
        self.lock_remarks().warnings.insert(0, warning);
    }
}
