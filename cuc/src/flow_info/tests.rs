use std::time::{Duration, Instant};

use takt_model::Nanos;

use super::{export, parse};
use crate::flows::Rules;
use crate::ledger::Ledger;
use crate::uni::Reservations;

const SAMPLE: &str = include_str!("sample.xml");

fn exported(xml: &str) -> String {
    let reservations =
        Reservations::new("cuc".to_owned(), Instant::now(), Duration::ZERO, &Default::default());
    let mut ledger = Ledger::new(Rules::default(), Vec::new(), reservations, &Default::default());
    ledger.import(parse(xml.as_bytes()).unwrap());
    export(&ledger.flow_reports()).unwrap()
}

#[test]
fn every_element_is_read() {
    let flow = parse(SAMPLE.as_bytes()).unwrap().remove(0);
    let needs = flow.needs;
    assert_eq!((flow.topic.as_str(), needs.size, needs.reliable), ("Brake", Some(68), true));
    assert_eq!(flow.talker.addresses, ["192.0.2.11:7411".parse().unwrap()]);
    assert_eq!(flow.listener.addresses, ["192.0.2.10:7411".parse().unwrap()]);
    assert_eq!((needs.vid, needs.priority), (Some(2), Some(7)));
    let times = [1_000_000, 500_000, 250_000].map(|time| Some(Nanos(time)));
    assert_eq!([needs.period_ns, needs.latency_ns, needs.jitter_ns], times);
}

#[test]
fn an_import_is_exported_as_it_came() {
    let awkward =
        SAMPLE.replace("Brake", "a&lt;b&amp;ü").replace("UDPv4:[192.0.2.10]", "UDPv6:[2001:db8::1]");
    for xml in [SAMPLE, &awkward, &exported("<FlowFeatures/>")] {
        assert_eq!(exported(xml), xml);
    }
}

#[test]
fn other_spellings_mean_the_same() {
    let changes = [
        ("\n", "\r\n"),
        ("<?xml", "\u{feff}<?xml"),
        (">68<", ">\n  68\n<"),
        (">Brake<", "><![CDATA[Brake]]><!-- front axle --><"),
        (">Reliable<", ">RELIABLE<"),
        ("UDPv4:[192.0.2.10]", "192.0.2.10"),
    ];
    for (old, new) in changes {
        assert_eq!(exported(&SAMPLE.replace(old, new)), SAMPLE, "{new}");
    }
}

#[test]
fn the_declared_encoding_is_followed() {
    let topic = |mark: &[u8], encoding: &str, name: &[u8]| {
        let xml = SAMPLE.replace("UTF-8", encoding);
        let (before, after) = xml.split_once("Brake").unwrap();
        parse(&[mark, before.as_bytes(), name, after.as_bytes()].concat()).map(|flows| flows[0].topic.clone())
    };
    assert_eq!(topic(b"", "ISO-8859-1", b"T\xfcr").unwrap(), "Tür");
    assert_eq!(topic(b"", "utf-16", "Tür".as_bytes()).unwrap(), "Tür");
    assert_eq!(topic(b"\xef\xbb\xbf", "ISO-8859-1", "Tür".as_bytes()).unwrap(), "Tür");
    assert_eq!(topic(b"", "UTF-8", b"T\xfcr").unwrap_err().place, "line 4");
    assert!(topic(b"", "Shift_JIS", b"\xff").unwrap_err().cause.contains("says Shift_JIS"));
}

#[test]
fn faults_have_a_place_and_a_cause() {
    let cases = [
        ("<Priority>7", "<Priority>8", "Flow[0].QoSInfo.Priority: must be from 0 to 7, not 8"),
        (">1000000<", ">0<", "Flow[0].QoSInfo.Deadline: must be from 1 to"),
        (">1000000<", ">1 ms<", "Flow[0].QoSInfo.Deadline: \"1 ms\""),
        ("Jitter", "Jiter", "Flow[0].QoSInfo.Jiter: unknown field"),
        ("[192.0.2.10]", "[ccu]", "Flow[0].NodeInfo.ListenerAddress: \"UDPv4:[ccu]:7411\": not an address"),
        ("</Size>", "</size>", "line 5: not well-formed XML"),
        ("FlowFeatures", "Flows", "line 2: expected one complete <FlowFeatures> element"),
    ];
    for (old, new, start) in cases {
        let fault = parse(SAMPLE.replace(old, new).as_bytes()).unwrap_err().to_string();
        assert!(fault.starts_with(start), "{fault}");
    }
}

#[test]
fn a_document_that_is_cut_short_is_refused() {
    assert!((0..SAMPLE.trim_end().len()).all(|length| parse(&SAMPLE.as_bytes()[..length]).is_err()));
}
