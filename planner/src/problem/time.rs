//! Arithmetic on nanoseconds and on things that repeat.

use num_integer::Integer;
use takt_model::Nanos;

/// Nanoseconds. Signed, because the scheduler works with differences.
pub(crate) type Time = i64;

pub(crate) const MILLISECOND: Time = 1_000_000;

pub(crate) fn nanos(time: Time) -> Nanos {
    Nanos(time.max(0) as u64)
}

#[inline]
pub(crate) fn ceil_div(value: i64, divisor: i64) -> i64 {
    -(-value).div_euclid(divisor)
}

#[inline]
pub(crate) fn round_up(time: Time, grid: Time) -> Time {
    if grid == 1 { time } else { ceil_div(time, grid) * grid }
}

#[inline]
pub(crate) fn gcd(a: Time, b: Time) -> Time {
    // Periods are mostly equal or harmonic.
    let short = a.min(b);
    let long = a.max(b);
    if short == long || short > 0 && long % short == 0 { short } else { short.gcd(&long) }
}

/// Saturates, so that an absurd cycle fails a limit instead of overflowing. Zero means "none yet".
pub(crate) fn lcm(a: Time, b: Time) -> Time {
    if a == 0 || b == 0 { a.max(b) } else { (a / gcd(a, b)).saturating_mul(b) }
}

/// If `[from, until)` overlaps a repetition of `[other_from, other_until)`, how far it must move
/// to begin where that repetition ends.
#[inline]
pub(crate) fn overlap(
    from: Time,
    until: Time,
    other_from: Time,
    other_until: Time,
    step: Time,
) -> Option<Time> {
    let to_next_end = (other_until - from - 1).rem_euclid(step) + 1;
    (from + to_next_end - (other_until - other_from) < until).then_some(to_next_end)
}
