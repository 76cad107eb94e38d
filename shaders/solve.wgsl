// Solves with a factored system. The multipliers are stored unscaled, so the sweep down, the sweep up and their
// transposes all have one form: a finished component, over its pivot, is passed along its column or its row.

// The table has the first cell of the solution, the table of the right-hand side's cells, and the range of the turns.
// Each turn is a state, its diagonal, and the range of the pairs of a component and an entry that it is passed to.
fn solve(system: System, table: u32, is_resident: bool) {
    let solution = program[table];
    let given = program[table + 1u];
    let end_of_turns = program[table + 3u];
    if !is_resident {
        fetch(system);
    }
    for (var state = lane; state < system.size; state += TEAM) {
        set_component(state, cell(program[given + state]));
    }
    workgroupBarrier();
    for (var turn = program[table + 2u]; turn < end_of_turns; turn += 4u) {
        let passed = component(program[turn]) * entry(system, program[turn + 1u]);
        let end = program[turn + 3u];
        for (var pair = program[turn + 2u] + 2u * lane; pair < end; pair += 2u * TEAM) {
            let receiver = program[pair];
            set_component(receiver, component(receiver) + entry(system, program[pair + 1u]) * passed);
        }
        workgroupBarrier();
    }
    for (var state = lane; state < system.size; state += TEAM) {
        store(solution + state, component(state) * entry(system, elimination_of(system, state).diagonal));
    }
}
