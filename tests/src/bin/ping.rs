//! One end of `make bench-endpoint`. It is a program of its own, so that its memory is the endpoint's.
//!
//! Usage: `ping best-effort|reliable|fragments|udp COUNT OWN_IP PEER_IP`. With a COUNT of 0 it replies.
//! Otherwise it prints `times NUMBER WRITTEN READ` for each request, and `cpu NANOSECONDS`. It ends with
//! its standard input.

use std::error::Error;
use std::net::{IpAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use serde_bytes::ByteArray;
use takt_dds::endpoint::{Options, Participant, Qos, Topic};

const MESSAGE_BYTES: usize = 1_454;
/// Without the encapsulation and the length. It ends with a mark and its number.
const BYTES: usize = MESSAGE_BYTES - 8;
const PAUSE: Duration = Duration::from_millis(2);
const UDP_PORT: u16 = 7_000;

type Message = ByteArray<BYTES>;
type Arrivals = Arc<[AtomicU64]>;

fn read_clock(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

fn note_arrival(arrivals: &Arrivals, message: &[u8]) {
    let now = read_clock(ClockId::Realtime);
    let number = message.last_chunk().map(|&number| u32::from_le_bytes(number) as usize);
    number.and_then(|number| arrivals.get(number)).inspect(|arrival| arrival.store(now, Ordering::Relaxed));
}

fn measure(arrivals: &Arrivals, write: impl Fn(&Message)) {
    let mut message = Message::new([0; BYTES]);
    message[BYTES - 12..BYTES - 4].copy_from_slice(b"takt-png");
    let mut more = 200;
    while more > 0 {
        write(&message);
        std::thread::sleep(PAUSE);
        more -= u32::from(arrivals[0].load(Ordering::Relaxed) > 0);
    }
    let (mut departures, cpu) = (vec![0; arrivals.len()], read_clock(ClockId::ProcessCPUTime));
    for (number, departure) in (0u32..).zip(&mut departures).skip(1) {
        message[BYTES - 4..].copy_from_slice(&number.to_le_bytes());
        *departure = read_clock(ClockId::Realtime);
        write(&message);
        std::thread::sleep(PAUSE);
    }
    let used = read_clock(ClockId::ProcessCPUTime) - cpu;
    std::thread::sleep(25 * PAUSE);
    for (number, (departure, arrival)) in departures.iter().zip(&**arrivals).enumerate().skip(1) {
        println!("times {number} {departure} {}", arrival.load(Ordering::Relaxed));
    }
    println!("cpu {used}");
}

fn over_udp(arrivals: &Arrivals, own: IpAddr, peer: IpAddr) -> std::io::Result<()> {
    let socket = UdpSocket::bind((own, UDP_PORT))?;
    let (heard, receiver) = (arrivals.clone(), socket.try_clone()?);
    std::thread::spawn(move || {
        let mut buffer = [0; MESSAGE_BYTES];
        while let Ok(length) = receiver.recv(&mut buffer) {
            match heard.len() {
                1 => _ = receiver.send_to(&buffer[..length], (peer, UDP_PORT)),
                _ => note_arrival(&heard, &buffer[..length]),
            }
        }
    });
    if arrivals.len() > 1 {
        measure(arrivals, |message| _ = socket.send_to(&message[..], (peer, UDP_PORT)));
    }
    std::io::stdin().read_line(&mut String::new()).map(drop)
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, mode, count, own, peer] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: ping best-effort|reliable|fragments|udp COUNT OWN_IP PEER_IP".into());
    };
    let arrivals: Arrivals = (0..=count.parse::<u16>()?).map(|_| AtomicU64::new(0)).collect();
    if mode == "udp" {
        return Ok(over_udp(&arrivals, own.parse()?, peer.parse()?)?);
    }
    let mut options = Options::default();
    // Like Fast DDS, it then leaves a sample in one datagram.
    (options.address, options.max_datagram_bytes) =
        (Some(own.parse()?), (mode != "fragments").then_some(65_500));
    let participant = Participant::new(&options)?;
    let qos = if mode == "reliable" { Qos::default().reliable() } else { Qos::default() };
    let [requests, replies] =
        ["TestReq", "TestRep"].map(|name| Topic::<Message>::new(name, "Message", MESSAGE_BYTES));
    let _listener = if arrivals.len() == 1 {
        let writer = participant.writer(&replies, &qos)?;
        participant.listener(&requests, &qos, move |message, _| _ = writer.write(&message))?
    } else {
        let (writer, heard) = (participant.writer(&requests, &qos)?, arrivals.clone());
        let listener =
            participant.listener(&replies, &qos, move |message, _| note_arrival(&heard, &message[..]))?;
        measure(&arrivals, |message| _ = writer.write(message));
        listener
    };
    std::io::stdin().read_line(&mut String::new())?;
    Ok(())
}
