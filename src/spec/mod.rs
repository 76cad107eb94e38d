//! What a user asks for: formulas, the rules of a model, and statistics.

pub mod formula;
mod functions;
pub mod outputs;
pub mod rules;
pub mod scope;
pub mod statistic;
