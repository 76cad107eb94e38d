//! Spots a row of totals or averages in a points file, which would otherwise pass for one more point.
//!
//! A word alone proves little, since a sample may be called "total" or "mean". Nor do the numbers alone: 0, 1, 2, 3
//! ends in its own sum. So a row is refused on two signs, and only warned of on one.

/// What spreadsheets and people call such a row, in lower case.
const TOTAL_WORDS: [&str; 18] = [
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "sums",
    "σ",
    "∑",
    "summe",
    "gesamt",
    "ergebnis",
    "somme",
    "suma",
    "totale",
    "totaal",
    "итого",
    "合計",
    "合计",
];
const AVERAGE_WORDS: [&str; 7] = ["mean", "average", "avg", "mittelwert", "moyenne", "media", "平均"];

/// A total is often shown to three digits, and an average to two.
const AS_PRINTED: f64 = 5e-3;
const AS_AVERAGED: f64 = 5e-2;
/// Without a word to go by, a total must be as good as exact, and of at least this many rows.
const AS_COMPUTED: f64 = 1e-9;
const LEAST_UNLABELLED_TERMS: f64 = 3.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Label {
    Total,
    Average,
    Other,
}

impl Label {
    /// From the cells of a row that hold no parameter.
    pub fn of<T: AsRef<str>>(cells: impl Iterator<Item = T>) -> Self {
        for cell in cells {
            let without_remark = cell.as_ref().split('(').next().unwrap_or_default();
            let word = without_remark.trim_end_matches([':', '.', ' ']).to_lowercase();
            if TOTAL_WORDS.contains(&word.as_str()) {
                return Self::Total;
            } else if AVERAGE_WORDS.contains(&word.as_str()) {
                return Self::Average;
            }
        }
        Self::Other
    }
}

/// What to make of the row on a line of the file.
pub enum Finding {
    Totals(u64),
    /// Its numbers alone say so.
    Sum(u64),
    /// Its label alone says so.
    Labelled(u64),
}

#[derive(Clone, Default)]
struct Sums {
    by_column: Vec<f64>,
    rows: f64,
}

impl Sums {
    fn add(&mut self, row: &[f64], sign: f64) {
        self.by_column.resize(row.len(), 0.0);
        for (sum, value) in self.by_column.iter_mut().zip(row) {
            *sum += sign * value;
        }
        self.rows += sign;
    }

    fn without(&self, row: &[f64]) -> Self {
        let mut others = self.clone();
        others.add(row, -1.0);
        others
    }

    /// Whether a labelled row has the sum of these rows in some column, or their average in all.
    fn are_summarised_by(&self, row: &Row) -> bool {
        let mut pairs = row.values.iter().zip(&self.by_column);
        self.rows >= 2.0
            && match row.label {
                Label::Total => pairs.any(|(&value, &sum)| sum != 0.0 && agree(value, sum, AS_PRINTED)),
                Label::Average => pairs.all(|(&value, &sum)| agree(value, sum / self.rows, AS_AVERAGED)),
                Label::Other => false,
            }
    }
}

fn agree(value: f64, exact: f64, tolerance: f64) -> bool {
    (value - exact).abs() <= tolerance * exact.abs()
}

#[derive(Clone)]
struct Row {
    line: u64,
    label: Label,
    values: Vec<f64>,
}

/// Watches the rows go by.
#[derive(Default)]
pub struct Totals {
    sums: Sums,
    /// The first row with such a word, and the sums of those above it.
    first_labelled: Option<(Row, Sums)>,
    last: Option<Row>,
}

impl Totals {
    pub fn add(&mut self, line: u64, label: Label, values: &[f64]) {
        let row = self.last.get_or_insert(Row { line, label, values: Vec::new() });
        row.line = line;
        row.label = label;
        values.clone_into(&mut row.values);
        if label != Label::Other && self.first_labelled.is_none() {
            self.first_labelled = Some((row.clone(), self.sums.clone()));
        }
        self.sums.add(values, 1.0);
    }

    pub fn finding(&self) -> Option<Finding> {
        if let Some((row, above)) = &self.first_labelled
            && (above.are_summarised_by(row) || self.sums.without(&row.values).are_summarised_by(row))
        {
            return Some(Finding::Totals(row.line));
        }
        let last = self.last.as_ref()?;
        let above = self.sums.without(&last.values);
        if above.are_summarised_by(last) {
            return Some(Finding::Totals(last.line));
        } else if last.label != Label::Other && above.rows >= 1.0 {
            return Some(Finding::Labelled(last.line));
        }
        let is_sum = last.values.iter().zip(&above.by_column).all(|(&value, &sum)| agree(value, sum, AS_COMPUTED));
        let is_telling = above.rows >= LEAST_UNLABELLED_TERMS && last.values.iter().any(|&value| value != 0.0);
        (is_sum && is_telling).then_some(Finding::Sum(last.line))
    }
}
