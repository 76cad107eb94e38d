//! The engine as the library offers it: columns of inputs in, columns of results out.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::{Batch, Engine, Fill, Results, Sample, Structure, Verified, Verify};
use crate::graph::Op;
use crate::support::cancel::Cancel;
use crate::support::error::{Error, ErrorKind, Result, counted, grouped, printable};
use crate::support::pipeline;
use crate::support::simd::vectorised;

/// A call with fewer multiplications than this is over before another thread could help.
const SMALL_CALL: u64 = 2_000_000;
/// A multiplication costs about this many times more point by point than on a kernel.
const SCALAR_COST: u64 = 100;
/// The times of a call mostly have one system, and then cost less by this factor at least.
const GAIN_OF_SHARING: u64 = 8;
/// After the first call, verification gets one part of the time for this many of computing.
const COMPUTING_PER_VERIFYING: u32 = 9;

/// A model that is compiled once, by [`Sweep::compile`](crate::Sweep::compile), and then evaluated at any points.
///
/// It owns all that it needs, and any number of threads may use it at once. A point's results depend on that point
/// alone, and keep the same promise as a sweep's.
///
/// ```
/// use exsweep::{Options, Status, Sweep};
///
/// let text = r#"
///     transition = [
///       { from = "empty", to = "full", rate = "k_in" },
///       { from = "full", to = "empty", rate = "k_out", count = { out = 1 } },
///     ]
///     parameters = { k_in = 1, k_out = 1 }
///     outputs = { current = "J(out)" }
/// "#;
/// let model = Sweep::parse(text, &[])?.compile(&["k_in", "k_out"], &Options::default())?;
///
/// for k_out in [0.5, 3.0, 1e6] {
///     let results = model.evaluate(&[&[2.0, -1.0], &[k_out, k_out]])?;
///     let current = results.column("current").unwrap();
///     assert!((current[0] - 2.0 * k_out / (2.0 + k_out)).abs() < 1e-12);
///     assert_eq!(results.statuses(), [Status::Ok, Status::BadRate]);
/// }
/// # Ok::<(), exsweep::Error>(())
/// ```
pub struct CompiledModel {
    engine: Engine,
    outputs: Arc<[String]>,
    /// The most points of a call that starts no threads.
    most_for_one_thread: u64,
    suspicions: Vec<String>,
    spent: Mutex<Spent>,
    /// The memory of the last call of one batch, since a fit makes many such calls.
    spare: Mutex<Option<Piece>>,
}

/// Time over all calls so far, summed over threads.
#[derive(Clone, Copy, Default)]
struct Spent {
    computing: Duration,
    verifying: Duration,
}

/// A batch that has been evaluated.
#[derive(Default)]
struct Piece {
    batch: Batch,
    verified: Verified,
    spent: Spent,
}

impl CompiledModel {
    /// The names of the inputs, in the order that [`Self::evaluate`] takes them.
    pub fn inputs(&self) -> &[String] {
        self.engine.problem.given_inputs()
    }

    /// The names of any searched parameters, and then of the outputs.
    pub fn outputs(&self) -> &[String] {
        &self.outputs
    }

    /// What computes the points.
    pub fn device(&self) -> String {
        self.engine.device_name()
    }

    /// What the user should know of the model, and of the calls so far.
    pub fn warnings(&self) -> Vec<String> {
        self.suspicions.iter().chain(&self.engine.lock_remarks().warnings).map(|warning| printable(warning)).collect()
    }

    /// Computes the outputs at some points. `inputs` has a column for each input, all of one length; a model without
    /// inputs has one point.
    ///
    /// A point without a value gets a [`Status`](crate::Status) that says why, and is no error. It is one if an
    /// input makes no model at all, such as half a state, or a fractional weight in a probability.
    ///
    /// A small call starts no threads. Under [`Verify::Sample`], the first call is verified, and later ones while that
    /// has taken less than a tenth of the time.
    pub fn evaluate(&self, inputs: &[&[f64]]) -> Result<Results> {
        self.evaluate_until(inputs, &Cancel::default())
    }

    /// The same, unless it is cancelled. The model is as good afterwards as before.
    pub fn evaluate_until(&self, inputs: &[&[f64]], cancel: &Cancel) -> Result<Results> {
        let fill = |input: usize, first: u64, values: &mut [f64]| {
            values.copy_from_slice(&inputs[input][first as usize..][..values.len()]);
        };
        self.evaluate_with(self.count_points(inputs)?, &fill, cancel)
    }

    /// The same, for inputs that are not laid out as columns. `fill(input, first, values)` gives the input of that
    /// index at the points from `first` on.
    pub fn evaluate_with(
        &self,
        points: u64,
        fill: &(dyn Fn(usize, u64, &mut [f64]) + Sync),
        cancel: &Cancel,
    ) -> Result<Results> {
        let can_overrule_gpu = self.engine.can_overrule_gpu();
        match self.attempt(points, fill, cancel) {
            Err(mismatch) if mismatch.kind() == ErrorKind::Verification && can_overrule_gpu => {
                self.engine.overrule_gpu(&mismatch, false);
                if self.lock_spent().computing > Duration::ZERO {
                    self.engine.warn("the results of earlier calls were the GPU's, and may be wrong too".into());
                }
                // The CPU's first call is verified too.
                *self.lock_spent() = Spent::default();
                self.attempt(points, fill, cancel)
            }
            outcome => outcome,
        }
    }

