// What every kernel is given, and how it reports. The host puts `real` and its constants in front,
// and generates `Batch` from the same list of fields that it fills.

@group(0) @binding(0) var<uniform> batch: Batch;
// What is the same along each row of the sweep, row after row; then what differs at every point.
@group(0) @binding(1) var<storage, read> uploaded: array<real>;
// What is the same in every row, one whole row after another; then any constants.
@group(0) @binding(2) var<storage, read> tabulated: array<real>;
// Statistic after statistic, so that neighbouring invocations write neighbouring numbers.
@group(0) @binding(3) var<storage, read_write> results: array<real>;
// Kernel after kernel, where several work on one batch.
@group(0) @binding(4) var<storage, read_write> marks: array<u32>;

var<private> point: u32;
var<private> row_start: u32;
var<private> column: u32;

fn locate(index: u32) {
    let place = batch.first_column + index;
    point = index;
    row_start = place / batch.row_length * batch.values_per_row;
    column = place % batch.row_length;
}

fn by_row(index: u32) -> real {
    return uploaded[row_start + index];
}

fn by_column(index: u32) -> real {
    return tabulated[index * batch.row_length + column];
}

fn by_point(index: u32) -> real {
    return uploaded[batch.points_start + index * batch.points + point];
}

fn report(index: u32, value: real) {
    results[(batch.first_result + index) * batch.points + point] = value;
}

// Written last, so that the host can tell finished work from aborted or stale work.
fn sign_off() {
    marks[batch.kernel * batch.points + point] = 2u * batch.stamp + u32(doubtful);
}
