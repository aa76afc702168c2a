//! Plain UDP flows that exceed their streams, or whose datagrams IP cuts up, from a station with an agent.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use takt_model::{Excess, FrameCounters, Stream};

use crate::lab::{Lab, slowly};
use crate::phases::{judged, status};
use crate::report::Report;
use crate::ring;
use crate::traffic::{Talk, Tally, Traffic, now, open};

const SMALL: &str = "small";
const LARGE: &str = "large";
const PERIOD: Duration = Duration::from_millis(50);
/// Payloads. The first fills a frame of the small stream to the last byte.
const FITTING: usize = 150;
const OVERSIZED: usize = FITTING + 1;
/// Two full frames and a short one.
const FRAGMENTED: usize = 3_000;
const FRAGMENTS: u32 = 3;
const ROUNDS: u64 = 4;
const COUNTED_WITHIN: Duration = Duration::from_secs(1);

struct Flow {
    stream: Stream,
    socket: UdpSocket,
    destination: SocketAddr,
    talk: Arc<Talk>,
}

impl Flow {
    fn start(lab: &Lab, traffic: &mut Traffic, stream: Stream) -> Result<Self> {
        let udp = stream.udp.context("the stream has no UDP flow")?;
        let listener = open(lab, &stream.listeners[0], udp.destination)?;
        listener.set_read_timeout(Some(Duration::from_secs(1)))?;
        let talk = traffic.count(&stream.name);
        let heard = talk.clone();
        traffic.talk(move || {
            let mut number = [0; 8];
            if listener.recv(&mut number).is_ok() {
                heard.note_arrival(u64::from_be_bytes(number));
            }
        });
        Ok(Self {
            socket: open(lab, &stream.talker, udp.source)?,
            destination: udp.destination,
            talk,
            stream,
        })
    }

    fn send(&self, bytes: usize) {
        let mut payload = self.talk.announce(now()).to_be_bytes().to_vec();
        payload.resize(bytes, 0);
        // A datagram that the station refuses counts as lost.
        let _ = self.socket.send_to(&payload, self.destination);
    }

    /// Waits until the CNC has heard of that many frames, or should have.
    fn counters(&self, lab: &Lab, frames: u64) -> Result<FrameCounters> {
        let began = Instant::now();
        slowly("the stream's status", || {
            let counters = status(lab, &self.stream.name)?.counters.unwrap_or_default();
            ensure!(
                counters.passed + counters.demoted + counters.dropped >= frames
                    || began.elapsed() > COUNTED_WITHIN
            );
            Ok(counters)
        })
    }
}

fn request(lab: &Lab, name: &str, port: u16, frame_bytes: u32, frames: u32) -> Result<Stream> {
    let mut stream = ring::further_stream(&lab.network, name, ("ZCU1", "CCU"), port)?;
    stream.frame_bytes = frame_bytes;
    stream.frames = frames;
    stream.period_ns = PERIOD.into();
    stream.time_aware = false;
    stream.excess = Excess::Demote;
    Ok(stream)
}

fn change(lab: &Lab, batch: &Value) -> Result<()> {
    let (code, answer) = lab.api.post("batch", batch)?;
    ensure!(code == 200, "the CNC answered {code}: {answer}");
    lab.wait_until_configured()
}

/// It begins and ends under the flood.
pub(crate) fn run(lab: &Lab, traffic: &mut Traffic, is_short: bool, report: &mut Report) -> Result<()> {
    let small = Flow::start(lab, traffic, request(lab, SMALL, 20_102, 200, 1)?)?;
    let large = Flow::start(lab, traffic, request(lab, LARGE, 20_103, 1_522, FRAGMENTS)?)?;
    change(lab, &json!({"put": [small.stream, large.stream]}))?;
    fragments(lab, traffic, &large, report)?;
    // What is demoted is best effort, which the flood would starve.
    traffic.stop_flood();
    demotion(lab, traffic, &small, report)?;
    if !is_short {
        // The first keeps its address, since it is the highest, and the second gets another.
        for (flow, frame_bytes) in [(&large, 1_000), (&small, 300)] {
            let mut stream = flow.stream.clone();
            stream.frame_bytes = frame_bytes;
            let what = format!("While the stream `{}` is replaced", stream.name);
            change_under_excess(lab, traffic, flow, (&what, &json!({"put": [stream]})), report)?;
        }
    }
    let withdrawal = json!({"remove": [SMALL, LARGE]});
    change_under_excess(lab, traffic, &small, ("While it is withdrawn", &withdrawal), report)?;
    traffic.start_flood(lab)
}

