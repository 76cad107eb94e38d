//! Finds out what a device makes of f64 division, roots and NaN, of which Vulkan promises little.

use super::buffers::Binding;
use super::device::{Device, failure};
use super::kernel::fetch_results;
use super::shader::{self, Batch, LANES};
use super::trip::Trip;
use crate::backend::forcing::{Fault, Injection};
use crate::compile::Precision;
use crate::math::random::Random;
use crate::support::error::Result;

const POINTS: usize = 512;
/// The error bounds allow a quotient or a root three roundings, and the host's own value has one.
const MOST_ROUNDINGS: f64 = 2.0;
/// The decades either side of 1 that the divisors span, which is all that a shader lets through.
const DECADES: f64 = 289.0;
/// `[a, b, c, d]` and whether `a b ≤ c d`. A failed comparison is how a kernel notices trouble.
const COMPARISONS: [([f64; 4], bool); 8] = [
    ([1.0, 1.0, 1.0, 2.0], true),
    ([1.0, 2.0, 1.0, 1.0], false),
    ([1e200, 1e200, 1.0, 1e300], false),
    ([f64::INFINITY, 1.0, 1.0, 1e300], false),
    ([f64::NAN, 1.0, 1.0, 1.0], false),
    ([1.0, 1.0, f64::NAN, 1.0], false),
    ([f64::INFINITY, 0.0, 1.0, 1.0], false),
    ([0.0, 1.0, f64::INFINITY, 0.0], false),
];

/// What the shaders must do for a device's sake. `arithmetic.wgsl` has both.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Remedies {
    refines: bool,
    reads_bits: bool,
}

impl Remedies {
    pub fn applied_to(self, source: &str) -> String {
        format!("{source}\nconst REFINES = {};\nconst READS_BITS = {};\n", self.refines, self.reads_bits)
    }

    /// What is wrong with the device, and what is done about it.
    pub fn notes(self) -> Vec<&'static str> {
        let rough = "the GPU's f64 quotients or roots are rough, so the shaders refine them";
        let blind = "the GPU's f64 comparisons miss NaN, so the shaders test its bits";
        self.refines.then_some(rough).into_iter().chain(self.reads_bits.then_some(blind)).collect()
    }
}

/// It is an error if they do not help.
pub fn find_remedies(device: &mut Device) -> Result<()> {
    device.remedies = missing(device)?;
    if device.remedies == Remedies::default() {
        return Ok(());
    }
    let what = match missing(device)? {
        Remedies { refines: true, .. } => "divide or take roots",
        Remedies { reads_bits: true, .. } => "tell NaN from a number",
        _ => return Ok(()),
    };
    Err(failure(format!("{} cannot {what} in f64", device.adapter.info.name))
        .help("use `--precision f32`, or `--backend cpu`"))
}

pub fn source() -> String {
    let parts = [include_str!("../../../shaders/unrolled.wgsl"), include_str!("../../../shaders/probe.wgsl")];
    shader::prelude(Precision::F64) + &parts.concat()
}

/// The remedies whose ills the device shows as it stands.
fn missing(device: &Device) -> Result<Remedies> {
    let mut random = Random::new(0, "probe");
    let divisors: Vec<f64> = (0..POINTS).map(|_| libm::exp10(DECADES * (2.0 * random.unit() - 1.0))).collect();
    let dividends: Vec<f64> = (0..POINTS).map(|_| libm::exp10(random.unit())).collect();
    let comparisons = || COMPARISONS.iter().cycle().take(POINTS);
    let mut uploaded = [&dividends[..], &divisors].concat();
    for factor in 0..4 {
        uploaded.extend(comparisons().map(|(factors, _)| factors[factor]));
    }

    let pipeline = device.pipeline(&source(), &[], &[])?;
    let mut trip = Trip::begin(device);
    trip.make_room(POINTS, 2, 1)?;
    trip.upload(Binding::Uploaded, bytemuck::cast_slice(&uploaded))?;
    let batch = Batch { points: POINTS as u32, row_length: POINTS as u32, ..Batch::default() };
    trip.dispatch(&pipeline, batch, POINTS as u32 / LANES)?;
    let mut results = Vec::new();
    let doubtful = fetch_results(&mut trip, POINTS, 2, |_, bytes| {
        results.extend(bytemuck::pod_collect_to_vec::<u8, f64>(bytes));
    })?;

    let quotients = dividends.iter().zip(&divisors).map(|(dividend, divisor)| dividend / divisor);
    let exact = quotients.chain(divisors.iter().map(|divisor| divisor.sqrt()));
    let is_near = |(exact, &got): (f64, &f64)| (got - exact).abs() <= MOST_ROUNDINGS * Precision::F64.epsilon() * exact;
    Ok(Remedies {
        refines: !exact.zip(&results).all(is_near),
        reads_bits: comparisons().zip(doubtful).any(|(&(_, holds), is_doubtful)| holds == is_doubtful),
    })
}

pub fn is_flaw(fault: Fault) -> bool {
    matches!(fault, Fault::Rough | Fault::Blind)
}

/// Gives a shader the arithmetic of a poor device, if a test has asked for that.
pub fn with_flaw(source: String, injection: Option<Injection>) -> String {
    match injection {
        Some((Fault::Rough, bits)) => {
            let off = 1.0 + libm::exp2(-(bits as f64));
            let source = source.replace("return dividend / divisor;", &format!("return dividend / divisor * {off:?};"));
            source.replace("return sqrt(x);", &format!("return sqrt(x) * {off:?};"))
        }
        Some((Fault::Blind, _)) => source.replace("return less <= more;", "return select(1, 0, less > more) == 1;"),
        _ => source,
    }
}
