//! From SOME/IP-SD to flows.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};

use super::build::sd::{Entry, FOREVER, PORT, TCP, UDP, ack, message, message_of, offer, subscribe};
use super::{ENDED, FLOW, NONE, Recording, Wire, at, describe, read};
use crate::limits;
use crate::testing::ring;

const SERVER: u8 = 11;
const CLIENT: u8 = 10;
/// In place of a host, the multicast group of SOME/IP-SD.
const ALL: u8 = 0;
const UNANSWERED: &str = "no acknowledgement of the subscription has been heard";

fn talker() -> SocketAddr {
    at(SERVER, 30509)
}

fn listener() -> SocketAddr {
    at(CLIENT, 40000)
}

fn in_group(ttl: u32) -> Entry {
    Entry { endpoints: vec![(UDP, "239.0.0.7:30600".parse().unwrap())], ..ack(ttl) }
}

/// Hosts that count their sessions as the standard says.
#[derive(Default, Clone)]
struct Hosts {
    wire: Wire,
    sessions: HashMap<(u8, u8), u16>,
}

impl Deref for Hosts {
    type Target = Wire;

    fn deref(&self) -> &Wire {
        &self.wire
    }
}

impl DerefMut for Hosts {
    fn deref_mut(&mut self) -> &mut Wire {
        &mut self.wire
    }
}

impl Hosts {
    fn subscribed(offer_ttl: u32, subscription_ttl: u32) -> Self {
        let mut hosts = Self::default();
        hosts.say(SERVER, ALL, &[offer(offer_ttl, talker())]).join(CLIENT, subscription_ttl);
        hosts
    }

    fn join(&mut self, client: u8, ttl: u32) -> &mut Self {
        self.say(client, SERVER, &[subscribe(ttl, at(client, 40000))]).say(SERVER, client, &[ack(ttl)])
    }

    fn say(&mut self, from: u8, to: u8, entries: &[Entry]) -> &mut Self {
        let session = self.sessions.entry((from, to)).or_default();
        *session += 1;
        let destination = if to == ALL { ([224, 244, 224, 245], PORT).into() } else { at(to, PORT) };
        self.wire.send(at(from, PORT), destination, &message(true, *session, entries));
        self
    }

    fn reboot(&mut self, host: u8) -> &mut Self {
        self.sessions.retain(|&(from, _), _| from != host);
        self.wait(500);
        self
    }
}

#[test]
fn a_subscription_is_a_flow_once_it_is_acknowledged() {
    let mut hosts = Hosts::default();
    hosts.say(SERVER, ALL, &[offer(3, talker())]);
    assert_eq!((hosts.flows().len(), hosts.why_unmatched().len()), (0, 0));
    hosts.say(CLIENT, SERVER, &[subscribe(3, listener())]);
    let others =
        [Entry { eventgroup: 6, ..ack(3) }, Entry { counter: 1, ..ack(3) }, Entry { instance: 2, ..ack(3) }];
    hosts.say(SERVER, CLIENT, &others).say(SERVER, 12, &[ack(3)]).say(12, CLIENT, &[ack(3)]);
    assert_eq!(hosts.flows(), NONE);
    assert_eq!(hosts.why_unmatched(), [UNANSWERED]);
    hosts.say(SERVER, CLIENT, &[ack(3)]);
    assert_eq!(hosts.flows(), [FLOW]);
    assert_eq!(hosts.why_unmatched(), NONE);
}

#[test]
fn a_refusal_makes_no_flow_and_ends_one() {
    let mut hosts = Hosts::default();
    hosts.say(CLIENT, SERVER, &[subscribe(3, listener())]).say(SERVER, CLIENT, &[ack(0)]);
    assert_eq!(hosts.flows(), NONE);
    assert_eq!(hosts.why_unmatched(), ["the server has refused the subscription"]);
    assert_eq!(Hosts::subscribed(3, 3).say(SERVER, CLIENT, &[ack(0)]).flows(), [ENDED]);
}

