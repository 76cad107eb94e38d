use num_bigint::{BigInt, BigUint};

use super::refine::Depth;
use super::*;
use crate::math::random::Random;

fn ulps(a: f64, b: f64) -> u64 {
    if a.is_nan() && b.is_nan() { 0 } else { a.to_bits().abs_diff(b.to_bits()) }
}

fn samples() -> impl Iterator<Item = f64> {
    let mut random = Random::new(1, "numbers");
    (0..4000).map(move |_| (random.unit() - 0.5) * 10f64.powf(random.unit() * 9.0 - 6.0))
}

#[test]
fn vectorisable_exp_and_log_match_libm() {
    let edges = [0.0, 1.0, -1.0, 709.7, 709.9, -745.0, -746.0, 5e-324, 1e-310, f64::MAX, f64::INFINITY, f64::NAN];
    for x in samples().chain(edges).chain([f64::NEG_INFINITY]) {
        assert!(ulps(elementary::exp(x), libm::exp(x)) <= 1, "exp({x})");
        assert!(ulps(elementary::log(x), libm::log(x)) <= 1, "log({x})");
        assert!(ulps(elementary::log(1.0 + x), libm::log(1.0 + x)) <= 1, "log(1 + {x})");
    }
}

fn agrees_with_f64<const N: usize>() {
    let wide = Wide::<N>::from;
    for (x, y) in samples().zip(samples().skip(1)).take(1500 / N) {
        let pairs = [
            (wide(x) + wide(y), x + y),
            (wide(x) * wide(y), x * y),
            (wide(x) / wide(y), x / y),
            (wide(x).over(7), x / 7.0),
            (wide(x).sqrt(), x.sqrt()),
            (wide(x).exp(), x.exp()),
            (wide(x).expm1(), x.exp_m1()),
            (wide(x).log(), x.ln()),
            (wide(x).sin(), x.sin()),
        ];
        for (which, (got, expected)) in pairs.into_iter().enumerate() {
            match got.settled(Depth::default(), false).map(Extended::to_f64) {
                Some(got) if N == 1 => assert!(ulps(got, expected) <= 512, "{which}: {x}, {y}"),
                Some(got) => assert!(ulps(got, expected) <= 1, "{which}: {x}, {y}"),
                None => assert_eq!(N, 1, "{which}: {x}, {y}"),
            }
        }
    }
}

#[test]
fn wide_functions_agree_with_f64() {
    agrees_with_f64::<1>();
    agrees_with_f64::<2>();
    agrees_with_f64::<8>();
}

#[test]
fn wide_identities_hold_to_full_precision() {
    let one = Wide::<8>::from(1.0);
    for x in samples().take(100).map(|x| Wide::<8>::from(x.abs()).over(3)) {
        let sine = x.sin();
        let half_sine = x.over(2).sin();
        let cosine = one - half_sine * half_sine * 2.0.into();
        for nearly_one in
            [x.log().exp() / x, x.sqrt() * x.sqrt() / x, (x.expm1() + one) / x.exp(), sine * sine + cosine * cosine]
        {
            assert!((nearly_one - one).order() < -450, "{x:?}");
        }
    }
}

#[test]
fn cancellation_is_counted() {
    let depth = Depth::of([1.0, 1e-60].map(Extended::from), 1);
    let absorbed = Wide::<2>::from(1.0).over(3) + 1e-60.into() - Wide::from(1.0).over(3);
    assert_eq!(absorbed.settled(depth, false).map(Extended::to_f64), None);
    assert_eq!((absorbed * 1e60.into() + 1.0.into()).settled(depth, false).map(Extended::to_f64), None);
    assert_eq!((absorbed + 1.0.into()).settled(depth, false).map(Extended::to_f64), Some(1.0));
    let kept = Wide::<8>::from(1.0).over(3) + 1e-60.into() - Wide::from(1.0).over(3);
    assert_eq!(kept.settled(depth, false).map(Extended::to_f64), Some(1e-60));
}

#[test]
fn a_difference_with_few_bits_left_still_counts_in_a_sum() {
    let one = Wide::<1>::from(1.0);
    let small = 2f64.powi(-50);
    assert_eq!(((one + small.into()) - one + one).to_f64(), 1.0 + small);
}

