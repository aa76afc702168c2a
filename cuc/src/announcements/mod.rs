//! What DDS participants announce, decoded and kept within the limits. The server and the listener both
//! build on it. No I/O.

mod announcement;
mod participant;
mod pieces;
mod quota;

pub(crate) use announcement::{Announcement, check_size, role_on};
pub(crate) use participant::{Domains, Kind, Participant};
pub(crate) use pieces::Pieces;
pub(crate) use quota::{Quotas, Usage};
