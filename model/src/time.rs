use std::fmt;
use std::str::FromStr;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::whole::WholeVisitor;

/// Each with its power of ten. `s` comes last, since the others end in it.
const UNITS: [(&str, i32); 6] = [("ns", 0), ("us", 3), ("µs", 3), ("μs", 3), ("ms", 6), ("s", 9)];

/// A time or a duration in whole nanoseconds. A request may also give text with a unit, such as `500us`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, ToSchema)]
#[serde(transparent)]
pub struct Nanos(pub u64);

impl Nanos {
    pub(crate) fn is_zero(&self) -> bool {
        self.0 == 0
    }
}

impl From<std::time::Duration> for Nanos {
    fn from(duration: std::time::Duration) -> Self {
        Self(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
    }
}

/// `500us`, `0.5 ms` or `5e5`. Without a unit, the number is of nanoseconds.
impl FromStr for Nanos {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_ascii_lowercase();
        let with_unit = UNITS.iter().find_map(|&(unit, power)| Some((lower.strip_suffix(unit)?, power)));
        let (number, power) = with_unit.unwrap_or((&lower, 0));
        let cause = if number.contains(',') {
            "has a comma, which may be a decimal point or a thousands separator; write 1.5ms or 1500us"
        } else if with_unit.is_none() && number.split_once('.').is_some_and(|(_, digits)| digits == "000") {
            "has a point that may be a thousands separator; write plain digits, or a unit"
        } else {
            match scaled(number.trim_end(), power) {
                Some((nanos, true)) => return Ok(Self(nanos)),
                Some((_, false)) => "is not a whole number of nanoseconds",
                None => "is not a time such as 500us; the units are ns, us, ms and s",
            }
        };
        Err(format!("\"{text:.40}\" {cause}"))
    }
}

/// The number times ten to `power`, and whether that is exact. Floats would make 0.07 ms inexact.
fn scaled(number: &str, power: i32) -> Option<(u64, bool)> {
    let (mantissa, exponent) = number.split_once('e').unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits =
        Some([whole, fraction].concat()).filter(|all| all.bytes().all(|byte| byte.is_ascii_digit()))?;
    let digits: u128 = digits.parse().ok()?;
    let power =
        power + i32::from(exponent.parse::<i8>().ok()?) - i32::from(u8::try_from(fraction.len()).ok()?);
    let scale = 10u128.checked_pow(power.unsigned_abs())?;
    let (value, rest) =
        if power < 0 { (digits / scale, digits % scale) } else { (digits.checked_mul(scale)?, 0) };
    Some((value.try_into().ok()?, rest == 0))
}

impl<'de> Deserialize<'de> for Nanos {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NanosVisitor)
    }
}

struct NanosVisitor;

impl Visitor<'_> for NanosVisitor {
    type Value = Nanos;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a whole number of nanoseconds, or a time such as \"500us\"")
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Nanos, E> {
        Ok(Nanos(value))
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Nanos, E> {
        WholeVisitor.visit_i64(value).map(|whole| Nanos(whole.0))
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Nanos, E> {
        WholeVisitor.visit_f64(value).map(|whole| Nanos(whole.0))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Nanos, E> {
        text.parse().map_err(E::custom)
    }
}

/// Exact, in the largest unit that the value reaches: `48.325 µs`.
impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (digits, unit) = match self.0 {
            0..1_000 => (0, "ns"),
            1_000..1_000_000 => (3, "µs"),
            1_000_000..1_000_000_000 => (6, "ms"),
            _ => (9, "s"),
        };
        let scale = 10u64.pow(digits);
        let width = digits as usize;
        let number = format!("{}.{:0width$}", self.0 / scale, self.0 % scale);
        f.pad(&format!("{} {unit}", number.trim_end_matches('0').trim_end_matches('.')))
    }
}

#[cfg(test)]
mod tests {
    use super::Nanos;

    #[test]
    fn a_time_is_read_exactly_or_not_at_all() {
        for text in ["70us", " 70 µs ", "0.07MS", "7e-5 s", "70000", "7E+04", "70000.0", "70.000us"] {
            assert_eq!(text.parse(), Ok(Nanos(70_000)), "{text}");
        }
        for (text, cause) in [
            ("1,5ms", "comma"),
            ("2.000", "thousands"),
            ("0.5ns", "whole number"),
            ("5 min", "the units"),
            ("-1ms", "the units"),
            ("ms", "the units"),
            ("1e30s", "the units"),
        ] {
            assert!(text.parse::<Nanos>().unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn display_is_exact_and_short() {
        let shown =
            [0, 100, 1_000, 48_325, 10_000_000, 33_333_333, 2_500_000_000].map(|n| Nanos(n).to_string());
        assert_eq!(shown, ["0 ns", "100 ns", "1 µs", "48.325 µs", "10 ms", "33.333333 ms", "2.5 s"]);
    }
}
