//! Sets the means and variances of a sample beside the exact ones.

use std::fmt::Write as _;

use super::Simulation;
use crate::spec::statistic::ENTROPY;
use crate::support::error::{grouped, printable};

impl Simulation<'_> {
    pub(super) fn summary(&self, origin: &[f64], sums: &[[f64; 4]]) -> String {
        let options = self.options;
        let n = options.excursions as f64;
        let width = self.names().map(|name| name.chars().count()).max().unwrap_or(0);
        let mut summary = format!(
            "{} excursions at {}, seed {}\n",
            grouped(options.excursions),
            self.problem.describe(&self.inputs),
            options.seed
        );
        let _ = write!(
            summary,
            "{:width$}  {:>12} {:>9} {:>12}  {:>12} {:>9} {:>12}",
            "", "sample mean", "std error", "exact", "sample var", "std error", "exact"
        );
        for (((name, origin), sums), &[mean, variance]) in self.names().zip(origin).zip(sums).zip(&self.exact) {
            let [m1, m2, m3, m4] = sums.map(|sum| sum / n);
            let second = m2 - m1 * m1;
            let fourth = m4 - 4.0 * m3 * m1 + 6.0 * m2 * m1 * m1 - 3.0 * m1.powi(4);
            let sample_mean = origin + m1;
            let sample_variance = second * n / (n - 1.0);
            let mean_error = (sample_variance / n).abs().sqrt();
            let variance_error = ((fourth - second * second) / n).abs().sqrt();
            let _ = write!(
                summary,
                "\n{name:width$}  {sample_mean:>12.5e} {mean_error:>9.1e} {mean:>12.5e}  {sample_variance:>12.5e} {variance_error:>9.1e} {variance:>12.5e}"
            );
        }
        if !self.observables.contains(&ENTROPY) {
            summary.push_str("\nentropy is left out, since a jump has no reverse");
        }
        if options.trajectory {
            summary.push_str("\nthe rows are successive; the standard errors take no account of their correlations");
        }
        printable(&summary)
    }
}
