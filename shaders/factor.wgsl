// Batched LU of Γ − R without subtraction (Grassmann, Taksar and Heyman), sparse or dense.
//
// The entries are the rates from row to column, with each state's leak on the diagonal. Eliminating a state sends
// what flowed into it onward. Its pivot is the sum of what is left in its row, whose reciprocal replaces the leak.
//
// A team's lanes form a tile, TILE_WIDTH across, which moves over the entries that change.

struct Elimination {
    // The entry of the state's leak. The rates to later states follow it, and are so many together.
    diagonal: u32,
    width: u32,
    // The table of the later states that lead to it. Each has its row, the entry of that rate, and its own diagonal.
    sources: u32,
    height: u32,
}

fn elimination_of(system: System, state: u32) -> Elimination {
    let at = system.eliminations + 4u * state;
    return Elimination(program[at], program[at + 1u], program[at + 2u], program[at + 3u]);
}

// One row of the tile shares the terms, and then every lane adds up those few parts.
fn pivot_of(system: System, it: Elimination) -> real {
    if lane < TILE_WIDTH {
        var part = real(0);
        for (var j = lane; j < it.width; j += TILE_WIDTH) {
            part += entry(system, it.diagonal + j);
        }
        set_component(lane, part);
    }
    workgroupBarrier();
    var pivot = real(0);
    for (var part = 0u; part < TILE_WIDTH; part++) {
        pivot += component(part);
    }
    return pivot;
}

fn send_onward(system: System, state: u32, it: Elimination, inverse_pivot: real) {
    // Where a state leads to all later ones, so do its sources, and no entry needs looking up.
    let is_dense = state + it.width == system.size;
    for (var i = lane / TILE_WIDTH; i < it.height; i += TEAM / TILE_WIDTH) {
        let row = program[it.sources + 3u * i];
        let inward = program[it.sources + 3u * i + 1u];
        let own_leak = program[it.sources + 3u * i + 2u];
        let multiplier = entry(system, inward) * inverse_pivot;
        for (var j = lane % TILE_WIDTH; j < it.width; j += TILE_WIDTH) {
            var at = inward + j;
            if !is_dense {
                at = program[system.places + row * system.size + program[system.columns + it.diagonal + j]];
            }
            // A way back to the same state changes nothing, and the leak goes to the row's own leak.
            if at != own_leak {
                at = select(at, own_leak, j == 0u);
                set_entry(system, at, entry(system, at) + multiplier * entry(system, it.diagonal + j));
            }
        }
    }
}

fn factor(system: System, first: u32, end: u32, is_resident: bool) {
    if first == 0u {
        for (var at = lane; at < system.count; at += TEAM) {
            set_entry(system, at, cell(program[system.given + at]));
        }
    } else if !is_resident {
        fetch(system);
    }
    meet();
    for (var state = first; state < end; state++) {
        let it = elimination_of(system, state);
        let pivot = pivot_of(system, it);
        let inverse_pivot = divide(real(1), pivot);
        send_onward(system, state, it, inverse_pivot);
        meet();
        if lane == 0u {
            set_entry(system, it.diagonal, inverse_pivot);
            store(system.pivots + state, pivot);
        }
    }
    meet();
    put_away(system);
}
