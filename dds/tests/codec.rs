//! The codec, on messages and announcements that are built by hand.

use std::time::{Duration, Instant};

use takt_dds::{
    ByteOrder, Change, Channel, EndpointData, Guid, GuidPrefix, Malformed, Origin, Outbox, ParticipantData,
    ReliableReader, ReliableWriter, Role, SequenceNumber, Submessage, decode,
};

const ORDERS: [ByteOrder; 2] = [ByteOrder::Big, ByteOrder::Little];
const HEADER: &[u8] = b"RTPS\x02\x03\x01\x0fAAAAAAAAAAAA";

fn participant() -> ParticipantData {
    let mut data = ParticipantData::new(GuidPrefix([7; 12]));
    data.metatraffic_unicast = vec!["192.0.2.1:7410".parse().unwrap(), "[2001:db8::1]:7410".parse().unwrap()];
    data.default_unicast = vec!["192.0.2.1:7411".parse().unwrap()];
    data.default_multicast = vec!["239.255.0.1:7401".parse().unwrap()];
    (data.vendor, data.domain, data.domain_tag) = ([1, 16], Some(3), "body".into());
    data.lease = Duration::from_millis(2500);
    data.properties = vec![("tsn.vid".into(), "12".into()), ("a".into(), String::new())];
    data
}

fn endpoint() -> EndpointData {
    let mut data = EndpointData::new(Role::Writer, Guid::from([7; 16]), "Brake".into(), "Blob".into());
    data.max_sample_bytes = Some(68);
    data.multicast = vec!["239.255.0.9:7900".parse().unwrap()];
    data.qos.deadline = Duration::from_nanos(333_333);
    data.qos.partitions = vec!["chassis".into(), "12".into()];
    data.qos.user_data = b"tsn.priority=7;".to_vec();
    data
}

#[test]
fn discovery_data_survives_both_byte_orders() {
    for order in ORDERS {
        assert_eq!(ParticipantData::decode(&participant().encode(order)), Ok(participant()));
        assert_eq!(EndpointData::decode(Role::Writer, &endpoint().encode(order)), Ok(endpoint()));
        assert_eq!(Change::sample(None, endpoint().encode(order).into()).subject(), Ok(endpoint().guid));
    }
}

#[test]
fn a_big_endian_message_is_read_past_unknown_submessages() {
    let vendor_specific = b"\x80\x00\x00\x04????";
    let info_src = b"\x0c\x00\x00\x14\0\0\0\0\x02\x03\0\0BBBBBBBBBBBB";
    // Length 0 reaches to the end. Only three of the bitmap's 32 bits count.
    let acknack =
        b"\x06\x02\0\0\0\0\x03\xc7\0\0\x03\xc2\0\0\0\x01\0\0\0\x05\0\0\0\x03\xbf\xff\xff\xff\0\0\0\x09";
    let datagram = [HEADER, vendor_specific, info_src, acknack].concat();
    let mut submessages = decode(&datagram);
    let envelopes: Vec<_> = submessages.by_ref().map(Result::unwrap).collect();
    assert_eq!(submessages.unknown(), 1);
    let [envelope] = envelopes[..] else { panic!("{envelopes:?}") };
    let Submessage::AckNack(acknack) = envelope.submessage else { panic!("{envelope:?}") };
    assert_eq!((envelope.source, envelope.destination), (GuidPrefix([b'B'; 12]), None));
    assert_eq!((acknack.channel, acknack.count, acknack.wants_reply), (Channel::PUBLICATIONS, 9, false));
    assert!(acknack.missing.members().eq([5, 7].map(|low| SequenceNumber((1 << 32) + low))));
}

