// Moves a larger system on in time. The lanes of a team share the entries of each product, and each term of the
// series and each squaring is a step of its own, so that no dispatch runs for long.

struct Propagation {
    size: u32,
    // Cells.
    couplings: u32,
    decay: u32,
    initial: u32,
    time: u32,
    // The first of three: the fastest decay rate, the part of the time that the series covers, and the squarings.
    notes: u32,
    matrix: u32,
    product: u32,
    vector: u32,
    // Tables. Each row has its first coupling, and the start and the end of its layer. Each coupling has its column.
    rows: u32,
    columns: u32,
}

fn propagation_at(table: u32) -> Propagation {
    return Propagation(
        program[table], program[table + 1u], program[table + 2u], program[table + 3u], program[table + 4u],
        program[table + 5u], program[table + 6u], program[table + 7u], program[table + 8u], program[table + 9u],
        program[table + 10u],
    );
}

fn fastest_decay(it: Propagation) -> real {
    var fastest = real(0);
    for (var row = 0u; row < it.size; row++) {
        fastest = max(fastest, cell(it.decay + row));
    }
    return fastest;
}

fn begin_series(it: Propagation) {
    let fastest = fastest_decay(it);
    let squarings = squarings_for(fastest * cell(it.time), it.size);
    if lane == 0u {
        store(it.notes, fastest);
        store(it.notes + 1u, power_of_two(-i32(squarings)));
        store(it.notes + 2u, real(squarings));
    }
    for (var entry = lane; entry < it.size * it.size; entry += TEAM) {
        store(it.matrix + entry, truth(entry / it.size == entry % it.size));
    }
}

// One turn of Horner's rule. The last is normalised.
fn add_term(it: Propagation, power: u32) {
    let share = quotient(cell(it.notes + 1u), real(power));
    for (var entry = lane; entry < it.size * it.size; entry += TEAM) {
        let row = entry / it.size;
        let column = entry % it.size;
        var sum = (cell(it.notes) - cell(it.decay + row)) * cell(it.matrix + entry);
        for (var at = program[it.rows + 3u * row]; at < program[it.rows + 3u * row + 3u]; at++) {
            sum += cell(it.couplings + at) * cell(it.matrix + program[it.columns + at] * it.size + column);
        }
        store(it.product + entry, sum * cell(it.time) * share + truth(row == column));
    }
    keep_product(it, it.size, power == 1u);
}

// A point that needs fewer squarings still meets the barriers, but has no rows.
fn square(it: Propagation, done: u32) {
    let rows = select(0u, it.size, real(done) < cell(it.notes + 2u));
    for (var entry = lane; entry < rows * it.size; entry += TEAM) {
        let row = entry / it.size;
        let column = entry % it.size;
        var sum = real(0);
        // Nothing leads to an earlier layer.
        for (var k = program[it.rows + 3u * row + 1u]; k < program[it.rows + 3u * column + 2u]; k++) {
            sum += cell(it.matrix + row * it.size + k) * cell(it.matrix + k * it.size + column);
        }
        store(it.product + entry, sum);
    }
    keep_product(it, rows, true);
}

// Until the end, the vector's cells are free for each row's scale.
fn keep_product(it: Propagation, rows: u32, normalises: bool) {
    synchronise();
    for (var row = lane; row < rows; row += TEAM) {
        var total = real(0);
        for (var column = program[it.rows + 3u * row + 1u]; column < program[it.rows + 3u * row + 2u]; column++) {
            total += cell(it.product + row * it.size + column);
        }
        store(it.vector + row, select(real(1), divide(real(1), total), normalises));
    }
    synchronise();
    for (var entry = lane; entry < rows * it.size; entry += TEAM) {
        store(it.matrix + entry, cell(it.product + entry) * cell(it.vector + entry / it.size));
    }
}

fn apply(it: Propagation) {
    for (var column = lane; column < it.size; column += TEAM) {
        var sum = real(0);
        for (var row = 0u; row < it.size; row++) {
            sum += cell(it.initial + row) * cell(it.matrix + row * it.size + column);
        }
        store(it.vector + column, sum);
    }
}

// The host lists the phases in order: the start, the terms from the highest, the squarings, and the end.
fn propagate(table: u32, phase: u32) {
    let it = propagation_at(table);
    if phase == 0u {
        begin_series(it);
    } else if phase <= SERIES_TERMS {
        add_term(it, SERIES_TERMS + 1u - phase);
    } else if phase <= SERIES_TERMS + MOST_SQUARINGS {
        square(it, phase - SERIES_TERMS - 1u);
    } else {
        apply(it);
    }
}
