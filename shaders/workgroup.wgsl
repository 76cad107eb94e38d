// Larger models: a team of lanes for each point, and as many teams to a workgroup as its memory holds. All go through the
// plan's steps together, and a team shares the work of each. The plan is data, so the shader compiles in the same time
// for any model. The host generates `operate`, and leaves `propagate` and `hunt` empty where a plan has no use for them.

// Tables, and then the steps that point to them.
@group(0) @binding(5) var<storage, read> program: array<u32>;
// The values of each point's plan. Those of a workgroup's points lie side by side, cell after cell.
// On Vulkan, a barrier shows one lane's writes to the others only if the buffer is coherent.
@coherent @group(0) @binding(6) var<storage, read_write> cells: array<real>;
// The workgroups that need another dispatch.
@group(0) @binding(7) var<storage, read_write> unfinished: atomic<u32>;

var<private> team: u32;
// The place in the team.
var<private> lane: u32;
var<private> first_cell: u32;
var<workgroup> team_doubts: array<atomic<u32>, TEAMS>;
// What all lanes must agree on before they branch.
var<workgroup> agreed: atomic<u32>;

struct Step {
    kind: u32,
    table: u32,
    a: u32,
    b: u32,
    // The cell with the rounds that the innermost loop has left, or ABSENT outside loops.
    rounds: u32,
    iterations: u32,
}

fn step_at(number: u32) -> Step {
    let at = batch.first_word + WORDS_PER_STEP * number;
    return Step(program[at], program[at + 1u], program[at + 2u], program[at + 3u], program[at + 4u], program[at + 5u]);
}

fn cell(at: u32) -> real {
    return cells[first_cell + at * TEAMS];
}

fn store(at: u32, value: real) {
    cells[first_cell + at * TEAMS] = value;
}

fn synchronise() {
    storageBarrier();
    workgroupBarrier();
}

fn doubt_the_point() {
    atomicStore(&team_doubts[team], 1u);
}

fn is_point_doubtful() -> bool {
    return atomicLoad(&team_doubts[team]) == 1u;
}

// Each entry is a cell, a table and an index into that.
fn load(table: u32, count: u32) {
    for (var i = lane; i < count; i += TEAM) {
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
    for (var i = lane; i < count; i += TEAM) {
        let entry = table + 5u * i;
        let a = cell(program[entry + 2u]);
        let b = cell(program[entry + 3u]);
        let c = cell(program[entry + 4u]);
        store(program[entry + 1u], operate(program[entry], a, b, c));
    }
}

// Each entry is a statistic, and its cell.
fn publish(table: u32, count: u32) {
    for (var i = lane; i < count; i += TEAM) {
        report(program[table + 2u * i], cell(program[table + 2u * i + 1u]));
    }
}

// Does steps from this one on, until the dispatch has had its share of time. Returns the next.
fn run_from(first: u32, has_point: bool) -> u32 {
    var next = first;
    var iterations = 0u;
    // The system whose matrix is in workgroup memory.
    var resident = ABSENT;
    while next < batch.steps {
        let it = step_at(next);
        iterations += it.iterations;
        if iterations > batch.most_iterations {
            break;
        }
        next++;
        switch it.kind {
            case LOAD: { load(it.table, it.a); }
            case EVALUATE: { evaluate(it.table, it.a); }
            case CONTRACT: { contract(it.table, it.a); }
            case FACTOR: {
                factor(system_at(it.table), it.a, it.b, resident == it.table);
                resident = it.table;
            }
            case SOLVE: {
                solve(system_at(it.table), it.a, resident == it.table);
                resident = it.table;
            }
            case PROPAGATE: { propagate(it.table, it.a); }
            case HUNT: { hunt(it); }
            case ENTER: { enter(it); }
            case REPEAT: { next = select(next, it.table, goes_on(it)); }
            default: { publish(it.table, select(0u, it.a, has_point)); }
        }
        if doubtful && is_going(it) {
            doubt_the_point();
        }
        doubtful = false;
        synchronise();
    }
    // A driver that cuts long loops short ends this one for neither reason.
    if next < batch.steps && iterations <= batch.most_iterations {
        doubt_the_point();
    }
    return next;
}

@compute @workgroup_size(TEAM * TEAMS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) index: u32) {
    team = index % TEAMS;
    lane = index / TEAMS;
    first_cell = group.x * TEAMS * batch.cells_per_point + team;
    // A team beyond the last point must still meet the barriers, and so does that one again.
    let has_point = group.x * TEAMS + team < batch.points;
    locate(min(group.x * TEAMS + team, batch.points - 1u));

    // If the first dispatch was lost, the cells are still those of another batch or kernel. An f32 holds 24 bits.
    let owner = real((4u * batch.stamp + batch.kernel) & 0xffffffu);
    let resumes = batch.dispatch > 0u && cell(OWNER) == owner;
    if lane == 0u {
        atomicStore(&team_doubts[team], u32(resumes && cell(DOUBT) != 0.0));
    }
    if index == 0u {
        atomicStore(&agreed, select(0u, u32(f32(cell(NEXT_STEP))), resumes));
    }
    let next = run_from(workgroupUniformLoad(&agreed), has_point);
    synchronise();

    if lane == 0u {
        doubtful = is_point_doubtful();
        store(DOUBT, truth(doubtful));
        store(NEXT_STEP, real(next));
        store(OWNER, owner);
        if has_point && next == batch.steps {
            sign_off();
        }
    }
    if index == 0u && next < batch.steps {
        atomicAdd(&unfinished, 1u);
    }
}
