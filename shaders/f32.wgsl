alias real = f32;

const LEAST_DIVISOR: real = 1e-30;
const LARGEST_EXPONENT: real = 80.0;
// Beyond this, reducing an angle leaves too few digits.
const LARGEST_ANGLE: real = 1e3;
// A relative step of Newton's whose square is a few roundings.
const LAST_CORRECTION: real = 1e-3;

// By the bits, since fast-math compilers fold comparisons that only NaN would fail.
fn is_number(x: real) -> bool {
    return (bitcast<u32>(x) & 0x7f800000u) != 0x7f800000u;
}

// The series are cut where their terms drop below this precision.

// (exp(r) - 1 - r) / r², for |r| up to log(2) / 2.
fn exp_series(r: real) -> real {
    return 1.0 / 2.0 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0 + r * (1.0 / 5040.0)))));
}

// (atanh(s) / s - 1) / z, for z = s² up to 0.03.
fn atanh_series(z: real) -> real {
    return 1.0 / 3.0 + z * (1.0 / 5.0 + z * (1.0 / 7.0 + z * (1.0 / 9.0)));
}

// (sin(r) / r - 1) / z, for z = -r² and |r| up to pi / 2.
fn sin_series(z: real) -> real {
    return 1.0 / 6.0 + z * (1.0 / 120.0 + z * (1.0 / 5040.0 + z * (1.0 / 362880.0 + z * (1.0 / 39916800.0
        + z * (1.0 / 6227020800.0)))));
}
