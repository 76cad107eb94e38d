//! Verifies what a search has found, with trials that the reference computes.

use super::bracket::NARROWEST;
use super::desk::{Question, Seeker};
use super::optimum::{Climber, LEAST_GAIN};
use super::{Found, Searcher};
use crate::compile::Precision;
use crate::engine::Care;
use crate::math::text;
use crate::spec::search::Unknown;
use crate::support::error::Result;

/// A residual within this many roundings of its statistics is zero, as far as its own formula can tell.
const ROUNDINGS: f64 = 1000.0;
/// The part of its interval around a root within which the residual must come out of its rounding.
const SURROUNDINGS: f64 = 1e-3;

pub enum Confirmation {
    Holds,
    /// The reference gave up on a trial.
    TooLarge,
    Fails(String),
}

impl Searcher {
    /// `point` has the searched parameters too, which are not numbers if nothing was found.
    pub fn confirm(&self, point: &[f64]) -> Result<Confirmation> {
        let desk = self.desk(Care::Reference);
        let mut objection = None;
        desk.run(std::iter::once(self.objection(desk.seeker(point.to_vec()))), 1, |_, found| objection = found)?;
        Ok(if desk.has_given_up.get() {
            Confirmation::TooLarge
        } else {
            objection.map_or(Confirmation::Holds, Confirmation::Fails)
        })
    }

    async fn objection(&self, mut seeker: Seeker<'_>) -> Option<String> {
        let describe = |point: &[f64]| {
            let values = self.searches.unknowns().map(|it| format!("{} = {}", it.name.value, text(point[it.input])));
            values.collect::<Vec<_>>().join(", ")
        };
        if self.searches.unknowns().any(|unknown| seeker.point[unknown.input].is_nan()) {
            let (found, point) = self.search(seeker).await;
            return (found != Found::Nothing)
                .then(|| format!("there is no solution, but the reference finds {}", describe(&point)));
        }
        if let Some(root) = &self.searches.root
            && !is_root(&mut seeker, &root.unknown).await
        {
            return Some(format!(
                "the reference finds no root of `{}` there",
                root.unknown.written.formula.span.text()
            ));
        }
        let optimum = self.searches.optimum.as_ref()?;
        let point = &seeker.point;
        let fraction = |unknown: &Unknown| unknown.interval.at(point).exact_fraction(point[unknown.input]);
        let place: Vec<f64> = optimum.unknowns.iter().map(fraction).collect();
        let mut climber = Climber { seeker: &mut seeker, unknowns: &optimum.unknowns, constraint: self.constraint() };
        let neighbour = climber.higher_neighbour(&place, 10.0 * LEAST_GAIN).await?;
        climber.go_to(&neighbour).await;
        let objective = optimum.unknowns[0].written.formula.span.text();
        Some(format!("the reference finds `{objective}` better at {}", describe(&seeker.point)))
    }
}

async fn is_root(seeker: &mut Seeker<'_>, unknown: &Unknown) -> bool {
    let root = seeker.point[unknown.input];
    let ends = unknown.interval.at(&seeker.point);
    let mut residual = async |x: f64| {
        seeker.point[unknown.input] = x;
        let reading = seeker.ask(Question::Residual, Care::Reference).await[0];
        seeker.point[unknown.input] = root;
        reading
    };
    // A residual that is lost in rounding all around has no sign to change.
    let mut is_visible = false;
    for step in [-SURROUNDINGS, SURROUNDINGS] {
        let around = ends.value((ends.fraction(root) + step).clamp(0.0, 1.0));
        is_visible = is_visible || !residual(around).await.is_lost_in_rounding();
    }
    let here = residual(root).await;
    let mut is_root = here.value.abs() <= here.error * ROUNDINGS.into();
    // Where the rounding of the rates decides the sign, it may change back, so the search's last bracket is tried too.
    let offsets =
        [Precision::F64.tolerance(), NARROWEST, NARROWEST / 2.0].map(|part| part * root.abs().max(f64::MIN_POSITIVE));
    for offset in offsets.into_iter().flat_map(|offset| [-offset, offset]) {
        is_root = is_root || here.value * residual(root + offset).await.value <= 0.0;
    }
    is_root && is_visible
}
