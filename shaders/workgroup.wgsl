// Larger models: one workgroup for each point. Its lanes go through the plan's steps together, and share the work of
// each. The plan is data, so the shader compiles in the same time for any model. The host generates `operate`,
// and leaves `propagate` empty for a plan that has no use for it.

// The steps, four words each, and then the tables that they point to.
@group(0) @binding(5) var<storage, read> program: array<u32>;
// The values of each point's plan, point after point. Each point's first cell remembers doubt between dispatches.
// On Vulkan, a barrier shows one lane's writes to the others only if the buffer is coherent.
@coherent @group(0) @binding(6) var<storage, read_write> cells: array<real>;

var<private> lane: u32;
var<private> first_cell: u32;
var<workgroup> any_doubt: atomic<u32>;

fn cell(at: u32) -> real {
    return cells[first_cell + at];
}

fn store(at: u32, value: real) {
    cells[first_cell + at] = value;
}

fn synchronise() {
    storageBarrier();
    workgroupBarrier();
}

// Each entry is a cell, a table and an index into that.
fn load(table: u32, count: u32) {
    for (var i = lane; i < count; i += LANES) {
        let entry = table + 3u * i;
        let index = program[entry + 2u];
        var value: real;
        switch program[entry + 1u] {
            case BY_ROW: { value = by_row(index); }
            case BY_COLUMN: { value = by_column(index); }
            case BY_POINT: { value = by_point(index); }
            default: { value = tabulated[index]; }
        }
        store(program[entry], value);
    }
}

// Each entry is an operation, the cell of its result, and those of three operands.
fn evaluate(table: u32, count: u32) {
    for (var i = lane; i < count; i += LANES) {
        let entry = table + 5u * i;
        let a = cell(program[entry + 2u]);
        let b = cell(program[entry + 3u]);
        let c = cell(program[entry + 4u]);
        store(program[entry + 1u], operate(program[entry], a, b, c));
    }
}

// Each entry is the cell of a statistic.
fn publish(table: u32, count: u32) {
    for (var i = lane; i < count; i += LANES) {
        report(i, cell(program[table + i]));
    }
}

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) index: u32) {
    locate(group.x);
    lane = index;
    first_cell = group.x * batch.cells_per_point;

    var step = batch.first_step;
    for (; step < batch.last_step; step++) {
        let kind = program[4u * step];
        let table = program[4u * step + 1u];
        let a = program[4u * step + 2u];
        let b = program[4u * step + 3u];
        switch kind {
            case LOAD: { load(table, a); }
            case EVALUATE: { evaluate(table, a); }
            case CONTRACT: { contract(table, a); }
            case FACTOR: { factor(system_at(table), a, b); }
            case SOLVE: { solve(system_at(table), a, b == 1u); }
            case PROPAGATE: { propagate(table, a); }
            default: { publish(table, a); }
        }
        synchronise();
    }

    // A driver that cuts long loops short leaves steps undone.
    check(step == batch.last_step);
    if doubtful {
        atomicStore(&any_doubt, 1u);
    }
    synchronise();
    if lane == 0u {
        doubtful = atomicLoad(&any_doubt) == 1u || (batch.first_step > 0u && cell(0u) != 0.0);
        store(0u, truth(doubtful));
        if batch.last_step == batch.steps {
            sign_off();
        }
    }
}
