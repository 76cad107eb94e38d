// Searches in a workgroup. Its teams repeat the steps of a round until all have ended. One that has ended before the
// others keeps its state, and whatever else it computes counts for nothing.

fn is_going(it: Step) -> bool {
    return it.rounds == ABSENT || cell(it.rounds) != 0.0;
}

// Gives the loop whose rounds are in the cell `a` so many as `b`.
fn enter(it: Step) {
    if lane == 0u {
        store(it.a, select(real(0), real(it.b), is_going(it)));
    }
}

// Ends a round, whose verdict is in the cell `a`. Returns whether any team needs another.
fn goes_on(it: Step) -> bool {
    if lane == 0u {
        atomicStore(&agreed, 0u);
    }
    workgroupBarrier();
    if lane == 0u && is_going(it) {
        let verdict = cell(it.a);
        let left = cell(it.rounds) - 1.0;
        if verdict == 0.0 && left > 0.0 && !is_point_doubtful() {
            store(it.rounds, left);
            atomicStore(&agreed, 1u);
        } else {
            store(it.rounds, real(0));
            if verdict != FOUND {
                doubt_the_point();
            }
        }
    }
    return workgroupUniformLoad(&agreed) == 1u;
}
