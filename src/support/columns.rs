//! A block of numbers stored column by column, which is how every stage hands points to the next.

#[derive(Clone, Debug, Default)]
pub struct Columns {
    rows: usize,
    count: usize,
    values: Vec<f64>,
}

impl Columns {
    /// Changes the shape and keeps the memory. The values are then arbitrary.
    pub fn reshape(&mut self, count: usize, rows: usize) {
        (self.count, self.rows) = (count, rows);
        self.values.resize(count * rows, 0.0);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn column(&self, index: usize) -> &[f64] {
        &self.values[index * self.rows..][..self.rows]
    }

    pub fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.rows..][..self.rows]
    }

    pub fn row(&self, row: usize) -> Vec<f64> {
        (0..self.count).map(|column| self.column(column)[row]).collect()
    }

    /// A copy of some rows.
    pub fn select(&self, rows: &[usize]) -> Self {
        let values = (0..self.count).flat_map(|column| rows.iter().map(move |&row| self.column(column)[row]));
        Self { rows: rows.len(), count: self.count, values: values.collect() }
    }
}
