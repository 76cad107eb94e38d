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
        let mut climber = Climber { seeker: &mut seeker, unknowns: &optimum.unknowns, constraint: self.constraint() };
        let neighbour = climber.higher_neighbour(10.0 * LEAST_GAIN).await?;
        climber.go_to(&neighbour).await;
        let objective = optimum.unknowns[0].written.formula.span.text();
        Some(format!("the reference finds `{objective}` better at {}", describe(&seeker.point)))
    }
}

/// Whether the sign changes within the promise. Where the rounding of the rates is what decides the sign, it may change
/// back again, so the search's own last bracket is tried too.
async fn is_root(seeker: &mut Seeker<'_>, unknown: &Unknown) -> bool {
    let root = seeker.point[unknown.input];
    let here = seeker.ask(Question::Residual, Care::Reference).await[0];
    let mut is_root = here.value.abs() <= here.error * ROUNDINGS.into();
    let offsets =
        [Precision::F64.tolerance(), NARROWEST, NARROWEST / 2.0].map(|part| part * root.abs().max(f64::MIN_POSITIVE));
    for offset in offsets.into_iter().flat_map(|offset| [-offset, offset]) {
        if !is_root {
            seeker.point[unknown.input] = root + offset;
            is_root = here.value * seeker.ask(Question::Residual, Care::Reference).await[0].value <= 0.0;
        }
    }
    seeker.point[unknown.input] = root;
    is_root
}
