// Steers the search for the time by which a given share of a process has ended: Newton's method on the logarithm of the
// cumulative hazard against that of the time, within a bracket. A search that takes long is left to the host.

struct Hunt {
    time: real,
    is_over: bool,
    share: real,
    hazard: real,
    too_early: real,
    too_late: real,
}

fn cumulative_hazard(done: real, left: real) -> real {
    return select(-logarithm(left), -logarithm_of_one_plus(-min(done, real(0.5))), done < left);
}

fn begin_hunt(share: real, mean: real, fastest: real) -> Hunt {
    let hazard = cumulative_hazard(share, 1.0 - share);
    return Hunt(mean * hazard, false, share, hazard, divide(hazard, 2.0 * fastest), divide(2.0 * mean, 1.0 - share));
}

fn observed(last: Hunt, done: real, left: real, density: real) -> Hunt {
    var hunt = last;
    let miss = (1.0 - hunt.share) * done - hunt.share * left;
    let correction = divide(miss, density);
    if abs(correction) <= LAST_CORRECTION * hunt.time {
        hunt.time -= correction;
        hunt.is_over = true;
        return hunt;
    }
    if miss > 0.0 {
        hunt.too_late = hunt.time;
    } else {
        hunt.too_early = hunt.time;
    }
    let hazard = cumulative_hazard(done, left);
    let stride = logarithm(divide(hunt.hazard, hazard)) * divide(hazard * left, density * hunt.time);
    hunt.time *= exponential(clamp(stride, -LARGEST_EXPONENT, LARGEST_EXPONENT));
    if !((hunt.too_early < hunt.time) & (hunt.time < hunt.too_late)) {
        hunt.time = square_root(hunt.too_early) * square_root(hunt.too_late);
    }
    return hunt;
}
