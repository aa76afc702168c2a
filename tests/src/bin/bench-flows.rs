//! `make bench-flows`: `takt flows` on a capture of 1 GB, beside tshark. `docs/benchmarks.md` has the method.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use etherparse::PacketBuilder;
use serde_json::Value;
use takt_tests::{Part, Row, program, run_benchmark};

const CAPTURE_BYTES: u64 = 1_000_000_000;
const MOST_MEGABYTES: u64 = 200;
const FIRST_PORT: u16 = 20_000;

/// Sends `burst` datagrams in each period.
struct Source {
    period_us: u64,
    burst: u64,
    payload: fn(u64) -> Vec<u8>,
}

fn rtps(sequence: u64) -> Vec<u8> {
    let data =
        [&[0x15, 0x04, 0, 0, 0, 0, 0, 16, 0, 0, 0, 0, 0, 0, 1, 3][..], &sequence.to_be_bytes(), &[0; 120]];
    [&b"RTPS\x02\x03\x01\x0f"[..], &[7; 12], &data.concat()].concat()
}

fn someip(_sequence: u64) -> Vec<u8> {
    [&[0x12, 0x34, 0x80, 1, 0, 0, 0, 72, 0, 0, 0, 0, 1, 1, 2, 0][..], &[0; 64]].concat()
}

/// A hundred DDS writers, a hundred SOME/IP services and four cameras.
fn sources() -> Vec<Source> {
    let periods = || [1_000, 5_000, 10_000, 20_000, 100_000].into_iter().cycle().take(100);
    let writers = periods().map(|period_us| Source { period_us, burst: 1, payload: rtps });
    let services = periods().map(|period_us| Source { period_us, burst: 1, payload: someip });
    let cameras = (0..4).map(|_| Source { period_us: 33_000, burst: 100, payload: |_| vec![0x80; 1400] });
    writers.chain(services).chain(cameras).collect()
}

/// Returns the number of frames.
fn write_capture(path: &Path, sources: &[Source]) -> Result<u64> {
    let mut file = BufWriter::new(File::create(path)?);
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    file.write_all(&words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1]))?;
    let mut due: BinaryHeap<_> = (0..sources.len()).map(|index| Reverse((index as u64, index, 0))).collect();
    let (mut bytes, mut frames) = (0, 0);
    while let Some(Reverse((micros, index, sent))) = due.pop().filter(|_| bytes < CAPTURE_BYTES) {
        let Source { period_us, burst, payload } = sources[index];
        let port = FIRST_PORT + index as u16;
        let mut frame = Vec::new();
        PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
            .ipv4([192, 0, 2, 11], [192, 0, 2, 10], 64)
            .udp(port, port)
            .write(&mut frame, &payload(sent + 1))?;
        let length = frame.len() as u32;
        file.write_all(&words(&[(micros / 1_000_000) as u32, (micros % 1_000_000) as u32, length, length]))?;
        file.write_all(&frame)?;
        bytes += 16 + u64::from(length);
        frames += 1;
        let next = sent + 1;
        due.push(Reverse((index as u64 + next / burst * period_us + next % burst * 12, index, next)));
    }
    file.flush()?;
    Ok(frames)
}

/// Its time, its peak memory in MB, and its output.
fn measure(command: &Command, folder: &Path) -> Result<(Duration, u64, Vec<u8>)> {
    let mut timed = Command::new("/usr/bin/time");
    timed.args(["--format=%M", "--output=memory"]).arg(command.get_program()).args(command.get_args());
    let began = Instant::now();
    let output = timed.current_dir(folder).output()?;
    let time = began.elapsed();
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    let kibibytes: u64 = std::fs::read_to_string(folder.join("memory"))?.trim().parse()?;
    Ok((time, kibibytes * 1024 / 1_000_000, output.stdout))
}

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    // Beside the build, because a temporary folder may be in memory.
    let folder = tempfile::tempdir_in(std::env::current_exe()?.parent().context("no folder")?)?;
    let sources = sources();
    let frames = write_capture(&folder.path().join("capture.pcap"), &sources)?;
    let (time, megabytes, json) =
        measure(program("takt")?.args(["flows", "capture.pcap", "--json"]), folder.path())?;
    let (peer_time, peer_megabytes, _) =
        measure(Command::new("tshark").args(["-r", "capture.pcap", "-q", "-z", "conv,udp"]), folder.path())?;

    let flows: Vec<Value> = serde_json::from_slice(&json)?;
    let is_found = |(source, port): &(&Source, u16)| {
        let own = flows.iter().filter(|flow| flow["topic"] == format!("udp.{port}"));
        own.map(|flow| &flow["measured"]).any(|measured| {
            measured["period_ns"] == source.period_us * 1000 && measured["burst"] == source.burst
        })
    };
    let found = sources.iter().zip(FIRST_PORT..).filter(is_found).count();
    let ratio = time.as_secs_f64() / peer_time.as_secs_f64();
    let rows = vec![
        Row::new(
            format!("{found} of {} flows in {frames} frames", sources.len()),
            "all",
            found == sources.len(),
        ),
        Row::new(format!("{time:.2?}, {ratio:.3} of tshark's {peer_time:.1?}"), "faster", time < peer_time),
        Row::new(
            format!("{megabytes} MB against tshark's {peer_megabytes}"),
            format!("under {MOST_MEGABYTES} MB"),
            megabytes < MOST_MEGABYTES,
        ),
    ];
    Ok(vec![("1 GB", rows)])
}
