//! Whether the other things that devices are told suit the frames: FRER's recovery functions, and the
//! reservations from which the stream gates follow.

use takt_model::{Nanos, PortName, Reservation, Window, limits};

use crate::stream::{AdmittedStream, Claim, Hop};
use crate::topology::Topology;
use crate::traffic::{Passage, Time};

/// A setting with which a device could drop a stream's frames, or pass them twice.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingFault {
    /// A recovery function forgets a frame before its last copy has come.
    #[error("the recovery at {place} needs a history_length of {needed}, and has {length}")]
    #[non_exhaustive]
    ShortHistory {
        /// Its port, or its listener.
        place: String,
        /// The least that is enough.
        needed: u64,
        /// What the device is told.
        length: u32,
    },
    /// A recovery function may reset between two copies of a frame.
    #[error("the recovery at {place} resets after {reset}, and two copies may come {apart} apart")]
    #[non_exhaustive]
    EarlyReset {
        /// Its port, or its listener.
        place: String,
        /// What the device is told.
        reset: Nanos,
        /// The most that the analysis cannot rule out.
        apart: Nanos,
    },
    /// The times of its reservation are 0, or beyond those of the plan format.
    #[error("its reservation has a time that is out of range")]
    ReservationOutOfRange,
    /// Its reservation has a window at this port, where the gate list has none for its queue.
    #[error("its reservation has a window at {0} that the gate list lacks")]
    NotInGateList(PortName),
    /// Its frames may leave by this port of its talker outside the window of its reservation.
    #[error(
        "its frames may leave {0} outside their reservation, from which the first bridge's stream gate follows"
    )]
    OutsideReservation(PortName),
}

/// How far apart two copies of a frame can come to a hop of a stream with windows.
pub(crate) fn copies_apart(hop: &Hop) -> Time {
    // Copies with the same source are merged already, and those of different windows may be the same frame.
    let ages = hop.passages.iter().map(|passage| passage.ready.age);
    let apart = match hop.follows_releases() {
        true => ages.map(|age| age.width()).max(),
        false => ages.reduce(|all, age| all.hull(age)).map(|all| all.width()),
    };
    apart.unwrap_or(0)
}

/// `apart` says how far apart two copies can come to a hop, and `jitter` to a listener.
pub(crate) fn check_recovery(
    stream: &AdmittedStream,
    apart: impl Fn(usize) -> Time,
    jitter: impl Fn(&Claim) -> Time,
    topology: &Topology,
) -> Result<(), SettingFault> {
    for (index, hop) in stream.hops.iter().enumerate().filter(|(_, hop)| hop.feeders.len() > 1) {
        let port = &topology.ports[hop.port].name;
        let setting = stream.recovery.iter().find(|recovery| recovery.port.as_ref() == Some(port));
        // Where the plan is silent, the device is told what the stream's latency makes safe.
        let history = setting.map_or(u32::MAX, |setting| setting.history_length);
        let history = history.min(takt_device::Recovery::LONGEST_HISTORY.into());
        check_function(
            stream,
            port.as_str(),
            apart(index),
            history,
            setting.map(|setting| setting.reset_ns),
        )?;
    }
    for setting in stream.recovery.iter().filter(|recovery| recovery.port.is_none()) {
        if let Some(claim) =
            stream.claims.iter().find(|claim| topology.nodes[claim.node].name == setting.node)
        {
            check_function(
                stream,
                &setting.node,
                jitter(claim),
                setting.history_length,
                Some(setting.reset_ns),
            )?;
        }
    }
    Ok(())
}

/// The vector algorithm of 802.1CB, 7.4.3.4, remembers at least 2 numbers. While a copy is `apart` behind,
/// the frames of that many releases can pass it.
fn check_function(
    stream: &AdmittedStream,
    place: &str,
    apart: Time,
    length: u32,
    reset: Option<Nanos>,
) -> Result<(), SettingFault> {
    let needed = (apart / stream.period + 1).saturating_mul(stream.frames).max(2) as u64;
    if u64::from(length) < needed {
        return Err(SettingFault::ShortHistory { place: place.to_owned(), needed, length });
    }
    let apart = Nanos(apart as u64);
    match reset.filter(|&reset| reset <= apart) {
        Some(reset) => Err(SettingFault::EarlyReset { place: place.to_owned(), reset, apart }),
        None => Ok(()),
    }
}

/// `is_open` says whether the stream's gate at a port is open at a time.
pub(crate) fn check_reservation(
    stream: &AdmittedStream,
    reservation: &Reservation,
    topology: &Topology,
    is_open: impl Fn(usize, Time) -> bool,
) -> Result<(), SettingFault> {
    let times = reservation.windows.iter().flat_map(|window| [window.start_ns, window.length_ns]);
    if reservation.every_ns.0 == 0
        || times.chain([reservation.every_ns]).any(|time| time.0 > 4 * limits::TIME.0)
    {
        return Err(SettingFault::ReservationOutOfRange);
    }
    for hop in &stream.hops {
        let port = &topology.ports[hop.port].name;
        let Some(window) = reservation.windows.iter().find(|window| window.port == *port) else { continue };
        if hop.feeders.is_empty() && reservation.rounds.is_none() {
            let (opens, closes) = turn(stream.offset, window, reservation.every_ns.0 as Time);
            let is_within = |passage: &Passage| opens <= passage.start.age.lo && passage.end.age.hi <= closes;
            if !(stream.time_aware && hop.passages.iter().all(is_within)) {
                return Err(SettingFault::OutsideReservation(port.clone()));
            }
        }
        if !is_open(hop.port, window.start_ns.0 as Time) {
            return Err(SettingFault::NotInGateList(port.clone()));
        }
    }
    Ok(())
}

/// The first repetition of the window that ends after `offset`, counted from there.
fn turn(offset: Time, window: &Window, every: Time) -> (Time, Time) {
    let length = window.length_ns.0 as Time;
    let closes = (window.start_ns.0 as Time + length - offset - 1).rem_euclid(every) + 1;
    (closes - length, closes)
}