#[test]
fn the_talkers_port_comes_with_the_next_offer() {
    let mut hosts = Hosts::default();
    assert_eq!(hosts.join(CLIENT, 3).flows(), [FLOW.replace(":30509", ":0")]);
    assert_eq!(hosts.say(SERVER, ALL, &[offer(3, talker())]).flows(), [FLOW]);
}

#[test]
fn a_stop_ends_only_what_it_names() {
    let mut hosts = Hosts::subscribed(3, 3);
    let second = FLOW.replace(".10:", ".12:");
    hosts.join(12, 3).say(SERVER, ALL, &[Entry { instance: 2, ..offer(0, talker()) }]);
    hosts.say(CLIENT, SERVER, &[Entry { eventgroup: 6, ..subscribe(0, listener()) }]);
    assert_eq!(hosts.say(13, ALL, &[offer(0, talker())]).flows(), [FLOW, &second]);
    for stop in [subscribe(0, listener()), Entry { endpoints: Vec::new(), ..subscribe(0, listener()) }] {
        assert_eq!(hosts.clone().say(CLIENT, SERVER, &[stop]).flows(), [ENDED, &second]);
    }
    assert_eq!(hosts.say(SERVER, ALL, &[offer(0, talker())]).flows(), [ENDED, &format!("{second} ended")]);
}

#[test]
fn a_stop_with_a_new_subscription_keeps_the_flow() {
    let again = [subscribe(0, listener()), subscribe(3, listener())];
    assert_eq!(Hosts::subscribed(3, 3).say(CLIENT, SERVER, &again).flows(), [FLOW]);
}

#[test]
fn either_ttl_ends_the_flow_unless_it_is_renewed() {
    for (offer_ttl, subscription_ttl) in [(3, FOREVER), (FOREVER, 3)] {
        let mut hosts = Hosts::subscribed(offer_ttl, subscription_ttl);
        assert_eq!(hosts.wait(2_800).flows(), [FLOW]);
        assert_eq!(hosts.clone().wait(300).flows(), [ENDED]);
        hosts.say(SERVER, ALL, &[offer(offer_ttl, talker())]);
        hosts.say(CLIENT, SERVER, &[subscribe(subscription_ttl, listener())]);
        assert_eq!(hosts.wait(2_800).flows(), [FLOW]);
        assert_eq!(hosts.wait(300).flows(), [ENDED]);
    }
    assert_eq!(Hosts::subscribed(FOREVER, FOREVER).wait(u64::from(FOREVER) * 2000).flows(), [FLOW]);
}

#[test]
fn a_flow_that_comes_back_is_listed_once() {
    let mut hosts = Hosts::subscribed(FOREVER, 3);
    assert_eq!(hosts.wait(4_000).flows(), [ENDED]);
    assert_eq!(hosts.join(CLIENT, 3).flows(), [FLOW]);
}

#[test]
fn a_servers_reboot_ends_its_flows_once() {
    let mut hosts = Hosts::subscribed(FOREVER, FOREVER);
    assert_eq!(hosts.reboot(SERVER).say(SERVER, ALL, &[offer(FOREVER, talker())]).flows(), [ENDED]);
    // The acknowledgement's session id starts again too.
    assert_eq!(hosts.join(CLIENT, FOREVER).flows(), [FLOW]);
}

#[test]
fn a_clients_reboot_ends_only_its_own_flows() {
    let mut hosts = Hosts::subscribed(FOREVER, FOREVER);
    hosts.join(12, FOREVER).reboot(CLIENT).say(CLIENT, SERVER, &[]);
    assert_eq!(hosts.flows(), [ENDED, &FLOW.replace(".10:", ".12:")]);
}

#[test]
fn a_session_id_that_wraps_is_no_reboot_but_the_flags_return_is() {
    let mut hosts = Hosts::subscribed(FOREVER, FOREVER);
    for (reboot, session, expected) in
        [(true, 0xffff, FLOW), (false, 1, FLOW), (false, 1, FLOW), (true, 9, ENDED)]
    {
        hosts.wait(500).send(at(CLIENT, PORT), at(SERVER, PORT), &message(reboot, session, &[]));
        assert_eq!(hosts.flows(), [expected], "session {session}");
    }
}

