//! Finding adapters, and choosing one.

use super::device::guarded;
use super::visibility;
use crate::support::error::{Error, Result};

#[derive(Clone)]
pub struct Adapter {
    pub(super) handle: wgpu::Adapter,
    pub info: wgpu::AdapterInfo,
    /// Why it is not this process's to use, if it is not.
    pub objection: Option<String>,
}

/// Every adapter, the likeliest to be fast first. `WGPU_BACKEND` and the like apply.
pub fn list() -> Vec<Adapter> {
    let found = guarded(|| {
        let descriptor = wgpu::InstanceDescriptor {
            flags: wgpu::InstanceFlags::empty(),
            ..wgpu::InstanceDescriptor::new_without_display_handle()
        };
        Ok(pollster::block_on(wgpu::Instance::new(descriptor.with_env()).enumerate_adapters(wgpu::Backends::all())))
    });
    let handles = found.unwrap_or_default();
    let infos: Vec<_> = handles.iter().map(wgpu::Adapter::get_info).collect();
    let environment = |name: &str| std::env::var_os(name).map(|value| value.to_string_lossy().into_owned());
    let adapter = |(place, handle)| {
        let objection = visibility::objection(&infos, place, &environment);
        Adapter { handle, info: infos[place].clone(), objection }
    };
    let mut adapters: Vec<_> = handles.into_iter().enumerate().map(adapter).collect();
    adapters.sort_by_key(|adapter| {
        (adapter.is_software(), adapter.info.device_type != wgpu::DeviceType::DiscreteGpu, !adapter.has_f64())
    });
    adapters
}

/// The adapter with this number in the list, or the first with this text in its name; otherwise the best.
/// One that a scheduler has withheld is taken only if it alone is what was asked for.
pub fn choose(adapters: &[Adapter], wanted: Option<&str>) -> Result<Adapter> {
    let Some(wanted) = wanted else {
        let none = || match adapters.first().and_then(Adapter::refusal) {
            Some(refusal) => {
                Error::machine(refusal).help("`--backend cpu` needs no GPU; `--adapter 0` takes this one anyway")
            }
            None => Error::machine("no GPU adapter was found")
                .help("`--backend cpu` needs none; the manual's page on GPUs lists the usual causes"),
        };
        return adapters.iter().find(|adapter| adapter.objection.is_none()).cloned().ok_or_else(none);
    };
    let is_named = |adapter: &&Adapter| adapter.to_string().to_lowercase().contains(&wanted.to_lowercase());
    let by_name = || adapters.iter().filter(is_named).min_by_key(|adapter| adapter.objection.is_some());
    let found = match wanted.parse::<usize>() {
        // A larger number is part of a name, as in `--adapter 4090`.
        Ok(number) if number < 64 => adapters.get(number),
        _ => by_name(),
    };
    found.cloned().ok_or_else(|| {
        let all: Vec<String> =
            adapters.iter().enumerate().map(|(number, adapter)| format!("{number}: {adapter}")).collect();
        Error::machine(format!("no adapter matches `{wanted}`")).note(format!("the adapters are [{}]", all.join("; ")))
    })
}

impl Adapter {
    pub fn is_software(&self) -> bool {
        self.info.device_type == wgpu::DeviceType::Cpu
    }

    pub fn refusal(&self) -> Option<String> {
        self.objection.as_ref().map(|objection| format!("{} is withheld: {objection}", self.info.name))
    }

    pub fn has_f64(&self) -> bool {
        self.handle.features().contains(wgpu::Features::SHADER_F64)
    }

    pub fn limits(&self) -> wgpu::Limits {
        self.handle.limits()
    }
}

impl std::fmt::Display for Adapter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self.info.device_type {
            wgpu::DeviceType::Cpu => "software adapter",
            wgpu::DeviceType::DiscreteGpu => "discrete GPU",
            wgpu::DeviceType::IntegratedGpu => "integrated GPU",
            _ => "GPU",
        };
        write!(f, "{}, {kind} on {:?}", self.info.name, self.info.backend)
    }
}
