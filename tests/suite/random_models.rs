//! Seeded random models, for the property tests and for the measurement of accuracy.

use std::fmt::Write;

/// Xorshift, which is plenty for drawing graphs.
pub struct Dice(u64);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self((seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 20) as usize % bound
    }
}

/// Pairs of states joined both ways, with a current `q`, a count `n` and a dwell observable `d`.
#[derive(Clone)]
pub struct Model {
    pub names: Vec<String>,
    /// `(from, to, weight)`. The rates of the i-th are the parameters `f{i}` and `b{i}`.
    pub edges: Vec<(usize, usize, i64)>,
    /// The first states make up A.
    pub states_in_a: usize,
}

/// The first and second moments of excursions and of the whole process.
pub const MOMENTS: &str = r#"
mean_T = "mean(T)"
var_T = "var(T)"
mean_q = "mean(q)"
var_q = "var(q)"
cov_qT = "cov(q, T)"
var_d = "var(d)"
mean_entropy = "mean(entropy)"
J_q = "J(q)"
D_q = "D(q)"
J_entropy = "J(entropy)"
D_entropy = "D(entropy)"
D_n = "D(n)"
"#;

/// Those that rest on a solve with both signs.
pub const FLUCTUATIONS: &str = r#"
var_q = "var(q)"
cov_qT = "cov(q, T)"
D_q = "D(q)"
D_entropy = "D(entropy)"
D_n = "D(n)"
"#;

/// The laws in time, for [`Model::timed_sweep`].
pub const LAWS: &str = r#"
pdf = "pdf(t)"
cdf = "cdf(t)"
survival = "survival(t)"
quantile = "quantile(p)"
given_T = "mean_given_T(n, t)"
transient = "transient(at('s1'), t)"
mean_until = "mean_until(q, t)"
var_until = "var_until(n, t)"
steady_cov = "steady_cov(at('s0'), at('s1'), t)"
"#;

/// Of successive cycles, large deviations and spectra, for [`Model::timed_sweep`].
pub const LONG_RUN: &str = r#"
cycle_var = "cycle_var()"
D_cov = "D_cov(q)"
D_corr = "D_corr(n)"
lag_cov = "lag_cov(T, q, floor(4*p))"
spectrum = "spectrum(q, 1/t)"
spectrum_of_dwell = "spectrum(d, 1/t)"
scgf = "scgf(q, 6*p - 3)"
scgf_of_several = "scgf(entropy, p - 0.5, d, 1/t)"
rate_function = "rate_function(n, 1/t)"
"#;

impl Model {
    /// A tree of 2 to 8 states with more edges thrown in, which may be parallel ones or loops.
    pub fn draw(seed: u64, most_in_a: usize) -> Self {
        let mut dice = Dice::new(seed);
        let states = 2 + dice.below(7);
        let ends = |index: usize| {
            if index < states { (dice.below(index), index) } else { (dice.below(states), 1 + dice.below(states - 1)) }
        };
        let pairs: Vec<_> = (1..states + 1 + seed as usize % (2 * states)).map(ends).collect();
        let edges = pairs.into_iter().map(|(from, to)| (from, to, dice.below(5) as i64 - 2)).collect();
        Self {
            names: (0..states).map(|state| format!("s{state}")).collect(),
            edges,
            states_in_a: 1 + dice.below(most_in_a.min(states - 1)),
        }
    }

    /// From 9 to 24 states, of which most pairs are joined.
    pub fn dense(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let states = 9 + dice.below(16);
        let mut edges = Vec::new();
        for to in 1..states {
            for from in 0..to {
                if from + 1 == to || dice.below(5) > 0 {
                    edges.push((from, to, dice.below(5) as i64 - 2));
                }
            }
        }
        Self { names: (0..states).map(|state| format!("s{state}")).collect(), edges, states_in_a: 1 + dice.below(2) }
    }

    /// A sweep over random rates that span twelve decades, all times the parameter `scale`.
    pub fn sweep(&self, samples: u64, outputs: &str) -> String {
        self.sweep_in_order(samples, outputs, 0..self.edges.len())
    }

    /// The same with a time `t` over twelve decades too, and a share `p`.
    pub fn timed_sweep(&self, samples: u64, outputs: &str) -> String {
        let arguments = "scale = 1\nt = { log_uniform = [1e-7, 1e5] }\np = { uniform = [0, 1] }\n";
        self.sweep(samples, outputs).replace("scale = 1\n", arguments)
    }

    pub fn sweep_in_order(&self, samples: u64, outputs: &str, order: impl Iterator<Item = usize>) -> String {
        let mut transitions = String::new();
        let mut parameters = String::new();
        for index in order {
            let (from, to, weight) = self.edges[index];
            let from = &self.names[from];
            let to = &self.names[to];
            let counted = index % 2;
            let weights = format!("current = {{ q = {weight} }}, count = {{ n = {counted} }}");
            writeln!(
                transitions,
                r#"{{ from = "{from}", to = "{to}", rate = "scale*f{index}", back = "scale*b{index}", {weights} }},"#
            )
            .unwrap();
            writeln!(
                parameters,
                "f{index} = {{ log_uniform = [1e-6, 1e6] }}\nb{index} = {{ log_uniform = [1e-6, 1e6] }}"
            )
            .unwrap();
        }
        let a = &self.names[..self.states_in_a];
        let last = self.names.last().unwrap();
        format!(
            "samples = {samples}\ntransition = [\n{transitions}]\n[parameters]\nscale = 1\n{parameters}\
             [dwell]\nd = 'at(\"{last}\")'\n[excursion]\nA = {a:?}\n[outputs]\n{outputs}"
        )
    }
}
