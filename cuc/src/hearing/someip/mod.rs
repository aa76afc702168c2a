//! Offers and subscriptions, as SOME/IP-SD makes and ends them.

mod message;
mod sessions;

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use super::Datagram;
use crate::events::{Event, ServiceId, Subscription, SubscriptionId};
use crate::fault::{Fault, at_most};
use crate::limits;
use message::{Addresses, Entry, Kind, Message};
use sessions::{Arrival, Sessions};

struct Offer {
    addresses: Addresses,
    /// The source of its datagram.
    via: IpAddr,
    expiry: Option<Instant>,
}

struct Subscribed {
    state: Subscription,
    /// The group that the client itself has named.
    own_multicast: Option<SocketAddr>,
    /// The source of its datagram.
    via: IpAddr,
    expiry: Option<Instant>,
}

/// The hosts of a message.
#[derive(Clone, Copy)]
struct Hosts {
    /// Whose message it is, which an SD endpoint option may say.
    from: IpAddr,
    /// The source of its datagram. A stack that does not know that option, such as vsomeip, replies there.
    via: IpAddr,
    to: IpAddr,
}

#[derive(Default)]
pub(super) struct Listener {
    offers: BTreeMap<ServiceId, Offer>,
    /// The server of each offer, by the source of the offer's datagram.
    servers: BTreeMap<ServiceId, IpAddr>,
    subscriptions: BTreeMap<SubscriptionId, Subscribed>,
    /// How many of both each host has made.
    counts: HashMap<IpAddr, usize>,
    sessions: Sessions,
}

impl Listener {
    pub(super) fn handle(
        &mut self,
        datagram: &Datagram,
        now: Instant,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        let mut outcome = Ok(());
        for message in Message::all_in(&datagram.payload, datagram.from) {
            outcome =
                outcome.and(message.and_then(|message| self.handle_message(datagram, message, now, events)));
        }
        outcome
    }

    fn handle_message(
        &mut self,
        datagram: &Datagram,
        message: Message,
        now: Instant,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        let hosts = Hosts { from: message.sender.ip(), via: datagram.from.ip(), to: datagram.to.ip() };
        let Hosts { from, to, .. } = hosts;
        match self.sessions.note(&message, to, now) {
            Arrival::Copy => return Ok(()),
            Arrival::AfterReboot => {
                self.end_offers(|id, _| id.server == from, events);
                self.end_subscriptions(|id, _| id.client == from || id.service.server == from, events);
            }
            Arrival::InTurn => {}
        }
        let (mut entries, mut outcome) = (message.entries.into_iter().peekable(), Ok(()));
        while let Some(entry) = entries.next() {
            outcome = outcome.and(entry.and_then(|entry| {
                // A client asks for the initial events by a stop and a new subscription together.
                let is_renewed = |next: &Entry| Entry { ttl: entry.ttl, ..*next } == entry;
                if entries.peek().is_some_and(|next| next.as_ref().is_ok_and(is_renewed)) {
                    return Ok(());
                }
                self.handle_entry(&entry, hosts, now, events)
            }));
        }
        outcome
    }

    fn handle_entry(
        &mut self,
        entry: &Entry,
        Hosts { from, via, to }: Hosts,
        now: Instant,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        let Entry { service, instance, major_version, addresses, .. } = *entry;
        let at = |server| ServiceId { server, service, instance, major_version };
        let (is_stop, expiry) = (entry.ttl == Some(Duration::ZERO), entry.ttl.map(|ttl| now + ttl));
        match entry.kind {
            Kind::Offer if is_stop => {
                self.end_offers(|id, _| *id == at(from), events);
                self.end_subscriptions(|id, _| id.service == at(from), events);
            }
            Kind::Offer => {
                if !self.offers.contains_key(&at(from)) {
                    self.count_new(from, self.offers.len())?;
                }
                if let Some(old) = self.offers.insert(at(from), Offer { addresses, via, expiry }) {
                    self.servers.remove(&at(old.via));
                }
                self.servers.insert(at(via), from);
                self.update(at(from), events, |_, subscribed| {
                    subscribed.state.talker = talker(addresses, subscribed.state.is_tcp)
                });
            }
            Kind::Subscribe { eventgroup, counter } => {
                let in_group = addresses.multicast.map(|group| SocketAddr::new(from, group.port()));
                let listener = addresses.udp.or(in_group).or(addresses.tcp);
                let behind = self.servers.get(&at(to)).filter(|_| !self.offers.contains_key(&at(to)));
                let server = behind.copied().unwrap_or(to);
                let id = |listener| SubscriptionId {
                    service: at(server),
                    eventgroup,
                    client: from,
                    counter,
                    listener,
                };
                match listener {
                    _ if is_stop => {
                        self.end_subscriptions(|own, _| *own == id(listener.unwrap_or(own.listener)), events)
                    }
                    Some(listener) => self.subscribe(id(listener), addresses, via, expiry, events)?,
                    None => {
                        return Err(Fault::MalformedSomeIp("a subscription names no endpoint".to_owned()));
                    }
                }
            }
            Kind::Answer { eventgroup, counter } => self.update(at(from), events, |id, subscribed| {
                if (id.eventgroup, id.counter) == (eventgroup, counter)
                    && [id.client, subscribed.via].contains(&to)
                {
                    subscribed.state.is_accepted = Some(!is_stop);
                    subscribed.state.multicast = subscribed.own_multicast.or(addresses.multicast);
                }
            }),
        }
        Ok(())
    }