#[test]
fn a_mirror_ports_copies_are_no_reboot() {
    let mut hosts = Hosts::subscribed(3, 3);
    let offer_again = hosts.packets[0].clone();
    hosts.say(SERVER, ALL, &[offer(3, talker())]);
    hosts.packets = hosts.packets.iter().flat_map(|packet| [packet.clone(), packet.clone()]).collect();
    hosts.packets.push(offer_again);
    assert_eq!(hosts.flows(), [FLOW]);
}

#[test]
fn a_datagram_may_hold_several_messages() {
    let mut wire = Wire::default();
    wire.send(at(CLIENT, PORT), at(SERVER, PORT), &message(true, 1, &[subscribe(3, listener())]));
    let both = [message(true, 1, &[offer(3, talker())]), message(true, 2, &[ack(3)])].concat();
    assert_eq!(wire.send(at(SERVER, PORT), at(CLIENT, PORT), &both).flows(), [FLOW]);
    assert_eq!(wire.send(at(SERVER, PORT), at(CLIENT, PORT), &both).flows(), [FLOW], "a mirror port's copy");
}

fn with_rules(wire: &Wire) -> Recording {
    let rules = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &rules,
        "rules = [{topic = '0x1234.*.0x0005', tsn = {period_ns = 10_000_000, size = 200}}]",
    )
    .unwrap();
    Recording::read("capture", &wire.file()[..], Some(rules.path()), Some(ring())).unwrap()
}

#[test]
fn rules_give_the_period_and_the_size() {
    let hosts = Hosts::subscribed(3, 3);
    let without = read(&hosts.file());
    assert_eq!(without.flows[0]["reason"], "no period: state tsn.period_ns in a rule, or let it be measured");
    assert_eq!(without.streams, []);

    let Recording { flows, streams, .. } = with_rules(&hosts);
    let [stream] = &streams[..] else { panic!("{streams:?}") };
    assert_eq!((&flows[0]["stream"], &flows[0]["size"]), (&stream.name.as_str().into(), &200.into()));
    assert_eq!((stream.talker.as_str(), &stream.listeners[..]), ("ZCU1", &["CCU".to_owned()][..]));
    assert_eq!((stream.period_ns.0, stream.udp.unwrap().destination), (10_000_000, listener()));
    assert!(stream.frame_bytes > 200, "{stream:?}");
}

#[test]
fn packed_events_are_measured_one_by_one_and_reserved_once_for_all_eventgroups() {
    let message = |kind: u8, bytes: u8| {
        [&[0x12, 0x34, 0x80, 1, 0, 0, 0, 8 + bytes, 0, 0, 0, 0, 1, 1, kind, 0][..], &vec![0; bytes.into()]]
            .concat()
    };
    let (notification, reply) = (2, 0x80);
    let mut hosts = Hosts::subscribed(3, 3);
    hosts.say(CLIENT, SERVER, &[Entry { eventgroup: 6, ..subscribe(3, listener()) }]);
    hosts.say(SERVER, CLIENT, &[Entry { eventgroup: 6, ..ack(3) }]);
    for _ in 0..20 {
        let packed = [message(notification, 8), message(reply, 200), message(notification, 40)].concat();
        hosts.send(talker(), listener(), &packed).wait(10);
    }
    let Recording { flows, streams, .. } = read(&hosts.file());
    assert_eq!(flows.len(), 2);
    for flow in flows {
        let figures = ["samples", "period_ns", "burst", "size"].map(|key| flow["measured"][key].as_u64());
        assert_eq!(figures, [40, 10_000_000, 2, 40].map(Some));
    }
    // Two events, one that comes early, and two replies.
    assert_eq!(streams[0].frames, 5);
}

#[test]
fn a_group_in_the_acknowledgements_makes_one_tree() {
    let mut hosts = Hosts::subscribed(3, 3);
    hosts.join(12, 3).say(SERVER, CLIENT, &[in_group(3)]).say(SERVER, 12, &[in_group(3)]);
    let recording = with_rules(&hosts);
    let flow = format!("{FLOW} in 239.0.0.7:30600");
    assert_eq!(describe(&recording), [flow.clone(), flow.replace(".10:", ".12:")]);
    let [stream] = &recording.streams[..] else { panic!("{:?}", recording.streams) };
    assert_eq!(stream.listeners, ["CCU", "ZCU2"]);
    assert_eq!(
        (stream.frames, stream.udp.unwrap().destination.to_string()),
        (1, "239.0.0.7:30600".to_owned())
    );
}

