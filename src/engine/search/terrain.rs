//! An objective to second order around one place, and the step uphill that follows from it.

use nalgebra::{DMatrix, DVector};

use super::desk::Reading;
use crate::math::Extended;

/// A step of Newton's this short is taken, if the next is half as long, whatever the heights say.
const SHORT_STEP: f64 = 1e-4;
/// Heights this close, relatively, cannot be told apart.
const SAME_HEIGHT: f64 = 1e-12;

/// The objective around a place. The derivatives are in units of `scale`.
pub struct Terrain {
    height: Reading,
    scale: Extended,
    pub gradient: DVector<f64>,
    gradient_error: DVector<f64>,
    /// Minus the Hessian.
    curvature: DMatrix<f64>,
    curvature_error: DMatrix<f64>,
}

pub struct Step {
    pub by: DVector<f64>,
    /// The axes that are not held at an end.
    free: Vec<usize>,
    /// For a full step of Newton's, how far the errors could move its end along each axis.
    pub uncertainty: Option<DVector<f64>>,
}

impl Terrain {
    pub fn new(readings: &[Reading], size: usize) -> Option<Self> {
        if !readings.iter().all(|reading| reading.value.is_finite()) {
            return None;
        }
        let (gradient, hessian) = readings[1..].split_at(size);
        let scale =
            Extended::scaled(1.0, readings[1..].iter().filter_map(|reading| reading.value.order()).max().unwrap_or(0));
        let entry = |row: usize, column: usize| hessian[row.max(column) * (row.max(column) + 1) / 2 + row.min(column)];
        Some(Self {
            height: readings[0],
            scale,
            gradient: DVector::from_fn(size, |row, _| (gradient[row].value / scale).to_f64()),
            gradient_error: DVector::from_fn(size, |row, _| (gradient[row].error / scale).to_f64()),
            curvature: DMatrix::from_fn(size, size, |row, column| -(entry(row, column).value / scale).to_f64()),
            curvature_error: DMatrix::from_fn(size, size, |row, column| (entry(row, column).error / scale).to_f64()),
        })
    }

    /// An axis is held where it is at an end, and the gradient or else the step points out of it.
    pub fn step(&self, place: &[f64], margin: f64, radius: f64) -> Step {
        let points_out =
            |axis: usize, by: f64| by <= 0.0 && place[axis] <= margin || by >= 0.0 && place[axis] >= 1.0 - margin;
        let mut free: Vec<usize> = (0..place.len()).filter(|&axis| !points_out(axis, self.gradient[axis])).collect();
        loop {
            let step = self.step_along(free.clone(), radius);
            free.retain(|&axis| !points_out(axis, step.by[axis]));
            if free.len() == step.free.len() || free.is_empty() {
                return step;
            }
        }
    }

    /// Newton's step if that leads uphill within the radius, and otherwise Levenberg's damped one.
    fn step_along(&self, free: Vec<usize>, radius: f64) -> Step {
        let size = self.gradient.len();
        let is_free = |axis: usize| free.contains(&axis);
        let gradient = DVector::from_fn(size, |axis, _| if is_free(axis) { self.gradient[axis] } else { 0.0 });
        let mut damping = 0.0;
        loop {
            let entry = |row: usize, column: usize| match is_free(row) && is_free(column) {
                true => self.curvature[(row, column)] + if row == column { damping } else { 0.0 },
                false => f64::from(u8::from(row == column)),
            };
            if let Some(factors) = DMatrix::from_fn(size, size, entry).cholesky() {
                let by = factors.solve(&gradient);
                if by.amax() <= radius {
                    let errors = &self.gradient_error + &self.curvature_error * by.abs();
                    let errors = DVector::from_fn(size, |axis, _| if is_free(axis) { errors[axis] } else { 0.0 });
                    return Step { uncertainty: (damping == 0.0).then(|| factors.inverse().abs() * errors), by, free };
                }
            }
            // The derivatives are at most 1 in these units, so the damping soon outweighs them.
            damping = (2.0 * damping).max(gradient.amax() / radius / 16.0).max(f64::EPSILON);
        }
    }

    /// Whether the errors are too small to matter to this step.
    pub fn is_sharp(&self, step: &Step, tolerances: &[f64], radius: f64) -> bool {
        const PART: f64 = 0.125;
        let is_held_surely =
            |axis: usize| step.free.contains(&axis) || self.gradient_error[axis] <= self.gradient[axis].abs();
        let length = step.by.amax();
        let steepest = step.free.iter().map(|&axis| self.gradient[axis].abs()).fold(0.0, f64::max);
        let is_known = |&axis: &usize| match &step.uncertainty {
            Some(uncertainty) => uncertainty[axis] <= tolerances[axis].max(PART * length),
            None => {
                self.gradient_error[axis] + self.curvature_error.row(axis).sum() * length.min(radius) <= PART * steepest
            }
        };
        (0..tolerances.len()).all(is_held_surely) && step.free.iter().all(is_known)
    }

    /// Whether this is higher than the terrain that a step was `taken` from.
    pub fn is_better(&self, before: &Self, taken: &DVector<f64>, step: &Step) -> bool {
        let length = taken.amax();
        let is_converging = || self.step_along(step.free.clone(), length / 2.0).uncertainty.is_some();
        if step.uncertainty.is_some() && length <= SHORT_STEP && is_converging() {
            return true;
        }
        let gain = self.height.value - before.height.value;
        let noise = self.height.error + before.height.error + before.height.value.abs() * SAME_HEIGHT.into();
        let rise = |terrain: &Self| terrain.scale * terrain.gradient.dot(taken).into();
        if gain.abs() > noise { gain > 0.0 } else { rise(self) + rise(before) > 0.0 }
    }
}
