//! The plan in the making: the streams, their reservations and their entries.

mod addresses;
mod channels;
mod entry;
mod place;
mod redundancy;
mod registry;
mod state;

pub(crate) use channels::lack_of_airtime;
pub(crate) use entry::{renew_entry, reservation_led_by};
pub(crate) use place::place;
pub(crate) use state::Draft;
