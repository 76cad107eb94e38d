//! LU factorisations, generic over the arithmetic, so that one text serves numbers, SIMD lanes and symbols.
//!
//! The main one is for the matrix `Γ − R` of a chain that leaks: `R` holds the rates from row to column, and `Γ` each
//! state's total rate out. Following Grassmann, Taksar and Heyman, a pivot is taken as the sum of the rates that
//! remain in its row, so nothing is ever subtracted and stiff rates cost no digits.

mod factor;
mod order;
pub mod pivoted;
mod solve;

pub use factor::{factor, factored};
pub use order::Pattern;
pub use solve::{complex_solve, solve, solve_transposed};

#[cfg(test)]
mod tests;
