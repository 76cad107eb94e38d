enable wgpu_f64;

alias real = f64;

const LEAST_DIVISOR: real = 1e-290;
const LARGEST_EXPONENT: real = 340.0;
// Beyond this, reducing an angle leaves too few digits.
const LARGEST_ANGLE: real = 1e6;
// A relative step of Newton's whose square is a few roundings.
const LAST_CORRECTION: real = 6e-8;

// Most devices fail every comparison with NaN, and need no test. WGSL cannot read an f64's bits, but NaN stays NaN in f32.
fn is_number(x: real) -> bool {
    return !READS_BITS || (bitcast<u32>(f32(x)) & 0x7fffffffu) <= 0x7f800000u;
}

// The series are cut where their terms drop below this precision.

// (exp(r) - 1 - r) / r², for |r| up to log(2) / 2.
fn exp_series(r: real) -> real {
    let tail = 1.0 / 40320.0 + r * (1.0 / 362880.0 + r * (1.0 / 3628800.0 + r * (1.0 / 39916800.0
        + r * (1.0 / 479001600.0 + r * (1.0 / 6227020800.0)))));
    return 1.0 / 2.0 + r * (1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0
        + r * (1.0 / 5040.0 + r * tail)))));
}

// (atanh(s) / s - 1) / z, for z = s² up to 0.03.
fn atanh_series(z: real) -> real {
    let tail = 1.0 / 13.0 + z * (1.0 / 15.0 + z * (1.0 / 17.0 + z * (1.0 / 19.0 + z * (1.0 / 21.0))));
    return 1.0 / 3.0 + z * (1.0 / 5.0 + z * (1.0 / 7.0 + z * (1.0 / 9.0 + z * (1.0 / 11.0 + z * tail))));
}

// (sin(r) / r - 1) / z, for z = -r² and |r| up to pi / 2.
fn sin_series(z: real) -> real {
    let tail = 1.0 / 6227020800.0 + z * (1.0 / 1307674368000.0 + z * (1.0 / 355687428096000.0
        + z * (1.0 / 121645100408832000.0 + z * (1.0 / 51090942171709440000.0))));
    return 1.0 / 6.0 + z * (1.0 / 120.0 + z * (1.0 / 5040.0 + z * (1.0 / 362880.0 + z * (1.0 / 39916800.0
        + z * tail))));
}
