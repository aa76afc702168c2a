//! Link types, tags and IP fragments.

use std::time::Duration;

use super::build::files::{ETHERNET, RAW_IP, at_once, pcap};
use super::build::packets::{ether_type, ethernet, fragments, udp};
use super::{FLOW, NONE, at, describe, flows_of, handshake, handshake_between, read};

const VLAN: &[u8] = &[0x81, 0x00, 0xe0, 0x05];
const SERVICE_VLAN: &[u8] = &[0x88, 0xa8, 0x00, 0x64];
const R_TAG: &[u8] = &[0xf1, 0xc1, 0, 0, 0, 9];
const PPI: u32 = 192;

/// A handshake and its flow, for each version of IP.
fn versions() -> [(Vec<Vec<u8>>, &'static str); 2] {
    let ipv6 = handshake_between("[fd00::11]:30490".parse().unwrap(), "[fd00::10]:30490".parse().unwrap());
    [(handshake(), FLOW), (ipv6, "0x1234.0x0001.0x0005 [fd00::11]:30509 > [fd00::10]:40000")]
}

#[track_caller]
fn assert_is_read(link: u32, wrap: impl Fn(&[u8]) -> Vec<u8>) {
    for (packets, flow) in versions() {
        assert_eq!(flows_of(&pcap(link, &at_once(packets.iter().map(|packet| wrap(packet))))), [flow]);
    }
}

/// With one field of four bytes.
fn ppi(link: u32, frame: &[u8]) -> Vec<u8> {
    [&[0, 0, 16, 0][..], &link.to_le_bytes(), &[8, 0, 4, 0, 0, 0, 0, 0], frame].concat()
}

#[test]
fn ethernet_may_have_tags_and_a_checksum() {
    for tags in [&[][..], &[VLAN], &[SERVICE_VLAN, VLAN], &[VLAN, R_TAG], &[R_TAG, VLAN]] {
        assert_is_read(ETHERNET, |packet| ethernet(&tags.concat(), packet));
    }
    assert_is_read(0x2400_0000 | ETHERNET, |packet| [ethernet(&[], packet), vec![0xcc; 4]].concat());
}

#[test]
fn linux_cooked_frames_have_two_versions() {
    assert_is_read(113, |packet| [&[0; 14], ether_type(packet), packet].concat());
    assert_is_read(113, |packet| [&[0; 14], VLAN, ether_type(packet), packet].concat());
    assert_is_read(276, |packet| [ether_type(packet), &[0; 18], packet].concat());
    assert_is_read(276, |packet| [&VLAN[..2], &[0; 18], &VLAN[2..], ether_type(packet), packet].concat());
}

#[test]
fn raw_ip_and_bsd_loopback_are_read() {
    assert_is_read(RAW_IP, <[u8]>::to_vec);
    assert_is_read(0, |packet| [&[2, 0, 0, 0], packet].concat());
}

#[test]
fn ppi_wraps_any_link_type_but_itself() {
    assert_is_read(PPI, |packet| ppi(ETHERNET, &ethernet(VLAN, packet)));
    assert_is_read(PPI, |packet| ppi(RAW_IP, packet));
    // With a length of zero it would wrap itself without end.
    assert_eq!(flows_of(&pcap(PPI, &at_once([vec![0, 0, 0, 0, 192, 0, 0, 0]]))), NONE);
}

#[test]
fn an_unknown_link_type_is_named_once() {
    const WIFI: u32 = 105;
    let wrapped = handshake().into_iter().map(|packet| ppi(WIFI, &packet));
    for file in [pcap(WIFI, &at_once(handshake())), pcap(PPI, &at_once(wrapped))] {
        assert_eq!(read(&file).warnings, ["frame 1 and 2 more: link type 105 is not supported"]);
    }
}

#[test]
fn fragments_may_come_in_any_order_and_twice() {
    for (packets, flow) in versions() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let shuffled = packets.iter().zip(1..).flat_map(|(packet, id)| {
                let mut parts = fragments(packet, id);
                parts.push(parts[random.usize(..parts.len())].clone());
                random.shuffle(&mut parts);
                parts
            });
            assert_eq!(flows_of(&pcap(RAW_IP, &at_once(shuffled))), [flow], "seed {seed}");
        }
    }
}

#[test]
fn a_datagram_waits_for_its_last_fragment_within_limits() {
    let flows = |others: u16, seconds: u64| {
        let [offer, subscribe, ack] = handshake().try_into().unwrap();
        let mut begun = fragments(&ack, 0);
        let last = begun.pop().unwrap();
        let others = (1..=others).map(|id| fragments(&ack, id).swap_remove(0));
        let mut frames = at_once(begun.into_iter().chain(others));
        frames.extend([offer, subscribe, last].map(|packet| (Duration::from_secs(seconds), packet)));
        flows_of(&pcap(RAW_IP, &frames))
    };
    assert_eq!(flows(250, 29), [FLOW]);
    assert_eq!(flows(260, 0), NONE);
    assert_eq!(flows(0, 31), NONE);
}

#[test]
fn other_traffic_and_damaged_frames_are_passed_over() {
    let ping = udp(at(1, 7400), at(2, 7400), b"RTPS\x02\x01\x01\x01NDDSPING");
    let arp = [&[2; 12][..], &[0x08, 0x06], &[0; 28]].concat();
    let whole = ethernet(VLAN, &handshake()[0]);
    let damaged = (0..whole.len()).map(|length| whole[..length].to_vec());
    let sound = handshake().into_iter().chain([ping]).map(|packet| ethernet(&[], &packet));
    let recording = read(&pcap(ETHERNET, &at_once(damaged.chain([arp]).chain(sound))));
    assert_eq!((describe(&recording), recording.warnings), (vec![FLOW.to_owned()], Vec::new()));
}
