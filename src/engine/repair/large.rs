//! Repairs the points of a model whose factors fill in, for which wide numbers cost most.
//!
//! A point is measured from a state that is common there, and is then tried by iteration and by elimination, in f64.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::Repair;
use crate::backend::cpu;
use crate::engine::trials;
use crate::model::Model;
use crate::plan::{Plan, Regime};
use crate::support::error::Result;

/// The usual root is kept while it is no more than so many bits rarer than the commonest state.
const TOLERATED_RARITY: i64 = 10;
/// Any state this near the commonest will do for a new one. With so many to choose from, nearby points agree.
const RARITY_OF_NEW_ROOTS: i64 = 4;
/// Refining an iteration in wide numbers takes about as long as so many multiplications for each entry of the matrix.
const WORK_OF_REFINING: u64 = 50_000;

/// Given the results of an iteration that could not be vouched for, whether to eliminate before taking wide numbers.
pub fn prefers_elimination(model: &Model, results: &[f64]) -> bool {
    let has_converged = !results.iter().any(|result| result.is_nan());
    let advice = model.advice().filter(|advice| !has_converged || advice.work_per_entry() < WORK_OF_REFINING);
    advice.is_some_and(|advice| advice.can_eliminate())
}

impl Repair<'_> {
    /// `usual` is the plan of this regime under the first tuning.
    pub(super) fn large_point(&mut self, regime: &Regime, usual: &Plan, row: usize) -> Result<()> {
        let mut variant = self.variant(0);
        if usual.has_root {
            // The guess is an iteration of its own.
            let _loan = self.engine.shared.spare.lend(cpu::frame_bytes(usual));
            variant.root = self.root_at(row).or(variant.root);
        }
        let has_been_tried = self.has_tried_cpu && self.is_solvers_own(regime, variant);
        if !has_been_tried && self.by_kernel(regime, variant, &[row])?.is_empty() {
            return Ok(());
        }
        if usual.iterates() && prefers_elimination(&self.structure.model, &self.results.row(row)) {
            variant.iterates = false;
            if self.by_kernel(regime, variant, &[row])?.is_empty() {
                return Ok(());
            }
        }
        self.point_by_point(regime, variant, vec![row], true)
    }

    fn root_at(&self, row: usize) -> Option<usize> {
        let model = &self.structure.model;
        let rarities = trials::rarities(model, &model.graph.evaluate(&self.inputs.row(row)))?;
        let usual = self.variant(0).root.filter(|&root| rarities[root] >= -TOLERATED_RARITY);
        let common = (0..rarities.len()).filter(|&state| rarities[state] >= -RARITY_OF_NEW_ROOTS);
        usual.or_else(|| common.min_by_key(|state| FxBuildHasher.hash_one(state + 1)))
    }
}
