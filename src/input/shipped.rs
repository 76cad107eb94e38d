//! The files in `sweeps/`, embedded so that the binary needs nothing beside it.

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

pub const ALL: &[Example] = &examples!(
    fridge_phase cooling_window cooling_probabilities cooling_covariance noise_entropy noise_activity fridge5_outcomes
    sensing_noise sensing_durations queue_activity queue_busy_period fluctuation_theorem uncertainty_relation
    kinesin_precision lindblad_current lindblad_cooling lindblad_validity
    fridge8 fridge5 sensing_ring birth_death kinesin
);

pub fn find(name: &str) -> Option<&'static Example> {
    ALL.iter().find(|example| example.name == name)
}

impl Example {
    /// Its first line.
    pub fn title(&self) -> &str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])
    }

    /// A model has no outputs, and is there for sweeps to build on.
    pub fn is_model(&self) -> bool {
        !self.text.contains("[outputs]")
    }
}
