//! The entries of a SOME/IP-SD message.

use std::net::SocketAddr;
use std::time::Duration;

use someip_parse::sd::entries::{ENTRY_LEN, EventGroupEntryType, SdServiceEntryType, U24};
use someip_parse::sd::options::TransportProtocol;
use someip_parse::sd::{
    REBOOT_FLAG, SdEntriesWithOptionsIterator, SdEntry, SdEntryWithOptions, SdOptionSlice, SdOptionsIndex,
};
use someip_parse::{SomeipMsgSlice, SomeipMsgsIterator};

use crate::fault::Fault;

pub(super) struct Message<'a> {
    pub(super) bytes: &'a [u8],
    /// Who speaks: the SD endpoint option if there is one, or else the datagram's source.
    pub(super) sender: SocketAddr,
    /// Set from a start until the session id first wraps.
    pub(super) reboot: bool,
    pub(super) session: u16,
    /// An entry that is not sound costs only itself.
    pub(super) entries: Vec<Result<Entry, Fault>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Offer,
    Subscribe { eventgroup: u16, counter: u8 },
    Answer { eventgroup: u16, counter: u8 },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) kind: Kind,
    pub(super) service: u16,
    pub(super) instance: u16,
    pub(super) major_version: u8,
    /// Zero stops or refuses, and `None` lasts until a reboot.
    pub(super) ttl: Option<Duration>,
    pub(super) addresses: Addresses,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Addresses {
    pub(super) udp: Option<SocketAddr>,
    pub(super) tcp: Option<SocketAddr>,
    pub(super) multicast: Option<SocketAddr>,
}

impl<'a> Message<'a> {
    pub(super) fn all_in(datagram: &'a [u8], from: SocketAddr) -> impl Iterator<Item = Result<Self, Fault>> {
        let messages = SomeipMsgsIterator::new(datagram);
        let of_discovery =
            messages.filter(|message| message.as_ref().map_or(true, SomeipMsgSlice::is_someip_sd));
        of_discovery.map(move |message| Self::read(&message.map_err(malformed)?, from))
    }

    /// The library's `SdSlice` would refuse all entries for one, and a message that fills a frame.
    fn read(message: &SomeipMsgSlice<'a>, from: SocketAddr) -> Result<Self, Fault> {
        let cut = || malformed("its entries or options do not fit its length");
        let (&[flags, ..], rest) = message.payload().split_first_chunk::<4>().ok_or_else(cut)?;
        let (entries, rest) = split_array(rest).ok_or_else(cut)?;
        let (options, _) = split_array(rest).ok_or_else(cut)?;
        let options = SdOptionsIndex::from_slice(options).map_err(malformed)?;
        let entries =
            entries.chunks(ENTRY_LEN).flat_map(|one| SdEntriesWithOptionsIterator::new(one, &options));
        Ok(Self {
            bytes: message.slice(),
            sender: sd_endpoint(&options, from)?.unwrap_or(from),
            reboot: flags & REBOOT_FLAG != 0,
            session: message.request_id() as u16,
            entries: entries.filter_map(|item| item.map(entry).map_err(malformed).transpose()).collect(),
        })
    }
}

/// The option counts only in the first place, and only if it is of the datagram's IP version.
fn sd_endpoint(options: &SdOptionsIndex, from: SocketAddr) -> Result<Option<SocketAddr>, Fault> {
    let address: SocketAddr = match options.get(0) {
        Some(SdOptionSlice::Ipv4SdEndpoint(it)) if from.is_ipv4() => (it.ipv4_address(), it.port()).into(),
        Some(SdOptionSlice::Ipv6SdEndpoint(it)) if from.is_ipv6() => (it.ipv6_address(), it.port()).into(),
        _ => return Ok(None),
    };
    if address.ip().is_unspecified() || address.ip().is_multicast() {
        return Err(malformed("its SD endpoint option names no host"));
    }
    Ok(Some(address))
}

/// An array that starts with its length, and what follows it.
fn split_array(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_be_bytes(length) as usize)
}

fn malformed(cause: impl ToString) -> Fault {
    Fault::MalformedSomeIp(cause.to_string())
}

/// `None` for a search.
fn entry(item: SdEntryWithOptions) -> Option<Entry> {
    let fields = item.entry();
    let kind = match fields.to_owned() {
        SdEntry::Service(entry) if entry.entry_type == SdServiceEntryType::OfferService => Kind::Offer,
        SdEntry::Service(_) => return None,
        SdEntry::Eventgroup(entry) => {
            let (eventgroup, counter) = (entry.eventgroup_id, entry.counter.value());
            match entry.entry_type {
                EventGroupEntryType::SubscribeOrStop => Kind::Subscribe { eventgroup, counter },
                EventGroupEntryType::SubscribeAckOrNack => Kind::Answer { eventgroup, counter },
            }
        }
    };
    let mut addresses = Addresses::default();
    for option in item.options_run_1().chain(item.options_run_2()) {
        let (address, protocol): (SocketAddr, _) = match option {
            SdOptionSlice::Ipv4Endpoint(it) => {
                ((it.ipv4_address(), it.port()).into(), it.transport_protocol())
            }
            SdOptionSlice::Ipv6Endpoint(it) => {
                ((it.ipv6_address(), it.port()).into(), it.transport_protocol())
            }
            SdOptionSlice::Ipv4Multicast(it) => {
                ((it.ipv4_address(), it.port()).into(), it.transport_protocol())
            }
            SdOptionSlice::Ipv6Multicast(it) => {
                ((it.ipv6_address(), it.port()).into(), it.transport_protocol())
            }
            _ => continue,
        };
        let place = match protocol {
            // In a stream, port 0 would stand for every port.
            _ if address.port() == 0 => continue,
            TransportProtocol::Udp if address.ip().is_multicast() => &mut addresses.multicast,
            TransportProtocol::Udp => &mut addresses.udp,
            TransportProtocol::Tcp => &mut addresses.tcp,
            TransportProtocol::Generic(_) => continue,
        };
        place.get_or_insert(address);
    }
    let ttl = Some(fields.ttl().value()).filter(|&seconds| seconds != U24::MAX_U32);
    Some(Entry {
        kind,
        service: fields.service_id(),
        instance: fields.instance_id(),
        major_version: fields.major_version(),
        ttl: ttl.map(|seconds| Duration::from_secs(seconds.into())),
        addresses,
    })
}
