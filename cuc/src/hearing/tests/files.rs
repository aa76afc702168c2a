//! File formats, their clocks, and files that are not sound.

use std::io::{self, Read};
use std::time::Duration;

use super::build::files::{ByteOrder, ETHERNET, Pcap, Pcapng, RAW_IP, at_once, pcap};
use super::build::packets::{ethernet, fragments, udp};
use super::{ENDED, FLOW, NONE, Recording, at, describe, flows_of, handshake, read};

const ORDERS: [ByteOrder; 2] = [ByteOrder::Little, ByteOrder::Big];
/// Just before and just after the handshake's TTL ends, which shows whether a clock is read rightly.
const AROUND_THE_TTL: [(u64, &str); 2] = [(2_900, FLOW), (3_100, ENDED)];
const EPOCH_SECONDS: u64 = 1_800_000_000;

fn other_traffic() -> Vec<u8> {
    udp(at(1, 5000), at(2, 5000), &[7; 1000])
}

fn with_handshake(file: Pcapng, ticks: u64) -> Pcapng {
    handshake().iter().fold(file, |file, packet| file.frame(0, ticks, packet))
}

/// The handshake and one more frame, in each format.
fn both_formats() -> [Vec<u8>; 2] {
    let pcapng = with_handshake(Pcapng::new(ByteOrder::Little).interface(RAW_IP), 0);
    [
        pcap(RAW_IP, &at_once(handshake().into_iter().chain([other_traffic()]))),
        pcapng.frame(0, 0, &other_traffic()).bytes,
    ]
}

#[test]
fn pcap_has_micro_or_nanoseconds_in_either_byte_order() {
    for (order, has_nanoseconds) in ORDERS.into_iter().flat_map(|order| [(order, false), (order, true)]) {
        for (millis, expected) in AROUND_THE_TTL {
            let mut frames = at_once(handshake());
            frames.push((Duration::from_millis(millis), other_traffic()));
            frames.iter_mut().for_each(|(time, _)| *time += Duration::new(EPOCH_SECONDS, 50_000_000));
            let file = Pcap { order, has_nanoseconds, ..Pcap::USUAL }.file(RAW_IP, &frames);
            assert_eq!(flows_of(&file), [expected], "{order:?}, nanoseconds: {has_nanoseconds}");
        }
    }
}

#[test]
fn each_interface_of_pcapng_has_its_own_link_type_and_clock() {
    let clocks = [(9, 1_000_000_000, 0), (3, 1000, -77), (0x80 | 10, 1024, EPOCH_SECONDS as i64)];
    for order in ORDERS {
        for (resolution, ticks_a_second, offset) in clocks {
            for (millis, expected) in AROUND_THE_TTL {
                let ticks = EPOCH_SECONDS.saturating_sub_signed(offset) * ticks_a_second
                    + millis * ticks_a_second / 1000;
                let [offer, subscribe, ack] = handshake().try_into().unwrap();
                let file = Pcapng::new(order).interface(RAW_IP).interface(ETHERNET);
                let file = file
                    .frame(0, EPOCH_SECONDS * 1_000_000, &offer)
                    .frame(1, EPOCH_SECONDS * 1_000_000, &ethernet(&[], &subscribe))
                    .block(0x0bad, &[(0, 4)], b"a custom block")
                    .simple_frame(&ack)
                    .interface_with_clock(RAW_IP, resolution, offset)
                    .frame(2, ticks, &other_traffic());
                assert_eq!(flows_of(&file.bytes), [expected], "{order:?}, resolution {resolution}");
            }
        }
    }
}

#[test]
fn a_new_section_has_its_own_byte_order_and_interfaces() {
    let first = Pcapng::new(ByteOrder::Little).interface(ETHERNET);
    let second = with_handshake(Pcapng::new(ByteOrder::Big).interface(RAW_IP), 0);
    assert_eq!(flows_of(&[first.bytes, second.bytes].concat()), [FLOW]);
}

#[test]
fn a_frame_of_an_undescribed_interface_is_damage() {
    let sound = with_handshake(Pcapng::new(ByteOrder::Little).interface(RAW_IP), 0);
    let place = sound.bytes.len();
    let recording = read(&sound.frame(1, 0, &other_traffic()).bytes);
    assert_eq!(describe(&recording), [FLOW]);
    let warning = format!(
        "the capture has a frame of an unknown interface at byte {place}; these are the flows of its first 3 frames"
    );
    assert_eq!(recording.warnings, [warning]);
}

#[test]
fn extreme_clocks_end_flows_and_overflow_nothing() {
    for (resolution, offset, expected) in
        [(0, i64::MAX, ENDED), (0, i64::MIN, ENDED), (127, 0, FLOW), (255, 0, FLOW)]
    {
        let file = Pcapng::new(ByteOrder::Little).interface_with_clock(RAW_IP, resolution, offset);
        let file = with_handshake(file, 0).frame(0, u64::MAX, &other_traffic());
        assert_eq!(flows_of(&file.bytes), [expected], "resolution {resolution}, offset {offset}");
    }
}

