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

    /// Fills `out` from a column, starting at a row.
    pub fn copy_from(&self, column: usize, first: usize, out: &mut [f64]) {
        out.copy_from_slice(&self.column(column)[first..][..out.len()]);
    }

    pub fn row(&self, row: usize) -> Vec<f64> {
        (0..self.count).map(|column| self.column(column)[row]).collect()
    }

    /// The reverse of [`Self::select`]: puts the rows of `part` in these places.
    pub fn scatter(&mut self, part: &Self, rows: &[usize]) {
        assert_eq!((part.count, part.rows), (self.count, rows.len()));
        for column in 0..self.count {
            let target = self.column_mut(column);
            for (&row, &value) in rows.iter().zip(part.column(column)) {
                target[row] = value;
            }
        }
    }

    /// A copy of some rows.
    pub fn select(&self, rows: &[usize]) -> Self {
        let mut values = Vec::with_capacity(self.count * rows.len());
        for column in (0..self.count).map(|index| self.column(index)) {
            values.extend(rows.iter().map(|&row| column[row]));
        }
        Self { rows: rows.len(), count: self.count, values }
    }
}

/// Whether any is set. Folding without an early exit vectorises, and is many times quicker than `contains`.
pub fn any(flags: &[bool]) -> bool {
    bytemuck::cast_slice::<bool, u8>(flags).iter().fold(0, |any, flag| any | flag) != 0
}

/// Asks for a long column's memory in pages of megabytes. Faulting in small ones takes longer than a kernel does.
#[cfg(target_os = "linux")]
pub fn prefer_huge_pages(column: &mut Vec<f64>) {
    use nix::sys::mman::{MmapAdvise, madvise};

    const HUGE_PAGE: usize = 2 << 20;
    let room = column.spare_capacity_mut();
    let skipped = room.as_ptr().align_offset(HUGE_PAGE).min(room.len());
    let aligned = &mut room[skipped..];
    let bytes = size_of_val(aligned) / HUGE_PAGE * HUGE_PAGE;
    // SAFETY: the range lies within the column's own memory, and this advice changes neither contents nor access.
    #[allow(unsafe_code)]
    let _only_advice = unsafe { madvise(std::ptr::NonNull::from(aligned).cast(), bytes, MmapAdvise::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
pub fn prefer_huge_pages(_: &mut Vec<f64>) {}