    fn subscribe(
        &mut self,
        id: SubscriptionId,
        addresses: Addresses,
        via: IpAddr,
        expiry: Option<Instant>,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        if let Some(subscribed) = self.subscriptions.get_mut(&id) {
            (subscribed.expiry, subscribed.own_multicast) = (expiry, addresses.multicast);
            subscribed.via = via;
            return Ok(());
        }
        self.count_new(id.client, self.subscriptions.len())?;
        let is_tcp = addresses.udp.or(addresses.multicast).is_none();
        let talker = self.offers.get(&id.service).and_then(|offer| talker(offer.addresses, is_tcp));
        let state = Subscription { talker, multicast: addresses.multicast, is_tcp, is_accepted: None };
        self.subscriptions.insert(id, Subscribed { state, own_multicast: addresses.multicast, via, expiry });
        events.push(Event::Subscription(id, Some(state)));
        Ok(())
    }

    fn update(
        &mut self,
        service: ServiceId,
        events: &mut Vec<Event>,
        edit: impl Fn(&SubscriptionId, &mut Subscribed),
    ) {
        let lowest = IpAddr::from(Ipv4Addr::UNSPECIFIED);
        let first = SubscriptionId {
            service,
            eventgroup: 0,
            client: lowest,
            counter: 0,
            listener: (lowest, 0).into(),
        };
        for (id, subscribed) in
            self.subscriptions.range_mut(first..).take_while(|(id, _)| id.service == service)
        {
            let before = subscribed.state;
            edit(id, subscribed);
            events.extend(
                (subscribed.state != before).then_some(Event::Subscription(*id, Some(subscribed.state))),
            );
        }
    }

    pub(super) fn sweep(&mut self, now: Instant, events: &mut Vec<Event>) {
        let is_over = |expiry: Option<Instant>| expiry.is_some_and(|expiry| expiry <= now);
        self.end_offers(|_, offer| is_over(offer.expiry), events);
        self.end_subscriptions(|_, subscribed| is_over(subscribed.expiry), events);
    }

    /// Their subscriptions end with them.
    fn end_offers(&mut self, has_ended: impl Fn(&ServiceId, &Offer) -> bool, events: &mut Vec<Event>) {
        let ended: BTreeMap<_, _> = self.offers.extract_if(.., |id, offer| has_ended(id, offer)).collect();
        if !ended.is_empty() {
            for (&id, offer) in &ended {
                self.count_end(id.server);
                self.servers.remove(&ServiceId { server: offer.via, ..id });
            }
            self.end_subscriptions(|id, _| ended.contains_key(&id.service), events);
        }
    }

    fn end_subscriptions(
        &mut self,
        has_ended: impl Fn(&SubscriptionId, &Subscribed) -> bool,
        events: &mut Vec<Event>,
    ) {
        for (id, _) in self.subscriptions.extract_if(.., |id, state| has_ended(id, state)).collect::<Vec<_>>()
        {
            self.count_end(id.client);
            events.push(Event::Subscription(id, None));
        }
    }

    fn count_new(&mut self, host: IpAddr, in_table: usize) -> Result<(), Fault> {
        const WHAT: &str = "SOME/IP offers and subscriptions";
        let own = self.counts.get(&host).map_or(1, |count| count + 1);
        at_most(in_table + 1, limits::SOMEIP_ENTRIES, WHAT)?;
        at_most(own, limits::SOMEIP_ENTRIES / limits::ADDRESS_SHARE, WHAT)?;
        self.counts.insert(host, own);
        Ok(())
    }

    fn count_end(&mut self, host: IpAddr) {
        if let Some(count @ 2..) = self.counts.remove(&host) {
            self.counts.insert(host, count - 1);
        }
    }
}

fn talker(offered: Addresses, is_tcp: bool) -> Option<SocketAddr> {
    if is_tcp { offered.tcp } else { offered.udp }
}
