// Where a team keeps a linear system while it factors or solves: in workgroup memory, unless the matrix is too large
// for that. Between those times the factors wait in cells, since systems take turns and dispatches end.

struct System {
    size: u32,
    // How many entries the factors have.
    count: u32,
    // The first cells of those, and of the pivots.
    entries: u32,
    pivots: u32,
    // Tables, by entry: the cell that it starts from, and its column.
    given: u32,
    columns: u32,
    // By row and column, the entry.
    places: u32,
    // By state, what eliminating it takes.
    eliminations: u32,
}

fn system_at(at: u32) -> System {
    return System(
        program[at], program[at + 1u], program[at + 2u], program[at + 3u],
        program[at + 4u], program[at + 5u], program[at + 6u], program[at + 7u],
    );
}

var<workgroup> matrices: array<real, TEAMS * MATRIX_ROOM>;
// A right-hand side, or the parts of a pivot.
var<workgroup> vectors: array<real, TEAMS * VECTOR_ROOM>;

fn fits(system: System) -> bool {
    return EVERY_MATRIX_FITS || system.count <= MATRIX_ROOM;
}

fn entry(system: System, at: u32) -> real {
    if fits(system) {
        return matrices[at * TEAMS + team];
    }
    return cell(system.entries + at);
}

fn set_entry(system: System, at: u32, value: real) {
    if fits(system) {
        matrices[at * TEAMS + team] = value;
    } else {
        store(system.entries + at, value);
    }
}

fn component(at: u32) -> real {
    return vectors[at * TEAMS + team];
}

fn set_component(at: u32, value: real) {
    vectors[at * TEAMS + team] = value;
}

// Shows each lane the entries and components that the others have set.
fn meet() {
    if !EVERY_MATRIX_FITS {
        storageBarrier();
    }
    workgroupBarrier();
}

fn fetch(system: System) {
    for (var at = lane; fits(system) && at < system.count; at += TEAM) {
        set_entry(system, at, cell(system.entries + at));
    }
}

fn put_away(system: System) {
    for (var at = lane; fits(system) && at < system.count; at += TEAM) {
        store(system.entries + at, entry(system, at));
    }
}