fn fragments(lab: &Lab, traffic: &mut Traffic, large: &Flow, report: &mut Report) -> Result<()> {
    let mut tallies = traffic.measure(|_| {
        for _ in 0..ROUNDS {
            large.send(FRAGMENTED);
            std::thread::sleep(PERIOD);
        }
        Ok(())
    })?;
    tallies.remove(SMALL);
    let frames = ROUNDS * u64::from(FRAGMENTS);
    let counters = large.counters(lab, frames)?;
    report.all_hold(
        &format!("With {ROUNDS} datagrams of {FRAGMENTS} fragments under the flood ({})", describe(counters)),
        &judged(tallies, &lab.api.plan()?),
        (counters.passed, counters.demoted, counters.dropped) == (frames, 0, 0),
    );
    Ok(())
}

fn demotion(lab: &Lab, traffic: &mut Traffic, small: &Flow, report: &mut Report) -> Result<()> {
    let tallies = traffic.measure(|_| {
        for _ in 0..ROUNDS {
            // The oversized frame leaves the meter to the next, which leaves nothing to the one after.
            [OVERSIZED, FITTING, FITTING].into_iter().for_each(|bytes| small.send(bytes));
            std::thread::sleep(PERIOD);
        }
        // Only its last fragment fits.
        small.send(FRAGMENTED);
        Ok(())
    })?;
    let expected = (ROUNDS + 1, 2 * ROUNDS + 2, 0);
    let counters = small.counters(lab, expected.0 + expected.1)?;
    let status = status(lab, SMALL)?;
    let is_as_meant = (counters.passed, counters.demoted, counters.dropped) == expected
        && status.excess == Some(Excess::Demote)
        && status.warnings.len() == 1;
    let (own, others) = apart(tallies, SMALL)?;
    note_whole(&format!("Too large and too soon ({})", describe(counters)), &own, is_as_meant, report);
    report.all_hold("The other streams meanwhile", &judged(others, &lab.api.plan()?), true);
    Ok(())
}

/// The flow sends five times its share, so that frames wait for their windows when the change comes.
fn change_under_excess(
    lab: &Lab,
    traffic: &mut Traffic,
    flow: &Flow,
    (what, batch): (&str, &Value),
    report: &mut Report,
) -> Result<()> {
    let is_done = AtomicBool::new(false);
    let tallies = traffic.measure(|_| {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    flow.send(FITTING);
                    std::thread::sleep(PERIOD / 5 / flow.stream.frames);
                }
            });
            let outcome = change(lab, batch);
            std::thread::sleep(2 * PERIOD);
            is_done.store(true, Relaxed);
            outcome
        })
    })?;
    let (own, others) = apart(tallies, &flow.stream.name)?;
    note_whole(what, &own, true, report);
    report.all_survive("The other streams meanwhile", &judged(others, &lab.api.plan()?), true);
    Ok(())
}

/// The tally of `name`, and those of the ring's own streams.
fn apart(mut tallies: BTreeMap<String, Tally>, name: &str) -> Result<(Tally, BTreeMap<String, Tally>)> {
    let own = tallies.remove(name).context("no tally")?;
    tallies.retain(|name, _| name != SMALL && name != LARGE);
    Ok((own, tallies))
}

/// Best effort has no bound, so it is enough that each datagram arrives once.
fn note_whole(what: &str, tally: &Tally, is_as_meant: bool, report: &mut Report) {
    let lost = tally.sent - tally.latencies.len();
    let finding = format!("{} datagrams, {lost} lost, {} duplicates", tally.sent, tally.duplicates);
    report.note(what, finding, tally.sent > 0 && lost + tally.duplicates == 0 && is_as_meant);
}

pub(crate) fn describe(counters: FrameCounters) -> String {
    format!("{} passed, {} demoted, {} dropped", counters.passed, counters.demoted, counters.dropped)
}
