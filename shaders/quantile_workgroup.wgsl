// For a system of `propagate_workgroup.wgsl` that ends in its last state. The host puts a propagation between the two
// phases, and repeats that and the second. The hunt waits in cells meanwhile, starting with its time and its verdict.

fn hunt_in(first: u32) -> Hunt {
    return Hunt(cell(first), cell(first + 1u) == FOUND, cell(first + 2u), cell(first + 3u), cell(first + 4u), cell(first + 5u));
}

fn keep_hunt(first: u32, hunt: Hunt) {
    store(first, hunt.time);
    store(first + 1u, select(real(0), FOUND, hunt.is_over));
    store(first + 2u, hunt.share);
    store(first + 3u, hunt.hazard);
    store(first + 4u, hunt.too_early);
    store(first + 5u, hunt.too_late);
}

fn after_trial(it: Propagation) -> Hunt {
    let last = it.size - 1u;
    var left = real(0);
    var density = real(0);
    for (var row = 0u; row < last; row++) {
        left += cell(it.vector + row);
        // Couplings are in the order of their columns.
        let end = program[it.rows + 3u * row + 3u];
        if end > program[it.rows + 3u * row] && program[it.columns + end - 1u] == last {
            density += cell(it.vector + row) * cell(it.couplings + end - 1u);
        }
    }
    return observed(hunt_in(it.time), cell(it.vector + last), left, density);
}

// In the first phase, `a` and `b` are the cells of the share and of the mean. In the second they are ABSENT.
fn hunt(step: Step) {
    let it = propagation_at(step.table);
    if lane > 0u || !is_going(step) {
        return;
    }
    if step.a == ABSENT {
        keep_hunt(it.time, after_trial(it));
    } else {
        keep_hunt(it.time, begin_hunt(cell(step.a), cell(step.b), fastest_decay(it)));
    }
}
