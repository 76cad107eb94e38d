//! Compiles runs of arithmetic to x86-64 vector code, which keeps values in registers where an interpreter cannot.
//!
//! The results are the interpreter's, bit for bit. Wherever this gives `None`, the interpreter runs instead.

mod allocate;
mod encode;
#[cfg(test)]
mod tests;

use memmap2::{Mmap, MmapMut};

use super::program::Line;
use crate::compile::Step;
use crate::support::simd::Simd;

pub struct Code {
    machine_code: Mmap,
    /// The points in a register, and in a slot.
    lanes: usize,
    width: usize,
    /// How much of the slots and of the spill area the code addresses.
    slot_lines: usize,
    spill_lines: usize,
}

impl Code {
    /// `end` is the index in their tape of the step after these.
    pub fn new(simd: Simd, width: usize, steps: &[Step], end: usize) -> Option<Self> {
        let simd = Some(simd.min(Simd::detect())).filter(|&simd| simd != Simd::Baseline)?;
        let slots = 1 + steps.iter().flat_map(|step| step.operands().iter().chain([&step.target])).max()?;
        let slot_lines = Some(slots as usize * width / 8)
            .filter(|&lines| 64 * lines < i32::MAX as usize && width.is_multiple_of(8))?;
        let allocate::Compiled { bytes, spill_lines } = allocate::compile(simd, width, steps, end);
        let mut memory = MmapMut::map_anon(bytes.len()).ok()?;
        memory.copy_from_slice(&bytes);
        let lanes = if simd == Simd::Avx512 { 8 } else { 4 };
        Some(Self { machine_code: memory.make_exec().ok()?, lanes, width, slot_lines, spill_lines })
    }

    pub fn spill_lines(&self) -> usize {
        self.spill_lines
    }

    /// Runs the steps on the first `points` lanes of each slot, or a few more.
    pub fn run(&self, slots: &mut [Line], spills: &mut [Line], points: usize) {
        assert!(
            slots.len() >= self.slot_lines && spills.len() >= self.spill_lines && (1..=self.width).contains(&points)
        );
        let masks: &mut [[u64; 8]] = bytemuck::cast_slice_mut(&mut spills[..allocate::MASKS.len()]);
        masks.copy_from_slice(&allocate::MASKS.map(|mask| [mask; 8]));
        self.call(slots.as_mut_ptr(), spills.as_mut_ptr(), points.div_ceil(self.lanes));
    }

    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    fn call(&self, slots: *mut Line, spills: *mut Line, vectors: usize) {
        type Entry = unsafe extern "sysv64" fn(*mut Line, *mut Line, usize);
        // SAFETY: the mapping holds one complete function of this signature, for a vector unit that was detected.
        // It uses only caller-saved registers, and addresses only the lines that `run` has checked to exist.
        unsafe { std::mem::transmute::<*const u8, Entry>(self.machine_code.as_ptr())(slots, spills, vectors) }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn call(&self, _: *mut Line, _: *mut Line, _: usize) {
        unreachable!("{} bytes of code were made for a processor that has no compiler", self.machine_code.len())
    }
}
