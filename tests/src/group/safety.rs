//! What holds always, and for every station: Properties 6 to 8, and atomic, totally ordered delivery.

use std::collections::{HashMap, HashSet};

use takt_group::simulation::{Happening, Record};
use takt_group::{Event, MemberId, View, ViewId};

use super::require;

type Messages<'a> = Vec<(MemberId, &'a [u8])>;

/// One station's time in one view.
struct Stay<'a> {
    station: MemberId,
    view: &'a View,
    messages: Messages<'a>,
    /// `None` if it went out, crashed, or is still there.
    next: Option<ViewId>,
}

fn stays(records: &[Record]) -> Result<Vec<Stay<'_>>, String> {
    let (mut ended, mut open) = (Vec::new(), HashMap::<MemberId, Stay>::new());
    for &Record { station, ref happening, time } in records {
        match happening {
            Happening::Delivered(Event::View(view)) => {
                require(view.members.contains(&station), || {
                    format!("membership: {station} delivers {view:?} without itself")
                })?;
                let earlier = open.insert(station, Stay { station, view, messages: Vec::new(), next: None });
                ended.extend(earlier.map(|stay| Stay { next: Some(view.id), ..stay }));
            }
            Happening::Delivered(Event::Message { sender, payload }) => {
                let stay = open.get_mut(&station).filter(|stay| stay.view.members.contains(sender));
                let fault = || {
                    format!(
                        "membership: {station} delivers at {time}, while it or the sender {sender} is no member"
                    )
                };
                stay.ok_or_else(fault)?.messages.push((*sender, payload));
            }
            Happening::Delivered(Event::Out(_)) | Happening::Crashed => ended.extend(open.remove(&station)),
            _ => {}
        }
    }
    ended.extend(open.into_values());
    Ok(ended)
}

/// Returns the number of views.
pub fn check_safety(records: &[Record]) -> Result<usize, String> {
    let (stays, mut by_view) = (stays(records)?, HashMap::<ViewId, Vec<&Stay>>::new());
    stays.iter().for_each(|stay| by_view.entry(stay.view.id).or_default().push(stay));
    for (id, stays) in &by_view {
        for (a, b) in
            stays.iter().enumerate().flat_map(|(place, a)| stays[..place].iter().map(move |b| (a, b)))
        {
            let fault = |what: &str| format!("{what}: {} and {} differ in {id:?}", a.station, b.station);
            require(a.view == b.view && a.station != b.station, || fault("Property 6, agreement"))?;
            require(a.next.zip(b.next).is_none_or(|(a, b)| a == b), || {
                fault("Property 7, total order of views")
            })?;
            // One that goes out may lack the end, and nothing else.
            let lacks =
                |one: &Stay, other: &Stay| one.next.is_some() && one.messages.len() < other.messages.len();
            require(!lacks(a, b) && !lacks(b, a), || fault("Property 8, virtual synchrony"))?;
            require(a.messages.iter().zip(&b.messages).all(|(a, b)| a == b), || {
                fault("total order of messages")
            })?;
        }
    }
    let longest = by_view.values().filter_map(|stays| stays.iter().max_by_key(|stay| stay.messages.len()));
    check_integrity(records, longest.flat_map(|stay| stay.messages.iter().copied()).collect())?;
    Ok(by_view.len())
}

/// `delivered` has each place in the order once.
fn check_integrity(records: &[Record], delivered: Messages) -> Result<(), String> {
    let mut once = HashSet::new();
    delivered.iter().try_for_each(|message| {
        require(once.insert(*message), || format!("integrity: {message:?} is delivered twice"))
    })?;
    records.iter().try_for_each(|record| match &record.happening {
        Happening::Delivered(Event::Rejected(payload)) => {
            require(!once.contains(&(record.station, &payload[..])), || {
                format!("atomicity: {payload:?} is rejected, and delivered")
            })
        }
        _ => Ok(()),
    })
}
