//! A directed graph without loops, as one sorted list for each state.

#[derive(Clone)]
pub struct Links {
    pub starts: Vec<u32>,
    pub targets: Vec<u32>,
}

impl Links {
    /// From `(from, to)` pairs in any order, with repeats.
    pub fn new(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let edges: Vec<[u32; 2]> = edges.filter(|(from, to)| from != to).map(|(a, b)| [a as u32, b as u32]).collect();
        let mut ends = vec![0; size];
        for &[from, _] in &edges {
            ends[from as usize] += 1;
        }
        let mut total = 0;
        for end in &mut ends {
            total += std::mem::replace(end, total);
        }
        let mut unsorted = vec![0; edges.len()];
        for [from, to] in edges {
            unsorted[ends[from as usize]] = to;
            ends[from as usize] += 1;
        }

        let mut links = Self { starts: vec![0], targets: Vec::with_capacity(total) };
        let mut start = 0;
        for end in ends {
            let row = &mut unsorted[start..end];
            row.sort_unstable();
            links.targets.extend(row.chunk_by(|a, b| a == b).map(|same| same[0]));
            links.starts.push(links.targets.len() as u32);
            start = end;
        }
        links
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// Those of its matrix, the diagonal included.
    pub fn entries(&self) -> usize {
        self.targets.len() + self.size()
    }

    pub fn of(&self, state: usize) -> &[u32] {
        &self.targets[self.starts[state] as usize..self.starts[state + 1] as usize]
    }

    pub fn targets_of(&self, state: usize) -> impl Iterator<Item = usize> {
        self.of(state).iter().map(|&target| target as usize)
    }

    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size()).flat_map(|from| self.targets_of(from).map(move |to| (from, to)))
    }

    /// The most steps from the first state to another, whichever way the links go. Parts that are not joined add up.
    pub fn depth(&self) -> usize {
        let neighbours = self.both_ways();
        let mut is_met = vec![false; self.size()];
        let mut depth = 0;
        for first in 0..self.size() {
            let mut level = Vec::from_iter((!std::mem::replace(&mut is_met[first], true)).then_some(first));
            while !level.is_empty() {
                let next = level.iter().flat_map(|&state| neighbours.targets_of(state));
                level = next.filter(|&state| !std::mem::replace(&mut is_met[state], true)).collect();
                depth += 1;
            }
        }
        depth
    }

    pub fn reversed(&self) -> Self {
        Self::new(self.size(), self.edges().map(|(from, to)| (to, from)))
    }

    pub fn both_ways(&self) -> Self {
        Self::new(self.size(), self.edges().flat_map(|(a, b)| [(a, b), (b, a)]))
    }

    /// The same graph, with each state numbered by its place in `order`.
    pub fn renumbered(&self, order: &[usize]) -> Self {
        let steps = steps_of(order);
        Self::new(self.size(), self.edges().map(|(from, to)| (steps[from], steps[to])))
    }
}

/// By state, its place in an order of all the states.
pub fn steps_of(order: &[usize]) -> Vec<usize> {
    let mut steps = vec![0; order.len()];
    for (step, &state) in order.iter().enumerate() {
        steps[state] = step;
    }
    steps
}
