//! Sorts searches whose intervals depend on each other.

use super::{Root, Unknown};
use crate::support::error::{Error, Result};

/// The optimised parameters, each after those that its interval needs.
pub fn in_order(mut waiting: Vec<Unknown>, root: Option<&Root>) -> Result<Vec<Unknown>> {
    if let Some(Root { unknown: solved, is_constraint, .. }) = root {
        // A constraint is solved only once all the others have their trial values.
        let needs_it = waiting.iter().find(|unknown| *is_constraint && unknown.interval.uses(solved.input));
        if solved.interval.uses(solved.input) {
            return Err(circle(&[solved]));
        } else if let Some(unknown) = needs_it {
            return Err(circle(&[unknown, solved]));
        }
    }
    let mut sorted = Vec::new();
    while !waiting.is_empty() {
        let blocker = |index: usize| waiting.iter().position(|other| waiting[index].interval.uses(other.input));
        if let Some(ready) = (0..waiting.len()).find(|&index| blocker(index).is_none()) {
            sorted.push(waiting.remove(ready));
            continue;
        }
        // Each waits for another, so a walk as long as the list ends on a circle.
        let walk = |from| std::iter::successors(Some(from), |&index| blocker(index));
        let start = walk(0).nth(waiting.len()).expect("the walk has no end");
        let rest = walk(start).skip(1).take_while(|&index| index != start);
        return Err(circle(&[start].into_iter().chain(rest).map(|index| &waiting[index]).collect::<Vec<_>>()));
    }
    Ok(sorted)
}

fn circle(members: &[&Unknown]) -> Error {
    let names: Vec<&str> = members.iter().chain(&members[..1]).map(|unknown| unknown.name.value.as_str()).collect();
    members[0]
        .written
        .within
        .span
        .error(format!("these searches depend on each other in a circle: {}", names.join(" -> ")))
}
