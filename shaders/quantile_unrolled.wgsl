// For a system of `propagate_unrolled.wgsl` that ends in its last state. Each trial is a whole propagation, since an
// invocation has no room to keep the squares.

fn quantile_N(share: real, mean: real) -> real {
    var hunt = begin_hunt(share, mean, fastest_decay_N());
    for (var trial = 0u; (trial < MOST_TRIALS) & !hunt.is_over & !doubtful; trial++) {
        propagate_N(hunt.time);
        hunt = observed(hunt, vector_N[COMPONENTS_N - 1u], left_N(), density_N());
    }
    check(hunt.is_over);
    return hunt.time;
}
