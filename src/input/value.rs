//! The keys of a sweep as a program gives them.

use std::sync::Arc;

/// What a key of a sweep file holds. See [`Sweep::from_keys`](crate::Sweep::from_keys).
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A formula, a name or a path.
    Text(String),
    /// A whole number, which may also name a state.
    Integer(i128),
    /// Any other number.
    Float(f64),
    /// True or false.
    Boolean(bool),
    /// A list of anything.
    List(Vec<Value>),
    /// An axis, or a column of `points`. It is much lighter than a list, but may stand nowhere else.
    Numbers(Arc<[f64]>),
    /// Keys and their values, in order.
    Table(Vec<(String, Value)>),
}
