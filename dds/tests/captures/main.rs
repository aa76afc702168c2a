//! The codec and the reliable reader on the traffic of real stacks.

#[expect(dead_code, reason = "only the CUC's tests need the time and the sender")]
mod pcap;

use std::collections::BTreeMap;
use std::time::Duration;

use takt_dds::{
    ByteOrder, Change, Channel, EndpointData, Envelope, Malformed, Origin, Outbox, ParticipantData,
    ReliableReader, Role, Strictness, Submessage, decode,
};

const WITH_BRAKE: [&str; 5] = [
    "fastdds29_ds_clean_and_sigkill",
    "fastdds32_ds_clean_and_sigkill",
    "fastdds214_ds_superclient",
    "cyclone11_simple",
    "cyclone11_unicast_relayed",
];

fn envelopes(datagrams: &[pcap::Datagram]) -> impl Iterator<Item = Envelope<'_>> {
    datagrams.iter().flat_map(|datagram| decode(&datagram.bytes)).map(Result::unwrap)
}

#[test]
fn announcements_have_the_qos_that_the_applications_set() {
    for name in WITH_BRAKE.into_iter().filter(|name| !name.contains("superclient")) {
        let Some(datagrams) = pcap::read(name) else { return };
        let (mut writers, mut readers, mut ended) = (Vec::new(), Vec::new(), Vec::new());
        for envelope in envelopes(&datagrams) {
            let Submessage::Data(data) = envelope.submessage else { continue };
            let on = |channel: Channel| channel.writer == data.channel.writer;
            if !data.alive {
                ended.extend(Change::from(&data).subject());
            } else if on(Channel::PARTICIPANTS) {
                assert!(!ParticipantData::decode(data.payload).unwrap().metatraffic_unicast.is_empty());
            } else if on(Channel::PUBLICATIONS) {
                writers.push(EndpointData::decode(Role::Writer, data.payload).unwrap());
            } else if on(Channel::SUBSCRIPTIONS) {
                readers.push(EndpointData::decode(Role::Reader, data.payload).unwrap());
            }
        }
        let [writer, reader] =
            [&writers, &readers].map(|all| all.iter().find(|one| one.topic == "Brake").unwrap());
        let millis = Duration::from_millis;
        assert_eq!((writer.qos.deadline, writer.qos.latency_budget), (millis(500), millis(2)), "{name}");
        assert_eq!((reader.qos.deadline, reader.qos.latency_budget), (millis(1000), millis(5)), "{name}");
        assert_eq!(reader.qos.partitions, ["chassis"]);
        assert!(
            reader.qos.reliable && writer.qos.shortfalls(&reader.qos, Strictness::Standard).count() == 0,
            "{name}"
        );
        assert_eq!(writer.type_hash, reader.type_hash);
        assert_eq!(writer.type_hash.is_some(), name.contains("cyclone"), "{name}");
        let a_reader_ended = readers.iter().any(|reader| ended.contains(&reader.guid));
        assert_eq!(a_reader_ended, name.contains("clean"), "{name}");
    }
}

#[test]
fn every_submessage_is_written_as_it_was_read() {
    for name in WITH_BRAKE.into_iter().chain(["ros2_kilted_ds"]) {
        let Some(datagrams) = pcap::read(name) else { return };
        assert!(envelopes(&datagrams).count() > 20, "{name}");
        for Envelope { source, submessage, .. } in envelopes(&datagrams) {
            let mut outbox = Outbox::new(source, source, ByteOrder::Big);
            outbox.push(&submessage);
            let written = outbox.into_datagrams().concat();
            assert!(decode(&written).map(|again| again.unwrap().submessage).eq([submessage]), "{name}");
        }
    }
}

#[test]
fn of_connext_only_the_ping_is_refused() {
    let Some(datagrams) = pcap::read("ndpi_rtps") else { return };
    let (ping, announcements) = datagrams.split_first().unwrap();
    assert!(decode(&ping.bytes).eq([Err(Malformed::Truncated("the header"))]));
    let alive = envelopes(announcements).map(|envelope| {
        let Submessage::Data(data) = envelope.submessage else { panic!("{envelope:?}") };
        assert_eq!(Change::from(&data).subject().unwrap().prefix, envelope.source);
        data.alive && ParticipantData::decode(data.payload).unwrap().prefix == envelope.source
    });
    assert!(alive.eq([true; 27].into_iter().chain([false])));
}

/// The stock server repeats changes, and replaces those of other topics with GAPs.
#[test]
fn a_reader_takes_each_change_of_the_stock_server_once_and_in_order() {
    for name in WITH_BRAKE.into_iter().filter(|name| name.contains("_ds_")).chain(["ros2_kilted_ds"]) {
        let Some(datagrams) = pcap::read(name) else { return };
        let to_server = datagrams.iter().filter(|datagram| datagram.to.port() == 11811);
        let mut addressed = to_server.flat_map(|datagram| decode(&datagram.bytes));
        let server = addressed.find_map(|envelope| envelope.unwrap().destination).unwrap();
        let mut conversations: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for datagram in &datagrams {
            for Envelope { source, submessage, .. } in envelopes(std::slice::from_ref(datagram)) {
                let writer = submessage.channel().writer;
                let is_sedp = [Channel::PUBLICATIONS.writer, Channel::SUBSCRIPTIONS.writer].contains(&writer);
                if is_sedp && source == server {
                    conversations.entry((datagram.to, writer)).or_default().push(submessage);
                }
            }
        }
        let mut total = 0;
        for submessages in conversations.values() {
            let mut reader = ReliableReader::new(submessages[0].channel(), Origin::Fresh);
            let taken: Vec<_> = submessages.iter().flat_map(|submessage| reader.handle(submessage)).collect();
            let sent = submessages.iter().filter_map(|submessage| match submessage {
                Submessage::Data(data) => Some((data.sequence, Change::from(data))),
                _ => None,
            });
            assert!(taken.iter().eq(sent.collect::<BTreeMap<_, _>>().values()), "{name}");
            total += taken.len();
        }
        assert!(total >= 2, "{name}");
    }
}
