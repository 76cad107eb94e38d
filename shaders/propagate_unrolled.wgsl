// Moves a small system on in time, within one invocation. The host repeats this file for each system, with its number
// in place of `_N`. It also generates the functions that are called here, which leave out every zero of the matrix and
// index the arrays by constants alone, so that those stay in registers.

// The couplings, the decay rates and the initial values.
var<private> operands_N: array<real, OPERANDS_N>;
// The same couplings, and then the shifted diagonal, over one part of the time.
var<private> rates_N: array<real, RATES_N>;
var<private> matrix_N: array<real, ENTRIES_N>;
var<private> vector_N: array<real, COMPONENTS_N>;

fn propagate_N(time: real) {
    let fastest = fastest_decay_N();
    let squarings = squarings_for(fastest * time, COMPONENTS_N);
    begin_N(fastest, time, power_of_two(-i32(squarings)));
    // Horner's rule, times the factorial of the highest power. Normalising takes that out again.
    var coefficient = real(1);
    for (var power = SERIES_TERMS; power > 0u; power--) {
        coefficient *= real(power);
        add_term_N(coefficient);
    }
    normalise_N();
    for (var done = 0u; done < squarings; done++) {
        square_N();
        normalise_N();
    }
    apply_N();
}