#[test]
fn exact_zero_annihilates_and_the_exponent_does_not_overflow() {
    let wide = Wide::<2>::from;
    assert_eq!((wide(0.0) * wide(f64::INFINITY)).to_f64(), 0.0);
    assert!((wide(0.0) / wide(0.0)).to_f64().is_nan());
    assert_eq!((wide(-1e6).exp() * wide(1e6).exp()).to_f64(), 1.0);
    assert_eq!(wide(5e-324).to_f64(), 5e-324);
}

/// The binary places of the fixed-point numbers that wide ones are compared in.
const PLACES: i64 = 12_000;

fn fixed<const N: usize>(x: Wide<N>) -> BigInt {
    let magnitude = BigUint::from_bytes_le(&x.limbs.map(u64::to_le_bytes).concat());
    let magnitude = BigInt::from(magnitude) << (PLACES + x.exponent - Wide::<N>::PRECISION);
    if x.negative { -magnitude } else { magnitude }
}

/// By its series, for a small argument.
fn fixed_exp(x: &BigInt) -> BigInt {
    let mut term = BigInt::from(1) << PLACES;
    let mut sum = BigInt::ZERO;
    for n in 1.. {
        if term.bits() <= 1 {
            break;
        }
        sum += &term;
        term = ((term * x) >> PLACES) / n;
    }
    sum
}

/// Each result must be right to all but a few of the bits that it claims to have kept.
fn agrees_with_big_integers<const N: usize>(count: usize) {
    const ROUNDING_BITS: i64 = 6;
    let mut operands = samples().map(|x| Wide::<N>::from(x).over(4_294_967_291) * 4e9.into());
    for round in 0..count {
        let x = operands.next().unwrap();
        let y = operands.next().unwrap();
        let near_x = x + x * y * 1e-12.into();
        let positive = if x.negative { -x } else { x };
        let [exact_x, exact_y] = [x, y].map(fixed);
        let mut pairs = vec![
            (x + y, &exact_x + &exact_y),
            (x - near_x, &exact_x - fixed(near_x)),
            (x * y, (&exact_x * &exact_y) >> PLACES),
            (x / y, (&exact_x << PLACES) / &exact_y),
            (x.over(7), &exact_x / 7),
            (positive.sqrt(), (fixed(positive) << PLACES).sqrt()),
        ];
        if round < 3 {
            let small = x / (positive + 1.0.into());
            pairs.push((small.exp(), fixed_exp(&fixed(small))));
        }
        for (which, (got, exact)) in pairs.into_iter().enumerate() {
            let kept = Wide::<N>::PRECISION - i64::from(got.lost) - ROUNDING_BITS;
            let error = (fixed(got) - &exact) << kept;
            assert!(error.magnitude() <= exact.magnitude(), "operation {which}, round {round}, {N} words");
        }
    }
}

#[test]
fn wide_arithmetic_agrees_with_big_integers() {
    agrees_with_big_integers::<2>(200);
    agrees_with_big_integers::<8>(100);
    agrees_with_big_integers::<72>(10);
}

#[test]
fn extended_numbers_have_the_bits_of_f64_within_its_range_and_beyond() {
    const FAR: i64 = 1_000_000;
    for (x, y) in samples().zip(samples().skip(1)) {
        for shift in [0, FAR, -FAR] {
            let [a, b] = [x, y].map(|value| Extended::scaled(value, shift));
            let unit = Extended::scaled(1.0, shift);
            assert_eq!(((a + b) / unit).to_f64(), x + y);
            assert_eq!(((a - b) / unit).to_f64(), x - y);
            assert_eq!((a * b / unit / unit).to_f64(), x * y);
            assert_eq!((a / b).to_f64(), x / y);
        }
        assert_eq!(Extended::from(x).exp().to_f64(), elementary::exp(x));
    }
}

#[test]
fn extended_exponentials_keep_their_digits() {
    for x in samples().map(|x| x * 1e7) {
        let exact = Wide::<4>::from(x).exp().to_extended();
        assert!(ulps((Extended::from(x).exp() / exact).to_f64(), 1.0) <= 4, "exp({x})");
        assert!(ulps(exact.log().to_f64(), x) <= 2 || x.abs() < 1.0, "log(exp({x}))");
    }
}