#[test]
fn frames_that_are_out_of_order_add_no_time() {
    let mut frames = at_once(handshake());
    frames.extend([2, 0, 2, 0, 2].map(|seconds| (Duration::from_secs(seconds), other_traffic())));
    assert_eq!(flows_of(&pcap(RAW_IP, &frames)), [FLOW]);
}

#[test]
fn a_capture_that_is_cut_short_gives_the_flows_so_far() {
    for (file, framing) in both_formats().into_iter().zip([16, 32]) {
        let place = file.len() - other_traffic().len() - framing;
        assert_eq!(flows_of(&file[..place]), [FLOW]);
        for length in [place + 1, place + framing, file.len() - 1] {
            let recording = read(&file[..length]);
            assert_eq!(describe(&recording), [FLOW]);
            let warning = format!(
                "the capture is cut short at byte {place}; these are the flows of its first 3 frames"
            );
            assert_eq!(recording.warnings, [warning]);
        }
    }
}

#[test]
fn a_false_length_ends_the_reading_with_a_warning() {
    for (mut file, (framing, length_at)) in both_formats().into_iter().zip([(16, 8), (32, 4)]) {
        let place = file.len() - other_traffic().len() - framing;
        file[place + length_at..][..4].fill(0xf0);
        let recording = read(&file);
        assert_eq!(describe(&recording), [FLOW]);
        assert!(recording.warnings[0].starts_with(&format!("the capture is damaged at byte {place};")));
    }
}

#[test]
fn what_is_no_capture_is_an_error_with_its_cause() {
    let [pcap, pcapng] = both_formats();
    for (file, cause) in [
        (&[][..], "it is empty"),
        (b"{\"network\": {\"nodes\": [], \"links\": []}}", "it is neither pcap nor pcapng"),
        (&[0x1f, 0x8b, 8, 0], "it is compressed; unpack it first, or pipe it in as -"),
        (&pcap[..23], "its header is cut short or damaged"),
        (&pcapng[..20], "its header is cut short or damaged"),
    ] {
        let error = Recording::read("drive.pcap", file, None, None).unwrap_err();
        assert_eq!(error.to_string(), format!("drive.pcap: {cause}"));
    }
    assert_eq!(flows_of(&pcap[..24]), NONE);
}

/// Gives few bytes at a time, and fails at its end if it is broken.
struct Pipe<'a> {
    rest: &'a [u8],
    is_broken: bool,
}

impl Read for Pipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_broken && self.rest.is_empty() {
            return Err(io::Error::other("broken"));
        }
        let length = buffer.len().min(701);
        self.rest.read(&mut buffer[..length])
    }
}

#[test]
fn a_capture_larger_than_the_buffer_is_read_from_a_file_or_a_pipe() {
    let file = pcap(RAW_IP, &at_once(vec![other_traffic(); 5000].into_iter().chain(handshake())));
    assert_eq!(flows_of(&file), [FLOW]);
    for is_broken in [false, true] {
        let recording = Recording::read("pipe", Pipe { rest: &file, is_broken }, None, None).unwrap();
        assert_eq!(describe(&recording), [FLOW]);
        let warning = format!(
            "the capture cannot be read at byte {}; these are the flows of its first 5003 frames",
            file.len()
        );
        assert_eq!(recording.warnings, Vec::from_iter(is_broken.then_some(warning)));
    }
}

#[test]
fn a_snap_length_is_reported_only_where_it_may_cut_discovery() {
    let snapped = |snap_length, packets: Vec<Vec<u8>>| {
        let frames = at_once(packets.iter().map(|packet| ethernet(&[], packet)));
        Pcap { snap_length, ..Pcap::USUAL }.file(ETHERNET, &frames)
    };
    let mut tcp = other_traffic();
    tcp[9] = 6;
    assert_eq!(flows_of(&snapped(200, [handshake(), vec![other_traffic(), tcp]].concat())), [FLOW]);

    let advice = "only its start was captured; record with a larger snap length";
    // In the Ethernet header, the IP header, the UDP header, the first word, and the entries.
    for snap_length in [10, 20, 38, 44, 68] {
        let recording = read(&snapped(snap_length, handshake()));
        assert_eq!(describe(&recording), NONE);
        assert_eq!(recording.warnings, [format!("frame 1 and 2 more: {advice}")], "{snap_length}");
    }
    let later_fragment = fragments(&handshake()[0], 1).swap_remove(1);
    assert_eq!(read(&snapped(48, vec![later_fragment])).warnings, [format!("frame 1: {advice}")]);
}
