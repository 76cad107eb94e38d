//! An open device, and the round trip of one submission. Every way in which that can fail becomes an error.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use wgpu::BufferUsages as Usage;
use wgpu::util::DeviceExt;

use super::adapter::Adapter;
use super::buffers::{Binding, Buffers};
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

/// Metal before 3.2 has no `@coherent`. Its barriers make a workgroup's writes visible without that.
pub fn in_dialect(source: &str, features: wgpu::Features) -> Cow<'_, str> {
    match features.contains(wgpu::Features::MEMORY_DECORATION_COHERENT) {
        true => source.into(),
        false => source.replace("@coherent ", "").into(),
    }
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

impl Submission<'_> {
    fn mark_bytes(&self) -> u64 {
        size_of::<u32>() as u64 * u64::from(self.batches[0].points)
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
            let mut entries = Binding::OF_EVERY_KERNEL.map(Binding::layout).to_vec();
            if program.is_some() {
                entries.extend(Binding::OF_WORKGROUPS.map(Binding::layout));
            }
            let layout = self
                .device
                .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
            let layouts = wgpu::PipelineLayoutDescriptor { bind_group_layouts: &[Some(&layout)], ..Default::default() };
            let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&self.device.create_pipeline_layout(&layouts)),
                module: &self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
                    label: None,
                    source: wgpu::ShaderSource::Wgsl(in_dialect(source, self.device.features())),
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
            let mark_bytes = submission.mark_bytes();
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
        let mark_bytes = submission.mark_bytes();
        let batches = buffers.batches.at_least(stride * submission.batches.len() as u64, &self.device);
        let uploaded = buffers.uploaded.at_least(submission.uploaded.len() as u64, &self.device);
        let results = buffers.results.at_least(submission.result_bytes, &self.device);
        let marks = buffers.marks.at_least(mark_bytes, &self.device);
        let cells = buffers.cells.at_least(submission.cell_bytes, &self.device);
        let staging = buffers.staging.at_least(submission.result_bytes + mark_bytes, &self.device);
        self.queue.write_buffer(uploaded, 0, submission.uploaded);

        let mut encoder = self.device.create_command_encoder(&Default::default());
        for (batch, offset) in submission.batches.iter().zip((0..).step_by(stride as usize)) {
            self.queue.write_buffer(batches, offset, bytemuck::bytes_of(batch));
            let mut entries = vec![
                Binding::Batch.to(wgpu::BufferBinding { buffer: batches, offset, size: Batch::BYTES.try_into().ok() }),
                Binding::Uploaded.to(uploaded.as_entire_buffer_binding()),
                Binding::Tabulated.to(pipeline.tabulated.as_entire_buffer_binding()),
                Binding::Results.to(results.as_entire_buffer_binding()),
                Binding::Marks.to(marks.as_entire_buffer_binding()),
            ];
            if let Some(program) = &pipeline.program {
                entries.push(Binding::Program.to(program.as_entire_buffer_binding()));
                entries.push(Binding::Cells.to(cells.as_entire_buffer_binding()));
            }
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
        encoder.copy_buffer_to_buffer(results, 0, staging, 0, submission.result_bytes);
        encoder.copy_buffer_to_buffer(marks, 0, staging, submission.result_bytes, mark_bytes);
        (staging.clone(), self.queue.submit([encoder.finish()]))
    }

    /// Brings about any injected fault for real, and returns the timeout to wait with.
    fn sabotage(&self, stamp: u32, submission: &mut Submission) -> Duration {
        match self.injection.filter(|&(_, at)| u64::from(stamp) >= at).map(|(fault, _)| fault) {
            Some(Fault::Lost) => self.device.destroy(),
            Some(Fault::Allocation) => submission.cell_bytes = 1 << 60,
            Some(Fault::Dropped) => submission.workgroups = 0,
            Some(Fault::Timeout) => return Duration::ZERO,
            Some(Fault::Corrupt | Fault::Blank | Fault::Stray | Fault::Missed) | None => {}
        }
        TIMEOUT
    }
}
