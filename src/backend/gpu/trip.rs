//! One batch's way to the device and back. Every way in which that can fail becomes an error.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Condvar, Mutex, PoisonError, mpsc};
use std::time::Duration;

use super::buffers::{Binding, Buffers};
use super::device::{Device, Pipeline, failure};
use super::shader::Batch;
use crate::backend::forcing::Fault;
use crate::compile::Precision;
use crate::support::error::{Error, Result};

/// A dispatch is sized to take a fraction of a second, but software adapters are slow and others may be queued first.
const TIMEOUT: Duration = Duration::from_secs(120);
/// Enough for the device never to wait. It bounds the device's memory, however many threads there are.
const MOST_TRIPS: usize = 4;

/// What the trips to one device share.
pub struct Traffic {
    /// A set for each trip that may yet begin.
    idle: Mutex<Vec<Buffers>>,
    has_ended: Condvar,
    begun: AtomicU32,
    pub bytes_read: AtomicU64,
}

impl Default for Traffic {
    fn default() -> Self {
        let idle = Mutex::new((0..MOST_TRIPS).map(|_| Buffers::default()).collect());
        Self { idle, has_ended: Condvar::new(), begun: AtomicU32::new(0), bytes_read: AtomicU64::new(0) }
    }
}

pub struct Trip<'a> {
    device: &'a Device,
    buffers: Buffers,
    /// Tells this trip's work from what an earlier one left in the buffers.
    pub stamp: u32,
    /// One that a test has asked for, and that is then brought about for real.
    pub fault: Option<Fault>,
}

pub fn unfinished() -> Error {
    failure("a batch came back unfinished or stale")
}

impl<'a> Trip<'a> {
    /// Waits while too many are under way.
    pub fn begin(device: &'a Device) -> Self {
        let Traffic { idle, has_ended, begun, .. } = &device.traffic;
        let idle = has_ended.wait_while(idle.lock().unwrap_or_else(PoisonError::into_inner), |idle| idle.is_empty());
        let buffers = idle.unwrap_or_else(PoisonError::into_inner).pop().expect("it has waited for a set");
        let stamp = begun.fetch_add(1, Ordering::Relaxed) % (1 << 30) + 1;
        let fault = device.injection.filter(|&(_, from)| u64::from(stamp) >= from).map(|(fault, _)| fault);
        if fault == Some(Fault::Lost) {
            device.handle.destroy();
        }
        Self { device, buffers, stamp, fault }
    }

    pub fn precision(&self) -> Precision {
        self.device.precision
    }

    /// What the buffer held may be lost.
    pub fn reserve(&mut self, binding: Binding, bytes: u64) -> Result<wgpu::Buffer> {
        let bytes = if self.fault == Some(Fault::Allocation) { 1 << 60 } else { bytes };
        self.device.checked(|| Ok(self.buffers.at_least(binding, bytes, &self.device.handle)))
    }

    /// For so many columns of results, and the marks of so many kernels.
    pub fn make_room(&mut self, points: usize, results: usize, kernels: usize) -> Result<()> {
        self.reserve(Binding::Results, (points * results * self.precision().bytes()) as u64)?;
        self.reserve(Binding::Marks, (points * kernels * size_of::<u32>()) as u64).map(drop)
    }

    pub fn upload(&mut self, binding: Binding, bytes: &[u8]) -> Result<()> {
        let buffer = self.reserve(binding, bytes.len() as u64)?;
        self.device.checked(|| {
            self.device.queue.write_buffer(&buffer, 0, bytes);
            Ok(())
        })
    }

    /// Each is a submission of its own, since that is what a watchdog times. The counts start from zero.
    pub fn dispatch(&mut self, pipeline: &Pipeline, batch: Batch, workgroups: u32) -> Result<()> {
        self.upload(Binding::Batch, bytemuck::bytes_of(&Batch { stamp: self.stamp, ..batch }))?;
        let is_dropped = matches!((self.fault, batch.dispatch), (Some(Fault::Dropped), _) | (Some(Fault::Late), 0));
        let workgroups = if is_dropped { 0 } else { workgroups };
        let Device { handle, queue, .. } = self.device;
        self.device.checked(|| {
            let mut encoder = handle.create_command_encoder(&Default::default());
            let mut bound = Vec::new();
            for &binding in &pipeline.bindings {
                let buffer =
                    pipeline.own(binding).cloned().unwrap_or_else(|| self.buffers.at_least(binding, 0, handle));
                if binding == Binding::Counts {
                    encoder.clear_buffer(&buffer, 0, None);
                }
                bound.push((binding, buffer));
            }
            let entries: Vec<_> = bound.iter().map(|(binding, buffer)| binding.to(buffer)).collect();
            let layout = &pipeline.layout;
            let group = handle.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline.handle);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(workgroups, 1, 1);
            drop(pass);
            queue.submit([encoder.finish()]);
            Ok(())
        })
    }

    /// Waits for the dispatches so far, and shows `take` the first so many bytes of these buffers, one after another.
    pub fn fetch<T>(&mut self, parts: &[(Binding, u64)], take: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let Device { handle, queue, traffic, .. } = self.device;
        let timeout = if self.fault == Some(Fault::Timeout) { Duration::ZERO } else { TIMEOUT };
        let total = parts.iter().map(|&(_, bytes)| bytes).sum();
        if total == 0 {
            // It is aligned for any numbers, as a mapped buffer is.
            return take(bytemuck::cast_slice::<f64, u8>(&[]));
        }
        traffic.bytes_read.fetch_add(total, Ordering::Relaxed);
        let outcome = self.device.checked(|| {
            let staging = self.buffers.staging(total, handle);
            let mut encoder = handle.create_command_encoder(&Default::default());
            let mut offset = 0;
            for &(binding, bytes) in parts {
                encoder.copy_buffer_to_buffer(
                    &self.buffers.at_least(binding, bytes, handle),
                    0,
                    &staging,
                    offset,
                    bytes,
                );
                offset += bytes;
            }
            let submission_index = queue.submit([encoder.finish()]);
            let (sender, receiver) = mpsc::channel();
            let slice = staging.slice(..total);
            slice.map_async(wgpu::MapMode::Read, move |mapped| _ = sender.send(mapped));
            handle.poll(wgpu::PollType::Wait { submission_index, timeout: Some(timeout) }).map_err(failure)?;
            receiver.recv_timeout(timeout).map_err(failure)?.map_err(failure)?;
            let taken = take(&slice.get_mapped_range().map_err(failure)?);
            staging.unmap();
            taken
        });
        // One may still be waiting to be mapped.
        outcome.inspect_err(|_| self.buffers = Buffers::default())
    }

    /// Those of the last dispatch.
    pub fn counts<const N: usize>(&mut self) -> Result<[u32; N]> {
        self.fetch(&[(Binding::Counts, size_of::<[u32; N]>() as u64)], |bytes| Ok(bytemuck::pod_read_unaligned(bytes)))
    }
}

impl Drop for Trip<'_> {
    fn drop(&mut self) {
        let Traffic { idle, has_ended, .. } = &self.device.traffic;
        idle.lock().unwrap_or_else(PoisonError::into_inner).push(std::mem::take(&mut self.buffers));
        has_ended.notify_one();
    }
}
