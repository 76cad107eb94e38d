// Division, roots and comparisons that can be relied on. Vulkan promises f64 quotients and roots only the digits of f32,
// and lets a driver assume that NaN never occurs. The host probes each device, and puts in front whether it `REFINES`
// those and `READS_BITS` to find NaN.

// So trouble is reported here, and not through NaN or infinity.
var<private> doubtful: bool;

fn check(holds: bool) {
    doubtful = doubtful | !holds;
}

fn is_at_most(less: real, more: real) -> bool {
    return less <= more;
}

// The difference is a number only if both are. A compiler would share tests of each, and keep them in registers meanwhile.
fn require_at_most(less: real, more: real) {
    check(is_at_most(less, more) & is_number(more - less));
}

fn native_quotient(dividend: real, divisor: real) -> real {
    return dividend / divisor;
}

fn native_root(x: real) -> real {
    return sqrt(x);
}

// Each step of Newton's doubles the digits.
fn quotient(dividend: real, divisor: real) -> real {
    if !REFINES {
        return native_quotient(dividend, divisor);
    }
    let rough = native_quotient(real(1), divisor);
    let inverse = fma(fma(-divisor, rough, real(1)), rough, rough);
    let near = dividend * inverse;
    return fma(fma(-divisor, near, dividend), inverse, near);
}

fn root(x: real) -> real {
    let rough = native_root(x);
    if !REFINES {
        return rough;
    }
    let slope = native_quotient(real(0.5), max(rough, LEAST_DIVISOR));
    let near = fma(fma(-rough, rough, x), slope, rough);
    return fma(fma(-near, near, x), slope, near);
}

fn divide(dividend: real, divisor: real) -> real {
    let is_safe = abs(divisor) >= LEAST_DIVISOR;
    check(is_safe & is_number(divisor));
    return quotient(dividend, select(real(1), divisor, is_safe));
}

fn square_root(x: real) -> real {
    check(((x == 0.0) | (x >= LEAST_DIVISOR)) & is_number(x));
    return root(abs(x));
}

// Hides a literal from the WGSL front end, which refuses a constant expression that overflows.
fn literal(value: real) -> real {
    return value;
}

fn truth(holds: bool) -> real {
    return select(real(0), real(1), holds);
}
