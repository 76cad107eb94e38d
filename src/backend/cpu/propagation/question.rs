//! One `Propagate` or `Quantile`, put to a ladder at a few points.

use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use super::numbers::Pack;
use crate::graph::Op;
use crate::math::propagation::{Ending, Hunt, Ladder, MOST_IN_LANES, MOST_STEPS, Number, Squarer, Way};

/// Leaves the items at the start of `items`. They are not a number at a point that is beyond a limit.
#[inline(always)]
pub fn answer<V, F>(op: Op, ladder: &RwLock<Ladder<F>>, given: &[V], squarer: Squarer<F>, items: &mut Vec<V>)
where
    V: Pack + From<F>,
    F: Number,
{
    let read = || ladder.read().unwrap_or_else(PoisonError::into_inner);
    let mut hunts: Vec<Hunt<f64>> = Vec::new();
    if op == Op::Quantile {
        let fastest = V::from(read().fastest());
        let hunt = |point| Hunt::new(given[0].get(point), given[1].get(point).into(), fastest.get(point).into());
        hunts.extend((0..V::POINTS).map(hunt));
    }
    loop {
        let trial = |point: usize| if hunts[point].is_over { 0.0 } else { hunts[point].time };
        evolve(ladder, if op == Op::Quantile { V::from_fn(trial) } else { given[0] }, squarer, items);
        if op != Op::Quantile {
            return;
        }
        let Ending { done, left, density } = read().ending(items);
        for (point, hunt) in hunts.iter_mut().enumerate().filter(|(_, hunt)| !hunt.is_over) {
            hunt.observe(Ending { done: done.get(point), left: left.get(point), density: density.get(point) });
        }
        if hunts.iter().all(|hunt| hunt.is_over) {
            items[0] = V::from_fn(|point| hunts[point].time);
            return;
        }
    }
}

/// With several points the system must be small, so that all take the same way.
#[inline(always)]
pub fn evolve<V, F>(ladder: &RwLock<Ladder<F>>, time: V, squarer: Squarer<F>, vector: &mut Vec<V>)
where
    V: Pack + From<F>,
    F: Number,
{
    let (pace, size) = {
        let ladder = ladder.read().unwrap_or_else(PoisonError::into_inner);
        (ladder.pace, ladder.schedule.wiring.size())
    };
    assert!(V::POINTS == 1 || size <= MOST_IN_LANES);
    let steps = V::from(pace) * time + 0.0.into();
    // As whole numbers, which vectorise, the bits are in order, and those of anything negative or undefined come last.
    let is_possible = V::from_fn(|point| f64::from(u8::from(steps.get(point).to_bits() <= MOST_STEPS.to_bits())));
    let steps = is_possible.choose(steps, 0.0.into());
    let most = f64::from_bits((0..V::POINTS).map(|point| steps.get(point).to_bits()).fold(0, u64::max));
    let Some((ladder, way)) = ready(ladder, |_| Some(most), squarer) else {
        *vector = vec![f64::NAN.into(); size];
        return;
    };
    ladder.at(way, steps, vector);
    for component in &mut vector[..size] {
        *component = is_possible.choose(*component, f64::NAN.into());
    }
}

/// The ladder once it reaches so many steps, and the way there. `None` if that is beyond a limit.
#[inline(always)]
pub fn ready<'a, F: Number>(
    ladder: &'a RwLock<Ladder<F>>,
    steps: impl Fn(&Ladder<F>) -> Option<f64>,
    squarer: Squarer<F>,
) -> Option<(RwLockReadGuard<'a, Ladder<F>>, Way)> {
    // A ladder whose work was cancelled has forgotten that work, and is sound.
    let mut reading = ladder.read().unwrap_or_else(PoisonError::into_inner);
    let way = reading.schedule.way(steps(&reading)?.floor())?;
    while !reading.is_ready(way) {
        drop(reading);
        ladder.write().unwrap_or_else(PoisonError::into_inner).prepare(way, squarer);
        reading = ladder.read().unwrap_or_else(PoisonError::into_inner);
    }
    Some((reading, way))
}
