//! `exp` and `log` without branches or tables, so that loops over them vectorise.
//!
//! Scalar and SIMD code share these, and so agree on every rate to the last bit. Both are within one ulp.

/// ln 2 in two parts. The first has 21 trailing zero bits, so its multiples are exact.
const LN2_HIGH: f64 = f64::from_bits(0x3fe6_2e42_fee0_0000);
const LN2_LOW: f64 = f64::from_bits(0x3dea_39ef_3579_3c76);
/// Adding this rounds to an integer, which is then found in the low bits.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;

/// 1/2!, 1/3!, ...
const EXP_SERIES: [f64; 12] = {
    let mut series = [0.0; 12];
    let mut factorial = 1.0;
    let mut k = 0;
    while k < series.len() {
        factorial *= (k + 2) as f64;
        series[k] = 1.0 / factorial;
        k += 1;
    }
    series
};

/// 2/3, 2/5, ...
const ATANH_SERIES: [f64; 10] = {
    let mut series = [0.0; 10];
    let mut k = 0;
    while k < series.len() {
        series[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let mut sum = coefficients[N - 1];
    for k in (0..N - 1).rev() {
        sum = sum * x + coefficients[k];
    }
    sum
}

#[inline(always)]
fn power_of_two(whole: f64) -> f64 {
    f64::from_bits((whole + (ROUNDER + 1023.0)).to_bits() << 52)
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let x = x.clamp(-746.0, 710.0);
    let k = (x * std::f64::consts::LOG2_E + ROUNDER) - ROUNDER;
    let r = (x - k * LN2_HIGH) - k * LN2_LOW;
    let reduced = 1.0 + (r + r * r * polynomial(&EXP_SERIES, r));
    // 2^k in two factors, since it may be beyond the range itself.
    let half = (k * 0.5 + ROUNDER) - ROUNDER;
    reduced * power_of_two(half) * power_of_two(k - half)
}

#[inline(always)]
pub fn log(x: f64) -> f64 {
    const ONE: u64 = 1f64.to_bits();
    const HALF_ROOT: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let subnormal = x < f64::MIN_POSITIVE;
    let normal = if subnormal { x * (1u64 << 54) as f64 } else { x };
    // normal = 2^k (1 + f), with 1 + f between 1/sqrt(2) and sqrt(2).
    let shifted = normal.to_bits().wrapping_add(ONE - HALF_ROOT);
    let biased = f64::from_bits(ROUNDER.to_bits() + (shifted >> 52)) - ROUNDER;
    let k = biased - if subnormal { 1077.0 } else { 1023.0 };
    let f = f64::from_bits((shifted & ((1 << 52) - 1)) + HALF_ROOT) - 1.0;
    let s = f / (2.0 + f);
    let tail = s * s * polynomial(&ATANH_SERIES, s * s);
    let finite = k * LN2_HIGH + (f - (s * (f - tail) - k * LN2_LOW));
    let at_most_zero = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    let positive = if x == f64::INFINITY { x } else { finite };
    if x > 0.0 { positive } else { at_most_zero }
}
