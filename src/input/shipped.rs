//! The files in `sweeps/`, embedded so that the binary needs nothing beside it.

use crate::support::error::{Error, Result};

pub struct Example {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! examples {
    ($($name:ident)*) => {
        [$(Example {
            name: stringify!($name),
            text: include_str!(concat!("../../sweeps/", stringify!($name), ".toml")),
        }),*]
    };
}

const SWEEPS: &[Example] = &examples!(
    fridge_phase cooling_window cooling_probabilities cooling_covariance noise_entropy noise_activity fridge5_outcomes
    sensing_noise sensing_durations queue_activity queue_busy_period fluctuation_theorem fluctuation_matrix
    uncertainty_relation kinesin_precision lindblad_current lindblad_cooling lindblad_validity cooling_border
    fridge_most_precise kinesin_stall dot_maximum_power proofreading noise_four_terms channel_correlations
    cooling_deviations fixation
);
/// These have no outputs, and are there for sweeps to build on.
const MODELS: &[Example] = &examples!(fridge8 fridge5 sensing_ring birth_death kinesin);

pub fn all() -> impl Iterator<Item = &'static Example> {
    SWEEPS.iter().chain(MODELS)
}

pub fn find(name: &str) -> Option<&'static Example> {
    all().find(|example| example.name == name)
}

pub fn called(name: &str) -> Result<&'static Example> {
    let names = all().map(|example| example.name);
    let unknown = || Error::input(format!("no shipped sweep is called `{name}`")).suggest(name, names);
    find(name.trim_end_matches(".toml")).ok_or_else(unknown)
}

impl Example {
    /// Its first line.
    pub fn title(&self) -> &str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])
    }

    pub fn is_model(&self) -> bool {
        MODELS.iter().any(|model| model.name == self.name)
    }
}
