//! An open device, and the round trip of one submission. Every way in which that can fail becomes an error.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use wgpu::BufferUsages as Usage;
use wgpu::util::DeviceExt;

use super::adapter::Adapter;
use super::shader::Batch;
use crate::backend::forcing::{Fault, Injection};
use crate::compile::Precision;
use crate::support::error::{Error, Result};

/// Submissions are sized to take about 100 ms, but software adapters are slow and others may be queued first.
const TIMEOUT: Duration = Duration::from_secs(120);

pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    crate::support::unwind::caught(work, |cause| failure(cause))
}

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::machine(format!("the GPU failed: {}", cause.to_string().split_whitespace().collect::<Vec<_>>().join(" ")))
}

pub struct Device {
    pub adapter: Adapter,
    pub precision: Precision,
    pub limits: wgpu::Limits,
    device: wgpu::Device,
    queue: wgpu::Queue,
    /// The first error that wgpu has reported. After one, nothing from the device is believed.
    trouble: Arc<OnceLock<String>>,
    submissions: AtomicU32,
    /// One set for each submission in flight.
    idle_buffers: Mutex<Vec<Buffers>>,
    injection: Option<Injection>,
}

/// A shader with the buffers that it never changes.
pub(super) struct Pipeline {
    pipeline: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    tabulated: wgpu::Buffer,
    program: Option<wgpu::Buffer>,
}

pub(super) struct Submission<'a> {
    /// One for each dispatch. The stamps are filled in here.
    pub batches: Vec<Batch>,
    pub workgroups: u32,
    pub uploaded: &'a [u8],
    pub result_bytes: u64,
    pub cell_bytes: u64,
}

#[derive(Default)]
struct Buffers([Option<wgpu::Buffer>; 6]);

impl Device {
    /// `precision` is `None` for the best that the adapter has.
    pub fn open(adapter: Adapter, precision: Option<Precision>, injection: Option<Injection>) -> Result<Self> {
        let precision = precision.unwrap_or(if adapter.has_f64() { Precision::F64 } else { Precision::F32 });
        if precision == Precision::F64 && !adapter.has_f64() {
            return Err(Error::machine(format!("{} has no f64", adapter.info.name))
                .help("use `--precision f32`, or `--backend cpu`"));
        }
        let required_features =
            if precision == Precision::F64 { wgpu::Features::SHADER_F64 } else { wgpu::Features::empty() };
        let descriptor = wgpu::DeviceDescriptor {
            required_features,
            required_limits: adapter.limits(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let unopened = |cause| failure(format!("{} cannot be opened: {cause}", adapter.info.name));
        let (device, queue) =
            guarded(|| pollster::block_on(adapter.handle.request_device(&descriptor)).map_err(unopened))?;

        let trouble = Arc::new(OnceLock::new());
        let on_error = trouble.clone();
        let on_loss = trouble.clone();
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| _ = on_error.set(error.to_string())));
        device.set_device_lost_callback(move |_, message| _ = on_loss.set(format!("the device was lost. {message}")));
        Ok(Self {
            limits: device.limits(),
            adapter,
            precision,
            device,
            queue,
            trouble,
            submissions: AtomicU32::new(0),
            idle_buffers: Mutex::default(),
            injection,
        })
    }

    /// The most bytes that one binding is given. More would only cost memory.
    pub fn binding_bytes(&self) -> u64 {
        self.limits.max_storage_buffer_binding_size.min(self.limits.max_buffer_size).min(32 << 20)
    }

