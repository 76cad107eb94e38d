//! The buffers of a batch, and where the shaders find them.

use wgpu::BufferUsages as Usage;

/// Numbered as in the shaders, which say what each holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Binding {
    Batch = 0,
    Uploaded = 1,
    Tabulated = 2,
    Results = 3,
    Marks = 4,
    Program = 5,
    Cells = 6,
    Counts = 7,
    Asked = 8,
    Returned = 9,
}

impl Binding {
    const ALL: usize = 10;
    pub const OF_EVERY_SHADER: [Self; 5] = [Self::Batch, Self::Uploaded, Self::Tabulated, Self::Results, Self::Marks];
    pub const OF_WORKGROUPS: [Self; 3] = [Self::Program, Self::Cells, Self::Counts];
    pub const OF_SCREENS: [Self; 3] = [Self::Counts, Self::Asked, Self::Returned];

    fn is_from_host(self) -> bool {
        match self {
            Self::Batch | Self::Uploaded | Self::Tabulated | Self::Program | Self::Asked => true,
            Self::Results | Self::Marks | Self::Cells | Self::Counts | Self::Returned => false,
        }
    }

    fn usage(self) -> Usage {
        Usage::COPY_DST | if self == Self::Batch { Usage::UNIFORM } else { Usage::STORAGE | Usage::COPY_SRC }
    }

    pub fn layout(self) -> wgpu::BindGroupLayoutEntry {
        let ty = match self {
            Self::Batch => wgpu::BufferBindingType::Uniform,
            _ => wgpu::BufferBindingType::Storage { read_only: self.is_from_host() },
        };
        wgpu::BindGroupLayoutEntry {
            binding: self as u32,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        }
    }

    pub fn to(self, buffer: &wgpu::Buffer) -> wgpu::BindGroupEntry<'_> {
        wgpu::BindGroupEntry { binding: self as u32, resource: buffer.as_entire_binding() }
    }
}

/// They are kept from one batch to the next, and replaced when they are too small.
#[derive(Default)]
pub struct Buffers {
    bound: [Option<wgpu::Buffer>; Binding::ALL],
    /// Where the host can read a copy.
    staging: Option<wgpu::Buffer>,
}

impl Buffers {
    pub fn at_least(&mut self, binding: Binding, bytes: u64, device: &wgpu::Device) -> wgpu::Buffer {
        grown(&mut self.bound[binding as usize], binding.usage(), bytes, device)
    }

    pub fn staging(&mut self, bytes: u64, device: &wgpu::Device) -> wgpu::Buffer {
        grown(&mut self.staging, Usage::MAP_READ | Usage::COPY_DST, bytes, device)
    }
}

fn grown(kept: &mut Option<wgpu::Buffer>, usage: Usage, bytes: u64, device: &wgpu::Device) -> wgpu::Buffer {
    /// A multiple of every alignment that WebGPU asks for.
    const GRAIN: u64 = 256;
    let size = bytes.max(1).next_multiple_of(GRAIN);
    kept.take_if(|buffer| buffer.size() < size);
    let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
    kept.get_or_insert_with(|| device.create_buffer(&descriptor)).clone()
}
