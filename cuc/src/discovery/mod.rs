//! A discovery server for stock DDS applications.

mod announcement;
mod client;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod lookup;
mod pace;
mod participant;
mod pieces;
mod quota;
mod relay;
#[cfg(test)]
mod replay_tests;
mod roster;
mod server;
mod socket;
#[cfg(test)]
mod tests;
mod veil;

pub(crate) use announcement::{Announcement, role_on};
pub(crate) use participant::{Kind, Participant};
pub(crate) use pieces::Pieces;
pub(crate) use quota::{Quotas, Usage};
pub(crate) use server::{Gate, Pair, Verdict};
pub(crate) use socket::Socket;
