//! The buffers of a submission, and where the shaders find them.

use wgpu::BufferUsages as Usage;

/// Numbered as in `batch.wgsl` and `workgroup.wgsl`, which say what each holds.
#[derive(Clone, Copy)]
pub enum Binding {
    Batch = 0,
    Uploaded = 1,
    Tabulated = 2,
    Results = 3,
    Marks = 4,
    Program = 5,
    Cells = 6,
}

impl Binding {
    pub const OF_EVERY_KERNEL: [Self; 5] = [Self::Batch, Self::Uploaded, Self::Tabulated, Self::Results, Self::Marks];
    pub const OF_WORKGROUPS: [Self; 2] = [Self::Program, Self::Cells];

    pub fn layout(self) -> wgpu::BindGroupLayoutEntry {
        let ty = match self {
            Self::Batch => wgpu::BufferBindingType::Uniform,
            Self::Uploaded | Self::Tabulated | Self::Program => wgpu::BufferBindingType::Storage { read_only: true },
            Self::Results | Self::Marks | Self::Cells => wgpu::BufferBindingType::Storage { read_only: false },
        };
        wgpu::BindGroupLayoutEntry {
            binding: self as u32,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        }
    }

    pub fn to(self, buffer: wgpu::BufferBinding<'_>) -> wgpu::BindGroupEntry<'_> {
        wgpu::BindGroupEntry { binding: self as u32, resource: wgpu::BindingResource::Buffer(buffer) }
    }
}

/// A buffer that is kept from one submission to the next, and replaced when it is too small.
pub struct Reusable {
    usage: Usage,
    kept: Option<wgpu::Buffer>,
}

impl Reusable {
    pub fn at_least(&mut self, bytes: u64, device: &wgpu::Device) -> &wgpu::Buffer {
        /// A multiple of every alignment that WebGPU asks for.
        const GRAIN: u64 = 256;
        let size = bytes.max(1).next_multiple_of(GRAIN);
        self.kept.take_if(|buffer| buffer.size() < size);
        let descriptor = wgpu::BufferDescriptor { label: None, size, usage: self.usage, mapped_at_creation: false };
        self.kept.get_or_insert_with(|| device.create_buffer(&descriptor))
    }
}

pub struct Buffers {
    pub batches: Reusable,
    pub uploaded: Reusable,
    pub results: Reusable,
    pub marks: Reusable,
    pub cells: Reusable,
    /// The results and then the marks, where the host can read them.
    pub staging: Reusable,
}

impl Default for Buffers {
    fn default() -> Self {
        let with = |usage| Reusable { usage, kept: None };
        Self {
            batches: with(Usage::UNIFORM | Usage::COPY_DST),
            uploaded: with(Usage::STORAGE | Usage::COPY_DST),
            results: with(Usage::STORAGE | Usage::COPY_SRC),
            marks: with(Usage::STORAGE | Usage::COPY_SRC),
            cells: with(Usage::STORAGE),
            staging: with(Usage::MAP_READ | Usage::COPY_DST),
        }
    }
}
