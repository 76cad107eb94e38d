//! Inverts the distribution of the duration.

use super::excursion::Excursion;
use super::laws::Laws;
use super::{Attempt, Failure};
use crate::math::{Field, Real, Wide};

/// Each is a whole exponential. Bisection alone would by then have gone far beyond any f64.
const MOST_TRIALS: usize = 150;

impl<const N: usize> Excursion<N> {
    /// Newton's method on the logarithm of the smaller tail, within a bracket that it finds by ever longer leaps.
    pub(super) fn quantile(&self, share: Wide<N>, mean: Wide<N>) -> Attempt<Wide<N>> {
        let one = Wide::from(1.0);
        if share.is_nothing() {
            return Ok(Wide::ZERO);
        } else if share.to_extended() == 1.0 && (one - share).is_noise() {
            return Ok(f64::INFINITY.into());
        } else if !share.is_positive() || !(one - share).is_positive() {
            return Ok(Wide::NAN);
        }
        let is_early = share.to_f64() <= 0.5;
        let mut time = (mean * share).as_exact();
        let mut bracket: [Option<Wide<N>>; 2] = [None; 2];
        let mut leap = Wide::from(4.0);
        let mut last_change = Wide::from(f64::INFINITY);
        for _ in 0..MOST_TRIALS {
            let Laws { density, distribution, survival } = self.laws(time)?;
            let (tail, wanted) = if is_early { (distribution, share) } else { (survival, one - share) };
            let lateness = if is_early { tail - wanted } else { wanted - tail };
            let step = lateness / density;
            if lateness.is_noise() || step.order() + Wide::<N>::BITS / 2 + 16 < time.order() {
                return Ok(time - step);
            }
            bracket[usize::from(lateness.is_positive())] = Some(time);
            let excess = (tail / wanted).to_extended().log();
            let next = match () {
                () if excess.abs() < 1e-3 => time - step,
                () if is_early => time * Wide::from_extended((-excess * (tail / (density * time)).to_extended()).exp()),
                () => time + Wide::from_extended(excess) * tail / density,
            };
            let next = next.as_exact();
            let change = (next - time).abs() / time;
            let is_inside = match bracket {
                [Some(early), Some(late)] => {
                    (next - early).is_positive() && (late - next).is_positive() && (last_change - change).is_positive()
                }
                _ => (next * leap - time).is_positive() && (time * leap - next).is_positive(),
            };
            last_change = if is_inside { change.over(2) } else { f64::INFINITY.into() };
            time = match bracket {
                _ if is_inside => next,
                [Some(early), Some(late)] => (early * late).sqrt().as_exact(),
                [Some(early), None] => early * leap,
                [None, _] => time / leap,
            };
            leap = if is_inside || !bracket.contains(&None) { leap } else { leap * leap };
        }
        Err(Failure::TooLarge)
    }
}
