//! LU factorisations, generic over the arithmetic, so that one text serves numbers, SIMD lanes and symbols.
//!
//! The main one is for the matrix `Γ − R` of a chain that leaks: `R` holds the rates from row to column, and `Γ` each
//! state's total rate out. Following Grassmann, Taksar and Heyman, a pivot is taken as the sum of the rates that
//! remain in its row, so nothing is ever subtracted and stiff rates cost no digits.
//!
//! A [`Pattern`] has the method that suits its graph. The functions here are for those that go by rows, and a
//! [`Solver`] takes any.

mod advice;
mod factor;
mod factors;
mod fused;
mod krylov;
mod layout;
mod links;
mod markowitz;
mod occupation;
mod panels;
mod pattern;
pub mod pivoted;
mod refinement;
mod solve;
mod solver;

pub use advice::{Advice, MOST_ENTRIES, MOST_WORK};
pub use factor::{factor, factored};
pub use factors::{Factors, complex_solve};
pub use layout::Layout;
pub use links::{Links, steps_of};
pub use occupation::occupation;
pub use pattern::{Method, Pattern, Purpose};
pub use solve::{solve, solve_transposed};
pub use solver::{Accuracy, Solver};

/// Where the inverse stands.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// `(Γ − R)⁻¹ x`
    Right,
    /// `x (Γ − R)⁻¹`
    Left,
}

impl Side {
    /// The equation and the unknown that an entry joins.
    fn turned(self, row: usize, column: usize) -> (usize, usize) {
        if self == Self::Right { (row, column) } else { (column, row) }
    }
}

#[cfg(test)]
mod tests;
