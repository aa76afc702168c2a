//! The gate lists that can be simulated.

use takt_model::{GateList, InputError, limits};

use crate::error::{between, require};

pub(crate) fn validate(list: &GateList) -> Result<(), InputError> {
    between("cycle_ns", list.cycle_ns.0, 1, limits::TIME.0)?;
    if let Some(empty) = list.entries.iter().position(|entry| entry.duration_ns.0 == 0) {
        return Err(InputError::new(format!("entries[{empty}].duration_ns"), "an entry lasts at least 1 ns"));
    }
    let sum: u128 = list.entries.iter().map(|entry| u128::from(entry.duration_ns.0)).sum();
    require(sum == list.cycle_ns.0.into(), "entries", || {
        format!("they add up to {sum} ns, but the cycle of {} is {} ns", list.port, list.cycle_ns.0)
    })
}
