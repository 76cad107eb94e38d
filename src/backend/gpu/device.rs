//! An open device, and the shaders that are compiled for it.

use std::borrow::Cow;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use wgpu::util::DeviceExt;

use super::adapter::Adapter;
use super::buffers::Binding;
use super::probe::{self, Remedies};
use super::trip::Traffic;
use crate::backend::forcing::Injection;
use crate::compile::Precision;
use crate::support::error::{Error, Result};

pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    crate::support::unwind::caught(work, |cause| failure(cause))
}

pub(super) fn failure(cause: impl std::fmt::Display) -> Error {
    Error::machine(format!("the GPU failed: {}", cause.to_string().split_whitespace().collect::<Vec<_>>().join(" ")))
}

/// Metal before 3.2 has no `@coherent`. Its barriers make a workgroup's writes visible without that.
pub fn in_dialect(source: &str, features: wgpu::Features) -> Cow<'_, str> {
    match features.contains(wgpu::Features::MEMORY_DECORATION_COHERENT) {
        true => source.into(),
        false => source.replace("@coherent ", "").into(),
    }
}

/// All that a shader depends on of its device.
#[derive(Clone, Copy)]
pub struct Abilities {
    pub precision: Precision,
    pub workgroup_bytes: usize,
    /// In a workgroup. A power of two.
    pub most_lanes: usize,
}

impl Abilities {
    /// What nearly every GPU has, and lavapipe too. No more is used of one that has more, so all run the same shaders.
    pub fn usual(precision: Precision) -> Self {
        Self { precision, workgroup_bytes: 32 << 10, most_lanes: 256 }
    }
}

pub struct Device {
    pub adapter: Adapter,
    pub precision: Precision,
    pub limits: wgpu::Limits,
    pub remedies: Remedies,
    pub(super) handle: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) traffic: Traffic,
    pub(super) injection: Option<Injection>,
    /// The first error that wgpu has reported. After one, nothing from the device is believed.
    trouble: Arc<OnceLock<String>>,
}

/// A shader with the buffers that it never changes.
pub(super) struct Pipeline {
    pub handle: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
    pub bindings: Vec<Binding>,
    tables: Vec<(Binding, wgpu::Buffer)>,
}

impl Pipeline {
    pub fn own(&self, binding: Binding) -> Option<&wgpu::Buffer> {
        self.tables.iter().find(|(own, _)| *own == binding).map(|(_, buffer)| buffer)
    }
}

impl Device {
    /// `precision` is `None` for the best that the adapter has.
    pub fn open(adapter: Adapter, precision: Option<Precision>, injection: Option<Injection>) -> Result<Self> {
        let precision = precision.unwrap_or(if adapter.has_f64() { Precision::F64 } else { Precision::F32 });
        if precision == Precision::F64 && !adapter.has_f64() {
            return Err(Error::machine(format!("{} has no f64", adapter.info.name))
                .help("use `--precision f32`, or `--backend cpu`"));
        }
        let mut required_features = adapter.handle.features() & wgpu::Features::MEMORY_DECORATION_COHERENT;
        required_features.set(wgpu::Features::SHADER_F64, precision == Precision::F64);
        let descriptor = wgpu::DeviceDescriptor {
            required_features,
            required_limits: adapter.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let unopened = |cause| failure(format!("{} cannot be opened: {cause}", adapter.info.name));
        let (handle, queue) =
            guarded(|| pollster::block_on(adapter.handle.request_device(&descriptor)).map_err(unopened))?;

        let trouble = Arc::new(OnceLock::new());
        let on_error = trouble.clone();
        let on_loss = trouble.clone();
        handle.on_uncaptured_error(Arc::new(move |error: wgpu::Error| _ = on_error.set(error.to_string())));
        handle.set_device_lost_callback(move |_, message| _ = on_loss.set(format!("the device was lost. {message}")));
        let mut device = Self {
            limits: handle.limits(),
            adapter,
            precision,
            remedies: Remedies::default(),
            handle,
            queue,
            traffic: Traffic::default(),
            injection: injection.filter(|&(fault, _)| probe::is_flaw(fault)),
            trouble,
        };
        // The promises for f32 are as good as the error bounds assume, and its NaN are always found by their bits.
        if precision == Precision::F64 {
            probe::find_remedies(&mut device)?;
        }
        Ok(Self { traffic: Traffic::default(), injection, ..device })
    }

    pub fn abilities(&self) -> Abilities {
        let usual = Abilities::usual(self.precision);
        let lanes = self.limits.max_compute_invocations_per_workgroup.min(self.limits.max_compute_workgroup_size_x);
        Abilities {
            workgroup_bytes: usual.workgroup_bytes.min(self.limits.max_compute_workgroup_storage_size as usize),
            most_lanes: usual.most_lanes.min(1 << lanes.ilog2()),
            ..usual
        }
    }

    /// The most bytes that one binding can have.
    pub fn binding_bytes(&self) -> u64 {
        self.limits.max_storage_buffer_binding_size.min(self.limits.max_buffer_size)
    }

    /// Those that have come back over the bus since this was last asked.
    pub fn take_bytes_read(&self) -> u64 {
        self.traffic.bytes_read.swap(0, Ordering::Relaxed)
    }

    pub(super) fn checked<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = guarded(work);
        self.trouble.get().map_or(outcome, |trouble| Err(failure(trouble)))
    }

    /// `more` are its bindings beyond those of every shader, and `tables` the contents of those that never change.
    pub(super) fn pipeline(&self, source: &str, more: &[Binding], tables: &[(Binding, &[u8])]) -> Result<Pipeline> {
        let source = self.remedies.applied_to(&in_dialect(source, self.handle.features()));
        let source = probe::with_flaw(source, self.injection);
        let bindings = [&Binding::OF_EVERY_SHADER, more].concat();
        self.checked(|| {
            let entries: Vec<_> = bindings.iter().map(|binding| binding.layout()).collect();
            let layout = self
                .handle
                .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
            let layouts = wgpu::PipelineLayoutDescriptor { bind_group_layouts: &[Some(&layout)], ..Default::default() };
            let module = wgpu::ShaderModuleDescriptor { label: None, source: wgpu::ShaderSource::Wgsl(source.into()) };
            let handle = self.handle.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&self.handle.create_pipeline_layout(&layouts)),
                module: &self.handle.create_shader_module(module),
                entry_point: Some("main"),
                // Every shader writes its workgroup memory before it reads it.
                compilation_options: wgpu::PipelineCompilationOptions {
                    zero_initialize_workgroup_memory: false,
                    ..Default::default()
                },
                cache: None,
            });
            let tables = tables.iter().map(|&(binding, contents)| (binding, self.table(contents))).collect();
            Ok(Pipeline { handle, layout, bindings, tables })
        })
    }

    fn table(&self, contents: &[u8]) -> wgpu::Buffer {
        // A binding may not be empty.
        let contents = if contents.is_empty() { &[0; 8] } else { contents };
        let usage = wgpu::BufferUsages::STORAGE;
        self.handle.create_buffer_init(&wgpu::util::BufferInitDescriptor { label: None, contents, usage })
    }
}