#[test]
fn faults_are_named() {
    let fault = |datagram: &[u8]| decode(datagram).find_map(Result::err);
    assert_eq!(fault(b"GET / HTTP/1.1\r\n"), Some(Malformed::NotRtps));
    assert_eq!(fault(b"RTPS\x03\x00\0\0AAAAAAAAAAAA"), Some(Malformed::Version(3, 0)));
    assert_eq!(fault(&HEADER[..19]), Some(Malformed::Truncated("the header")));
    assert_eq!(fault(&[HEADER, b"\x07\x01\x1c\0abcd"].concat()), Some(Malformed::Truncated("a submessage")));
    let no_topic = EndpointData::decode(Role::Reader, b"\0\x03\0\0\x01\0\0\0");
    assert_eq!(no_topic, Err(Malformed::Missing("the endpoint's GUID")));
}

#[test]
fn mutated_packets_are_refused_or_read_without_a_panic() {
    let now = Instant::now();
    let outbox = |order| Outbox::new(GuidPrefix([1; 12]), GuidPrefix([2; 12]), order);
    let ends = || {
        let channel = Channel::PUBLICATIONS;
        (ReliableWriter::new(channel, Origin::Fresh), ReliableReader::new(channel, Origin::Fresh))
    };
    let mut seeds = Vec::new();
    for order in ORDERS {
        let ((mut writer, mut reader), mut outbox) = (ends(), outbox(order));
        writer.write(Change::sample(None, participant().encode(order).into()));
        writer.write(Change::sample(None, endpoint().encode(order).into()));
        (0..2).for_each(|_| writer.write(Change::disposal([9; 16])));
        writer.transmit(now, &mut outbox);
        reader.transmit(now, &mut outbox);
        seeds.extend(outbox.into_datagrams());
    }
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..10_000 {
        let mut datagram = seeds[rng.usize(..seeds.len())].clone();
        for _ in 0..rng.usize(1..6) {
            let at = rng.usize(..datagram.len());
            datagram[at] = [0, 0x7f, 0xff, rng.u8(..)][rng.usize(..4)];
        }
        datagram.truncate(rng.usize(..datagram.len() * 8));
        let (mut writer, mut reader) = ends();
        writer.write(Change::disposal([9; 16]));
        for envelope in decode(&datagram) {
            match envelope.map(|envelope| envelope.submessage) {
                Err(_) => refused += 1,
                Ok(Submessage::AckNack(acknack)) => writer.handle(&acknack),
                Ok(other) => {
                    for change in reader.handle(&other) {
                        accepted += usize::from(ParticipantData::decode(&change.payload).is_ok());
                        accepted += usize::from(EndpointData::decode(Role::Writer, &change.payload).is_ok());
                    }
                }
            }
        }
        let mut replies = outbox(ByteOrder::Little);
        writer.transmit(now, &mut replies);
        reader.transmit(now, &mut replies);
        assert!(replies.into_datagrams().iter().all(|reply| decode(reply).all(|item| item.is_ok())));
    }
    assert!(accepted > 1000 && refused > 1000, "{accepted} accepted, {refused} refused");
}

#[test]
fn an_oversized_sample_does_not_hold_up_the_next() {
    let data_frag = b"\x16\0\0\x24\0\0\0\x1c\0\0\x03\xc7\0\0\x03\xc2\0\0\0\0\0\0\0\x01\
        \0\0\0\x02\0\x01\0\x04\0\x01\0\0half";
    let data = b"\x15\x04\0\x18\0\0\0\x10\0\0\x03\xc7\0\0\x03\xc2\0\0\0\0\0\0\0\x02next";
    let datagram = [HEADER, data, data_frag].concat();
    let submessages: Vec<_> = decode(&datagram).map(|envelope| envelope.unwrap().submessage).collect();
    let mut reader = ReliableReader::new(Channel::PUBLICATIONS, Origin::Fresh);
    assert_eq!(reader.handle(&submessages[0]), []);
    assert_eq!(reader.handle(&submessages[1]), [Change::sample(None, b"next"[..].into())]);

    let mut outbox = Outbox::new(GuidPrefix([1; 12]), GuidPrefix([2; 12]), ByteOrder::Big);
    outbox.push(&submessages[1]);
    assert!(outbox.into_datagrams()[0].ends_with(data_frag));
}
