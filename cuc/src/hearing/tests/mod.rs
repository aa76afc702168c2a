//! Captures that the tests build, read as `takt flows` reads them. Host `n` is 192.0.2.`n`.

mod build;
mod dds;
mod files;
mod frames;
mod someip;

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::Value;

use crate::Recording;
use build::files::{RAW_IP, pcap};
use build::packets::udp;
use build::sd::{self, ack, offer, subscribe};

const NONE: [&str; 0] = [];
/// What [`handshake`] amounts to.
const FLOW: &str = "0x1234.0x0001.0x0005 192.0.2.11:30509 > 192.0.2.10:40000";
const ENDED: &str = "0x1234.0x0001.0x0005 192.0.2.11:30509 > 192.0.2.10:40000 ended";

fn at(host: u8, port: u16) -> SocketAddr {
    SocketAddr::from(([192, 0, 2, host], port))
}

/// The IP packets of an offer, a subscription and its acknowledgement, each with a TTL of 3 s.
fn handshake() -> Vec<Vec<u8>> {
    handshake_between(at(11, sd::PORT), at(10, sd::PORT))
}

fn handshake_between(server: SocketAddr, client: SocketAddr) -> Vec<Vec<u8>> {
    let (talker, listener) = ((server.ip(), 30509).into(), (client.ip(), 40000).into());
    vec![
        udp(server, client, &sd::message(true, 1, &[offer(3, talker)])),
        udp(client, server, &sd::message(true, 1, &[subscribe(3, listener)])),
        udp(server, client, &sd::message(true, 2, &[ack(3)])),
    ]
}

fn read(file: &[u8]) -> Recording {
    Recording::read("capture", file, None, None).unwrap()
}

fn describe(recording: &Recording) -> Vec<String> {
    let line = |flow: &Value| {
        let [topic, talker, listener] =
            ["topic", "talker", "listener"].map(|key| flow[key].as_str().unwrap());
        let group = flow["multicast"].as_str().map(|group| format!(" in {group}")).unwrap_or_default();
        let end = if flow["ended"] == true { " ended" } else { "" };
        format!("{topic} {talker} > {listener}{group}{end}")
    };
    recording.flows.iter().map(line).collect()
}

/// Of a capture that must give no warning.
#[track_caller]
fn flows_of(file: &[u8]) -> Vec<String> {
    let recording = read(file);
    assert_eq!(recording.warnings, NONE);
    describe(&recording)
}

/// IP packets, with their times.
#[derive(Default, Clone)]
struct Wire {
    now: Duration,
    packets: Vec<(Duration, Vec<u8>)>,
}

impl Wire {
    fn send(&mut self, from: SocketAddr, to: SocketAddr, payload: &[u8]) -> &mut Self {
        self.packets.push((self.now, udp(from, to, payload)));
        self
    }

    /// A capture shows that time has passed only by a later frame.
    fn wait(&mut self, millis: u64) -> &mut Self {
        self.now += Duration::from_millis(millis);
        self.packets.push((self.now, b"other traffic".to_vec()));
        self
    }

    fn file(&self) -> Vec<u8> {
        pcap(RAW_IP, &self.packets)
    }

    #[track_caller]
    fn flows(&self) -> Vec<String> {
        flows_of(&self.file())
    }

    fn why_unmatched(&self) -> Vec<String> {
        read(&self.file()).unmatched.iter().map(|pair| pair["reason"].as_str().unwrap().to_owned()).collect()
    }
}
