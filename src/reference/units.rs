//! Finds the unit that an observable's totals are multiples of, if need be after a shift by a potential.

use super::Point;
use super::chain::{Chain, Hop};
use crate::graph::Id;
use crate::math::{Extended, Real};
use crate::spec::statistic::{ENTROPY, Kind, Observable, UNIT_TOLERANCE};

/// Stands for an infinite weight.
pub const ENDLESS: i64 = i64::MAX;
/// The unit is at least the least weight over this.
const MOST_PARTS: u32 = 1000;

pub struct Lattice {
    /// By jump, with the standstill.
    pub multiples: Vec<i64>,
    unit: Extended,
    /// As a part of the unit.
    tolerance: f64,
}

impl Lattice {
    /// `plain` is the chain without counts.
    pub fn new<const N: usize>(point: &Point<N>, plain: &Chain, x: Observable) -> Option<Self> {
        let written = point.model.weights[x].per_jump.iter().map(|&weight| point.argument(weight));
        let weights: Vec<Extended> = match x {
            ENTROPY => point.counted(x).per_jump.iter().map(|weight| weight.to_extended()).collect(),
            _ => written.chain([Extended::ZERO]).collect(),
        };
        let is_whole = |weight: Extended| weight.floor() == weight && weight.abs() <= 1e12;
        let mut possible = point.ways.leaving.iter().flatten().map(|&(jump, _)| weights[jump]);
        if x != ENTROPY && possible.all(|weight| is_whole(weight) || weight.is_nan()) {
            let multiples = weights.iter().map(|weight| weight.to_f64() as i64).collect();
            return Some(Self { multiples, unit: Extended::ONE, tolerance: 0.0 });
        }

        let shifted = shifted(plain, &weights);
        let written: Vec<_> = shifted.iter().map(|&(jump, _)| (jump, weights[jump])).collect();
        let mut size = Extended::ZERO;
        for &(jump, weight) in &written {
            let of_rates = x == ENTROPY && jump != point.ways.standstill;
            size = size + weight.abs() + f64::from(u8::from(of_rates)).into();
        }
        let blur = size * UNIT_TOLERANCE.into();
        Self::fitting(&written, blur, &weights).or_else(|| Self::fitting(&shifted, blur, &weights))
    }

    /// `amounts` are those of some jumps. Any other counts only if its weight is infinite.
    fn fitting(amounts: &[(usize, Extended)], blur: Extended, weights: &[Extended]) -> Option<Self> {
        let magnitudes = amounts.iter().map(|(_, amount)| amount.abs()).filter(|&magnitude| magnitude > blur);
        let least = magnitudes.reduce(|a, b| if b < a { b } else { a }).unwrap_or(Extended::ONE);
        'units: for parts in (1..=MOST_PARTS).map(f64::from) {
            let unit = least / parts.into();
            let mut multiples: Vec<i64> =
                weights.iter().map(|&it| if it == f64::INFINITY { ENDLESS } else { 0 }).collect();
            for &(jump, amount) in amounts.iter().filter(|(_, amount)| amount.abs() > blur) {
                let multiple = (amount / unit).round();
                if (amount - multiple * unit).abs() > blur * (Extended::ONE + amount.abs() / least)
                    || multiple.abs() > 1e6
                {
                    continue 'units;
                }
                multiples[jump] = multiple.to_f64() as i64;
            }
            return Some(Self { multiples, unit, tolerance: (blur / unit).to_f64() });
        }
        None
    }

    /// A threshold that is within rounding of a multiple is that multiple.
    pub fn in_units(&self, threshold: Extended) -> f64 {
        let count = (threshold / self.unit).to_f64_off_zero();
        if (count - count.round()).abs() < self.tolerance * count.round().abs() { count.round() } else { count }
    }
}

impl<const N: usize> Point<'_, N> {
    /// Whether the totals of entropy that a statistic compares stay in proportion, as each rate moves at its `slope`.
    pub(super) fn keeps_lattice(&self, kind: &Kind, slope: &dyn Fn(Id) -> Extended) -> bool {
        let (&Kind::Excursion { reversed, .. }, Some(regions)) = (kind, &self.model.regions) else { return true };
        if !kind.comparisons().iter().any(|comparison| comparison.observable == ENTROPY) {
            return true;
        }
        let Ok(course) = self.ways.course(regions, reversed, self.values) else { return true };
        let plain = Chain::plain(self.ways, &course);
        let Some(lattice) = Lattice::new(self, &plain, ENTROPY) else { return true };

        let jumps = &self.model.jumps;
        let growth = |jump: usize| slope(jumps[jump].rate) / self.argument(jumps[jump].rate);
        let mut multiples = vec![Extended::from(f64::INFINITY); lattice.multiples.len()];
        let mut changes = multiples.clone();
        let mut size = Extended::ZERO;
        for &Hop { jump, .. } in plain.hops().filter(|hop| lattice.multiples[hop.jump] != ENDLESS) {
            let reverse = jumps.get(jump).and_then(|jump| jump.reverse);
            let [ahead, back] = reverse.map_or([Extended::ZERO; 2], |reverse| [growth(jump), growth(reverse)]);
            multiples[jump] = (lattice.multiples[jump] as f64).into();
            changes[jump] = ahead - back;
            size = size + ahead.abs() + back.abs();
        }
        let pairs = shifted(&plain, &multiples).into_iter().zip(shifted(&plain, &changes));
        let pairs: Vec<_> = pairs.map(|((_, multiple), (_, change))| (multiple, change)).collect();
        let counted = pairs.iter().copied().find(|&(multiple, _)| multiple != 0.0);
        let (one, of_one) = counted.unwrap_or((Extended::ONE, Extended::ZERO));
        let blur = size * UNIT_TOLERANCE.into();
        pairs
            .into_iter()
            .all(|(multiple, change)| (change * one - of_one * multiple).abs() <= blur * (one.abs() + multiple.abs()))
    }
}

/// Each jump that an excursion can take while its total is finite, with its weight less the rise of the potential.
fn shifted(plain: &Chain, weights: &[Extended]) -> Vec<(usize, Extended)> {
    let potential = potential(plain, weights);
    let entries = plain.entries.iter().map(|hop| (hop, Some(Extended::ZERO), potential[hop.to]));
    let inner = plain.inner.iter().map(|hop| (hop, potential[hop.from], potential[hop.to]));
    let exits = plain.exits.iter().map(|hop| (hop, potential[hop.from], Some(Extended::ZERO)));
    let mut shifted = Vec::new();
    for (&Hop { jump, .. }, before, after) in entries.chain(inner).chain(exits) {
        if let (Some(before), Some(after), true) = (before, after, weights[jump].is_finite()) {
            shifted.push((jump, before + weights[jump] - after));
        }
    }
    shifted
}

/// By place, what one way from the start gathers, if any has a finite total. A first passage starts with nothing.
fn potential(plain: &Chain, weights: &[Extended]) -> Vec<Option<Extended>> {
    let mut potential = vec![None; plain.places.len()];
    let finite = |hops: &[Hop]| Vec::from_iter(hops.iter().copied().filter(|hop| weights[hop.jump].is_finite()));
    for hop in finite(&plain.entries) {
        potential[hop.to].get_or_insert(weights[hop.jump]);
    }
    let inner = finite(&plain.inner);
    let mut is_growing = true;
    while std::mem::take(&mut is_growing) {
        for hop in &inner {
            if let (Some(before), None) = (potential[hop.from], potential[hop.to]) {
                potential[hop.to] = Some(before + weights[hop.jump]);
                is_growing = true;
            }
        }
    }
    potential
}