#[test]
fn a_subscription_over_tcp_is_a_flow_without_a_stream() {
    let mut hosts = Hosts::default();
    let both = Entry { endpoints: vec![(UDP, at(SERVER, 1)), (TCP, talker())], ..offer(3, talker()) };
    let over_tcp = Entry { endpoints: vec![(TCP, listener())], ..subscribe(3, listener()) };
    hosts.say(SERVER, ALL, &[both]).say(CLIENT, SERVER, &[over_tcp]).say(SERVER, CLIENT, &[ack(3)]);
    let recording = with_rules(&hosts);
    assert_eq!(describe(&recording), [FLOW]);
    assert_eq!(recording.flows[0]["reason"], "over TCP: only UDP gets a stream");
}

#[test]
fn a_bad_entry_costs_only_itself() {
    let nowhere = Entry { eventgroup: 6, endpoints: Vec::new(), ..subscribe(3, listener()) };
    let unknown_kind = Entry { kind: 0x55, ..ack(3) };
    for (bad, cause) in [(nowhere, Some("a subscription names no endpoint")), (unknown_kind, None)] {
        let mut hosts = Hosts::default();
        hosts.say(SERVER, ALL, &[offer(3, talker())]).say(CLIENT, SERVER, &[bad, subscribe(3, listener())]);
        let recording = read(&hosts.say(SERVER, CLIENT, &[ack(3)]).file());
        assert_eq!(describe(&recording), [FLOW]);
        assert_eq!(
            recording.warnings,
            Vec::from_iter(cause.map(|cause| format!("frame 2: SOME/IP-SD: {cause}")))
        );
    }
}

#[test]
fn an_entry_whose_options_are_missing_costs_only_itself() {
    const FIRST_ENTRYS_OPTION: usize = 25;
    let mut both =
        message(true, 1, &[Entry { eventgroup: 6, ..subscribe(3, listener()) }, subscribe(3, listener())]);
    both[FIRST_ENTRYS_OPTION] = 2;
    let mut hosts = Hosts::default();
    hosts.say(SERVER, ALL, &[offer(3, talker())]).send(at(CLIENT, PORT), at(SERVER, PORT), &both);
    let recording = read(&hosts.say(SERVER, CLIENT, &[ack(3)]).file());
    assert_eq!(describe(&recording), [FLOW]);
    let [warning] = &recording.warnings[..] else { panic!("{:?}", recording.warnings) };
    assert!(warning.starts_with("frame 2: SOME/IP-SD: ") && warning.contains("option"), "{warning}");
}

#[test]
fn a_message_may_fill_an_ethernet_frame() {
    let mut entries: Vec<_> = (2..52).map(|instance| Entry { instance, ..offer(3, talker()) }).collect();
    entries.push(offer(3, talker()));
    assert!((1417..=1472).contains(&message(true, 1, &entries).len()));
    assert_eq!(Hosts::default().say(SERVER, ALL, &entries).join(CLIENT, 3).flows(), [FLOW]);
}

#[test]
fn a_message_that_is_cut_is_refused_with_its_frame() {
    let whole = message(true, 1, &[subscribe(3, listener())]);
    for length in 4..whole.len() {
        let recording =
            read(&Wire::default().send(at(CLIENT, PORT), at(SERVER, PORT), &whole[..length]).file());
        assert!(recording.unmatched.is_empty(), "{length}");
        assert!(recording.warnings[0].starts_with("frame 1: SOME/IP-SD: "), "{:?}", recording.warnings);
    }
}

