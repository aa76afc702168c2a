//! The windows of a stream along its route: a shape while they have no times, and then a reservation.

mod held;
mod shape;

pub(crate) use held::{Reservation, ReservationId, Window};
pub(crate) use shape::{Exit, Shape, Step};