    fn checked<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = guarded(work);
        self.trouble.get().map_or(outcome, |trouble| Err(failure(trouble)))
    }

    pub(super) fn pipeline(&self, source: &str, tabulated: &[u8], program: Option<&[u32]>) -> Result<Pipeline> {
        self.checked(|| {
            let storage = |read_only| wgpu::BufferBindingType::Storage { read_only };
            let kinds = [
                wgpu::BufferBindingType::Uniform,
                storage(true),
                storage(true),
                storage(false),
                storage(false),
                storage(true),
                storage(false),
            ];
            let entry = |(&ty, binding)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
                count: None,
            };
            let entries: Vec<_> = kinds[..if program.is_some() { 7 } else { 5 }].iter().zip(0..).map(entry).collect();
            let layout = self
                .device
                .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
            let layouts = wgpu::PipelineLayoutDescriptor { bind_group_layouts: &[Some(&layout)], ..Default::default() };
            let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&self.device.create_pipeline_layout(&layouts)),
                module: &self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
                    label: None,
                    source: wgpu::ShaderSource::Wgsl(source.into()),
                }),
                entry_point: Some("main"),
                compilation_options: Default::default(),
                cache: None,
            });
            let filled = |contents: &[u8]| {
                // A binding may not be empty.
                let contents = if contents.is_empty() { &[0; 8] } else { contents };
                self.device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
                    label: None,
                    contents,
                    usage: Usage::STORAGE,
                })
            };
            Ok(Pipeline {
                pipeline,
                layout,
                tabulated: filled(tabulated),
                program: program.map(|words| filled(bytemuck::cast_slice(words))),
            })
        })
    }

    /// Runs a submission and hands its results to `take`. Returns which points are doubtful.
    ///
    /// Any number of threads may be in here at once, which is what keeps several batches in flight.
    pub(super) fn run(
        &self,
        pipeline: &Pipeline,
        mut submission: Submission,
        take: impl FnOnce(&[u8]),
    ) -> Result<Vec<bool>> {
        let stamp = self.submissions.fetch_add(1, Ordering::Relaxed) % (1 << 30) + 1;
        for batch in submission.batches.iter_mut() {
            batch.stamp = stamp;
        }
        let idle = || self.idle_buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let mut buffers = idle().pop().unwrap_or_default();
        let doubtful = self.checked(|| {
            let timeout = self.sabotage(stamp, &mut submission);
            let (staging, index) = self.submit(pipeline, &submission, &mut buffers);
            let mark_bytes = 4 * u64::from(submission.batches[0].points);
            let (sender, receiver) = mpsc::channel();
            let slice = staging.slice(..submission.result_bytes + mark_bytes);
            slice.map_async(wgpu::MapMode::Read, move |mapped| _ = sender.send(mapped));
            self.device
                .poll(wgpu::PollType::Wait { submission_index: index, timeout: Some(timeout) })
                .map_err(failure)?;
            receiver.recv_timeout(timeout).map_err(failure)?.map_err(failure)?;

            let view = slice.get_mapped_range().map_err(failure)?;
            let (results, marks) = view.split_at(submission.result_bytes as usize);
            let marks: &[u32] = bytemuck::cast_slice(marks);
            if marks.iter().any(|mark| mark >> 1 != stamp) {
                return Err(failure("a batch came back unfinished or stale"));
            }
            take(results);
            let doubtful = marks.iter().map(|mark| mark & 1 == 1).collect();
            drop(view);
            staging.unmap();
            Ok(doubtful)
        })?;
        idle().push(buffers);
        Ok(doubtful)
    }

    fn submit(
        &self,
        pipeline: &Pipeline,
        submission: &Submission,
        buffers: &mut Buffers,
    ) -> (wgpu::Buffer, Option<wgpu::SubmissionIndex>) {
        let stride = Batch::BYTES.next_multiple_of(self.limits.min_uniform_buffer_offset_alignment.into());
        let mark_bytes = 4 * u64::from(submission.batches[0].points);
        let needs = [
            (stride * submission.batches.len() as u64, Usage::UNIFORM | Usage::COPY_DST),
            (submission.uploaded.len() as u64, Usage::STORAGE | Usage::COPY_DST),
            (submission.result_bytes, Usage::STORAGE | Usage::COPY_SRC),
            (mark_bytes, Usage::STORAGE | Usage::COPY_SRC),
            (submission.cell_bytes, Usage::STORAGE),
            (submission.result_bytes + mark_bytes, Usage::MAP_READ | Usage::COPY_DST),
        ];
        let [uniforms, uploaded, results, marks, cells, staging] = std::array::from_fn(|index| {
            let size = needs[index].0.max(1).next_multiple_of(256);
            let usage = needs[index].1;
            let kept = buffers.0[index].take().filter(|buffer| buffer.size() >= size);
            let new = || {
                self.device.create_buffer(&wgpu::BufferDescriptor {
                    label: None,
                    size,
                    usage,
                    mapped_at_creation: false,
                })
            };
            buffers.0[index].insert(kept.unwrap_or_else(new)).clone()
        });
        self.queue.write_buffer(&uploaded, 0, submission.uploaded);

        let mut encoder = self.device.create_command_encoder(&Default::default());
        for (batch, offset) in submission.batches.iter().zip((0..).step_by(stride as usize)) {
            self.queue.write_buffer(&uniforms, offset, bytemuck::bytes_of(batch));
            let uniform = wgpu::BufferBinding { buffer: &uniforms, offset, size: Batch::BYTES.try_into().ok() };
            let storage = [&uploaded, &pipeline.tabulated, &results, &marks]
                .into_iter()
                .chain(pipeline.program.iter().flat_map(|program| [program, &cells]));
            let resources = std::iter::once(wgpu::BindingResource::Buffer(uniform))
                .chain(storage.map(wgpu::Buffer::as_entire_binding));
            let entries: Vec<_> =
                resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }).collect();
            let group = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &pipeline.layout,
                entries: &entries,
            });
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline.pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(submission.workgroups, 1, 1);
        }
        encoder.copy_buffer_to_buffer(&results, 0, &staging, 0, submission.result_bytes);
        encoder.copy_buffer_to_buffer(&marks, 0, &staging, submission.result_bytes, mark_bytes);
        (staging, self.queue.submit([encoder.finish()]))
    }

    /// Brings about any injected fault for real, and returns the timeout to wait with.
    fn sabotage(&self, stamp: u32, submission: &mut Submission) -> Duration {
        match self.injection.filter(|&(_, at)| u64::from(stamp) >= at).map(|(fault, _)| fault) {
            Some(Fault::Lost) => self.device.destroy(),
            Some(Fault::Allocation) => submission.cell_bytes = 1 << 60,
            Some(Fault::Dropped) => submission.workgroups = 0,
            Some(Fault::Timeout) => return Duration::ZERO,
            Some(Fault::Corrupt | Fault::Blank) | None => {}
        }
        TIMEOUT
    }
}