#[test]
fn one_host_cannot_fill_the_tables_and_gets_its_share_back() {
    let share = (limits::SOMEIP_ENTRIES / limits::ADDRESS_SHARE) as u16;
    let offers: Vec<_> = (0..share).map(|instance| Entry { instance, ..offer(3, at(CLIENT, 1)) }).collect();
    let mut hosts = Hosts::default();
    offers.chunks(32).for_each(|offers| _ = hosts.say(CLIENT, ALL, offers));
    let refused_frame = hosts.packets.len() + 1;
    hosts.join(CLIENT, FOREVER).say(SERVER, ALL, &[offer(FOREVER, talker())]).join(12, FOREVER);
    let (recording, other) = (read(&hosts.file()), FLOW.replace(".10:", ".12:"));
    assert_eq!(describe(&recording), [other.as_str()]);
    let warning = format!("frame {refused_frame}: over the limit on SOME/IP offers and subscriptions");
    assert_eq!(recording.warnings, [warning]);

    hosts.wait(4_000);
    assert_eq!(describe(&read(&hosts.join(CLIENT, FOREVER).file())), [FLOW, &other]);
}

const PROXY: u8 = 99;

impl Wire {
    /// The datagram is the proxy's, and its SD endpoint option names the `host`.
    fn say_for(&mut self, host: u8, to: u8, session: u16, entry: Entry) -> &mut Self {
        self.send(at(PROXY, PORT), at(to, PORT), &message_of(Some(at(host, PORT)), true, session, &[entry]))
    }
}

#[test]
fn the_sd_endpoint_option_names_the_server_wherever_the_client_replies() {
    for replies_to in [SERVER, PROXY] {
        let mut wire = Wire::default();
        wire.say_for(SERVER, CLIENT, 1, offer(3, talker()));
        wire.send(at(CLIENT, PORT), at(replies_to, PORT), &message(true, 1, &[subscribe(3, listener())]));
        assert_eq!(wire.say_for(SERVER, CLIENT, 2, ack(3)).flows(), [FLOW]);
        assert_eq!(wire.clone().say_for(SERVER, CLIENT, 3, offer(0, talker())).flows(), [ENDED]);
        // Each host behind the proxy counts its own sessions.
        assert_eq!(wire.wait(200).say_for(12, CLIENT, 1, offer(3, at(12, 30509))).flows(), [FLOW]);
        assert_eq!(wire.say_for(SERVER, CLIENT, 1, offer(3, talker())).flows(), [ENDED]);
    }
}

#[test]
fn the_sd_endpoint_option_names_the_client_wherever_the_server_replies() {
    for replies_to in [CLIENT, PROXY] {
        let mut hosts = Hosts::default();
        hosts.say(SERVER, ALL, &[offer(3, talker())]).say_for(CLIENT, SERVER, 1, subscribe(3, listener()));
        assert_eq!(hosts.say(SERVER, replies_to, &[ack(3)]).flows(), [FLOW]);
        assert_eq!(hosts.say_for(CLIENT, SERVER, 2, subscribe(0, listener())).flows(), [ENDED]);
    }
}

#[test]
fn an_sd_endpoint_option_counts_only_in_its_own_ip_version() {
    let at6 = |host: u8, port| SocketAddr::from(([0xfd00, 0, 0, 0, 0, 0, 0, host.into()], port));
    let flows_with = |sender| {
        let mut wire = Wire::default();
        let of_server = |session, entry| message_of(Some(sender), true, session, &[entry]);
        wire.send(at6(PROXY, PORT), at6(CLIENT, PORT), &of_server(1, offer(3, at6(SERVER, 30509))));
        wire.send(
            at6(CLIENT, PORT),
            at6(SERVER, PORT),
            &message(true, 1, &[subscribe(3, at6(CLIENT, 40000))]),
        );
        wire.send(at6(PROXY, PORT), at6(CLIENT, PORT), &of_server(2, ack(3)));
        let recording = read(&wire.file());
        (recording.flows.len(), recording.warnings.concat())
    };
    assert_eq!(flows_with(at6(SERVER, PORT)), (1, String::new()));
    assert_eq!(flows_with(at(SERVER, PORT)), (0, String::new()));
    assert!(flows_with("[::]:30490".parse().unwrap()).1.contains("names no host"));
}