    fn attempt(&self, points: u64, fill: Fill, cancel: &Cancel) -> Result<Results> {
        let engine = &self.engine;
        let workers = if points <= self.most_for_one_thread { 1 } else { engine.workers() };
        let size = engine.batch_size(points, workers);
        let sample = Sample::new(self.sample_size(points), &(0..points), size, |_| Vec::new());
        let mut results = Results::new(self.outputs.clone());
        results.reserve_all(points)?;

        let produce = |index: u64, (): &mut (), piece: &mut Piece| {
            let range = index * size..points.min((index + 1) * size);
            let started = Instant::now();
            engine.load(&mut piece.batch, range.clone(), |input, values| {
                fill(input, range.start, values);
                // A formula could tell the two zeros apart, and a sweep has only one.
                vectorised(|| values.iter_mut().for_each(|value| *value += 0.0));
            });
            engine.evaluate(&mut piece.batch)?;
            let computing = started.elapsed();
            piece.verified = engine.verify(&piece.batch, &sample)?;
            let is_sampled = piece.verified.points + piece.verified.partly > 0;
            let verifying = if is_sampled { started.elapsed() - computing } else { Duration::ZERO };
            piece.spent = Spent { computing, verifying };
            Ok(())
        };
        let mut spent = Spent::default();
        let mut consume = |piece: &Piece| {
            spent.add(piece.spent);
            results.repaired += piece.batch.repaired();
            results.optima_at_an_end += piece.batch.optima_at_an_end;
            results.verification.add(piece.verified);
            cancel.report(piece.batch.first + piece.batch.rows() as u64, points);
            results.append(engine.outputs(&piece.batch), &piece.batch.statuses)
        };
        cancel.report(0, points);
        if points.div_ceil(size) == 1 {
            let mut piece = self.lock_spare().take().unwrap_or_default();
            cancel.watch(|| produce(0, &mut (), &mut piece))?;
            consume(&piece)?;
            *self.lock_spare() = Some(piece);
        } else {
            pipeline::ordered(points.div_ceil(size), workers, cancel, produce, consume)?;
        }
        // Only a call that passed counts, so that one that failed verification is never followed by an unverified one.
        self.lock_spent().add(spent);
        Ok(results)
    }

    pub(crate) fn new(engine: Engine, cancel: &Cancel) -> Result<Self> {
        // The caller's points are not known yet, so typical ones stand in for them.
        let trials = &engine.forecast.trials;
        let fill = |input: usize, first: u64, values: &mut [f64]| {
            for (value, point) in values.iter_mut().zip(first..) {
                *value = trials[(point % trials.len() as u64) as usize][input];
            }
        };
        engine.settle(&fill, cancel)?;
        let first = engine.first_structure()?;
        let has_kernels =
            |(structure, _): &(Arc<Structure>, u64)| structure.solvers.iter().all(|solver| solver.has_kernel());
        let is_quick =
            engine.backend() != super::Backend::Reference && engine.structures_of_a_point()?.iter().all(has_kernels);
        let has_times = first.solvers.iter().any(|solver| solver.plan.has(Op::Propagator));
        let cost = match is_quick {
            true if has_times => engine.work.div_ceil(GAIN_OF_SHARING),
            true => engine.work,
            false => engine.work * SCALAR_COST,
        };
        Ok(Self {
            outputs: engine.problem.output_names().map(Into::into).collect(),
            most_for_one_thread: (SMALL_CALL / cost).max(1),
            suspicions: [engine.problem.suspicions(), first.model.suspicions(&engine.problem)].concat(),
            spent: Mutex::default(),
            spare: Mutex::default(),
            engine,
        })
    }

    fn count_points(&self, inputs: &[&[f64]]) -> Result<u64> {
        let names = self.inputs();
        if inputs.len() != names.len() {
            let wanted = counted(names.len() as u64, "column");
            return Err(Error::input(format!("the model takes {wanted} ({}), not {}", names.join(", "), inputs.len())));
        }
        let points = inputs.first().map_or(1, |column| column.len()) as u64;
        match inputs.iter().zip(names).find(|(column, _)| column.len() as u64 != points) {
            Some((column, name)) => Err(Error::input(format!(
                "`{name}` has {}, but `{}` has {}",
                counted(column.len() as u64, "value"),
                names[0],
                grouped(points)
            ))),
            None => Ok(points),
        }
    }

    fn sample_size(&self, points: u64) -> u64 {
        let Spent { computing, verifying } = *self.lock_spent();
        let has_had_its_share = verifying * COMPUTING_PER_VERIFYING > computing;
        if self.engine.settings.verify == Verify::Sample && has_had_its_share {
            0
        } else {
            self.engine.sample_size(points)
        }
    }

    fn lock_spare(&self) -> MutexGuard<'_, Option<Piece>> {
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock_spent(&self) -> MutexGuard<'_, Spent> {
        self.spent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Spent {
    fn add(&mut self, more: Self) {
        self.computing += more.computing;
        self.verifying += more.verifying;
    }
}

impl fmt::Debug for CompiledModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("CompiledModel");
        fields.field("inputs", &self.inputs()).field("outputs", &self.outputs());
        fields.field("device", &self.engine.device_name()).finish_non_exhaustive()
    }
}
