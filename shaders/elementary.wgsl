// Elementary functions with small relative errors. WGSL has none for f64, and its f32 ones promise only
// absolute errors near their zeros. An argument out of range marks the point, which the host then computes.

// log(2) in two parts; the first is short enough for its multiples to be exact.
const LN2_HIGH: real = 0.693359375;
const LN2_LOW: real = -2.1219444005469058e-4;
const PI: real = 3.141592653589793;

fn power_of_two(exponent: i32) -> real {
    return real(bitcast<f32>(u32(exponent + 127) << 23u));
}

fn small_expm1(r: real) -> real {
    return r + r * r * exp_series(r);
}

fn exponential(argument: real) -> real {
    require_at_most(abs(argument), LARGEST_EXPONENT);
    let x = clamp(argument, -LARGEST_EXPONENT, LARGEST_EXPONENT);
    let k = i32(round(f32(x) * 1.442695));
    let r = (x - real(k) * LN2_HIGH) - real(k) * LN2_LOW;
    // In factors that an f32 can hold.
    let quarter = power_of_two(k / 4);
    return (1.0 + small_expm1(r)) * (quarter * quarter) * (quarter * power_of_two(k - 3 * (k / 4)));
}

fn exponential_less_one(x: real) -> real {
    return select(exponential(x) - 1.0, small_expm1(clamp(x, real(-1), real(1))), abs(x) < 0.34);
}

// log((1 + s) / (1 - s))
fn twice_atanh(s: real) -> real {
    return 2.0 * (s + s * s * s * atanh_series(s * s));
}

fn logarithm(argument: real) -> real {
    require_at_most(real(1e-36), argument);
    require_at_most(argument, real(1e36));
    let x = clamp(argument, real(1e-36), real(1e36));
    let k = i32(bitcast<u32>(f32(x) * 1.4142135) >> 23u) - 127;
    let fraction = x * power_of_two(-k);
    return real(k) * LN2_HIGH + (twice_atanh(quotient(fraction - 1.0, fraction + 1.0)) + real(k) * LN2_LOW);
}

fn logarithm_of_one_plus(x: real) -> real {
    let small = clamp(x, real(-0.5), real(0.5));
    return select(logarithm(1.0 + x), twice_atanh(quotient(small, 2.0 + small)), abs(x) < 0.29);
}

fn decimal_logarithm(x: real) -> real {
    return logarithm(x) * 0.4342944819032518;
}

fn power(base: real, exponent: real) -> real {
    return exponential(exponent * logarithm(base));
}

fn sine(argument: real) -> real {
    require_at_most(abs(argument), LARGEST_ANGLE);
    let x = clamp(argument, -LARGEST_ANGLE, LARGEST_ANGLE);
    let half_turns = floor(x * (1.0 / PI) + 0.5);
    let r = x - half_turns * PI;
    let reduced = r - r * r * r * sin_series(-r * r);
    return select(reduced, -reduced, (i32(f32(half_turns)) & 1) == 1);
}

fn cosine(x: real) -> real {
    return sine(x + 0.5 * PI);
}

fn hyperbolic_sine(x: real) -> real {
    return 0.5 * (exponential_less_one(x) - exponential_less_one(-x));
}

fn hyperbolic_cosine(x: real) -> real {
    return 0.5 * (exponential(x) + exponential(-x));
}

fn hyperbolic_tangent(x: real) -> real {
    let grown = exponential_less_one(2.0 * clamp(x, real(-30), real(30)));
    return quotient(grown, grown + 2.0);
}

fn floored_remainder(dividend: real, divisor: real) -> real {
    return dividend - divisor * floor(divide(dividend, divisor));
}
