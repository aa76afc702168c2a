//! Plain UDP through the emulated switches of `takt up`, between stations on TAP devices.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use serde_json::json;
use takt_model::{FrameCounters, Scenario, StreamAnswer, read_file};
use takt_tests::{Host, Up, enter_own_network, example, ip, program};

use crate::*;

pub(crate) const ELSEWHERE: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1));
pub(crate) const LISTENER: &str = "192.0.2.10:7000";
const PERIOD: Duration = Duration::from_millis(2);
/// There only so that a failure ends.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) fn empty_ring() -> Result<Scenario> {
    let ring: Scenario = read_file(&example("zonal-ring.json"))?;
    Ok(Scenario::new(ring.network, Vec::new()))
}

pub(crate) fn socket(host: &Host, address: &str) -> Result<UdpSocket> {
    let socket = host.within(|| Ok(UdpSocket::bind(address)?))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok(socket)
}

/// Sends a datagram to [`LISTENER`], and expects it to be the next that arrives.
fn exchange(talker: &UdpSocket, listener: &UdpSocket, number: u64) -> Result<()> {
    talker.send_to(&number.to_be_bytes(), LISTENER)?;
    let mut arrived = [0; 8];
    listener.recv(&mut arrived).with_context(|| format!("datagram {number} is lost"))?;
    ensure!(arrived == number.to_be_bytes(), "{arrived:?} came in place of datagram {number}");
    Ok(())
}

pub(crate) fn request(api: &Client, frame_bytes: u32) -> Result<()> {
    let stream = json!({
        "talker": "ZCU2", "listeners": ["CCU"], "frame_bytes": frame_bytes, "period_ns": PERIOD.as_nanos() as u64,
        "redundancy": 2, "time_aware": false, "udp": {"source": "192.0.2.12:0", "destination": LISTENER},
    });
    let (status, answer) = api.put("streams/plain", &stream)?;
    ensure!(status < 300, "{answer}");
    Ok(())
}

pub(crate) fn counted(api: &Client, holds: impl Fn(FrameCounters) -> bool) -> Result<FrameCounters> {
    eventually("the stream's counters", || {
        let answer: StreamAnswer = api.get("streams/plain/status")?;
        Ok(answer.status.and_then(|status| status.counters).filter(|&counters| holds(counters)))
    })
}

fn set_cable(api: &Client, port: &str, up: bool) -> Result<()> {
    let (status, answer) = api.put(&format!("/v1/emulation/cables/{port}"), &json!({"up": up}))?;
    ensure!(status == 204, "{answer}");
    eventually("the CNC to notice", || {
        Ok((api.scenario()?.network.links.iter().all(|link| !link.down) == up).then_some(()))
    })
}

#[test]
fn a_flow_loses_nothing_as_its_stream_comes_widens_is_cut_and_goes() -> Result<()> {
    if !enter_own_network(ELSEWHERE)? {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let (takt, [zcu, ccu]) = Up::with_taps(folder.path(), &empty_ring()?, ["ZCU2", "CCU"], &[])?;
    let talker = socket(&zcu, "0.0.0.0:0")?;
    let listener = socket(&ccu, LISTENER)?;
    let exchanged = AtomicU64::new(0);
    let is_over = AtomicBool::new(false);
    let goes_on = || {
        let target = exchanged.load(Ordering::Relaxed) + 20;
        let is_there = || exchanged.load(Ordering::Relaxed) > target || is_over.load(Ordering::Relaxed);
        eventually("more datagrams", || Ok(is_there().then_some(())))
    };
    let changes = || {
        goes_on()?;
        for frame_bytes in [100, 400] {
            request(&takt.api, frame_bytes)?;
            counted(&takt.api, |counters| counters.passed > 0)?;
        }
        for (port, up) in [("SW3:1", false), ("SW2:2", true), ("SW1:2", false), ("SW1:2", true)] {
            set_cable(&takt.api, port, up)?;
            goes_on()?;
        }
        ensure!(counted(&takt.api, |_| true)?.dropped == 0 && takt.api.metric("frer_discarded_total")? > 0);
        takt.api.send("DELETE", "streams/plain", Vec::new())?;
        goes_on()
    };
    std::thread::scope(|scope| {
        let flow = scope.spawn(|| {
            let mut outcome = Ok(());
            while outcome.is_ok() && !is_over.load(Ordering::Relaxed) {
                outcome = exchange(&talker, &listener, exchanged.fetch_add(1, Ordering::Relaxed));
                std::thread::sleep(PERIOD);
            }
            is_over.store(true, Ordering::Relaxed);
            outcome
        });
        let changed = changes();
        is_over.store(true, Ordering::Relaxed);
        flow.join().unwrap().and(changed)
    })?;

    request(&takt.api, 100)?;
    counted(&takt.api, |counters| counters.passed == 0)?;
    talker.send_to(&[0; 500], LISTENER)?;
    exchange(&talker, &listener, 0)?;
    counted(&takt.api, |counters| (counters.passed, counters.dropped) == (1, 1))?;
    ensure!(takt.api.put("/v1/emulation/cables/SW1:9", &json!({"up": false}))?.0 == 404);
    Ok(())
}

#[test]
fn taps_outlast_a_new_network_and_a_restart_and_take_a_large_burst() -> Result<()> {
    if !enter_own_network(ELSEWHERE)? {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let mut ring = empty_ring()?;
    Up::start(folder.path(), Some(&ring), &[])?.process.stop()?;

    ip("tuntap add name taken mode tap")?;
    for (tap, cause) in [("ECU=tap0", "no station ECU"), ("CCU=taken", "has that name already")] {
        let mut command = program("takt")?;
        command.args(["up", "--listen=127.0.0.1:0", "--discovery=127.0.0.1:0", "--tap", tap, "--data"]);
        let output = command.arg(folder.path().join("data")).output()?;
        ensure!(output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains(cause));
    }

    let takt = Up::start(folder.path(), None, &["--tap=ZCU2=tap0", "--tap=CCU=tap1"])?;
    let zcu = Host::on_tap("tap0", "192.0.2.12".parse()?)?;
    let ccu = Host::on_tap("tap1", "192.0.2.10".parse()?)?;
    ensure!(ccu.sh("ip link show tap1")?.contains("02:00:00:00:00:0a"));
    let talker = socket(&zcu, "0.0.0.0:0")?;
    let listener = socket(&ccu, LISTENER)?;
    exchange(&talker, &listener, 0)?;

    ring.network.nodes.push(serde_json::from_value(json!({"name": "SW5", "kind": "bridge"}))?);
    ensure!(takt.api.put("network", &ring.network)?.0 < 300);
    eventually("the new switch", || {
        let devices: Vec<Value> = takt.api.get("devices")?;
        Ok((devices.len() == 5 && devices.iter().all(|device| device["state"] == "configured")).then_some(()))
    })?;
    exchange(&talker, &listener, 1)?;

    // One socket's buffer would not hold all 300 kB.
    let sinks: Vec<_> = (0..5).map(|_| socket(&ccu, "192.0.2.10:0")).collect::<Result<_>>()?;
    let burst = || sinks.iter().cycle().take(210);
    for sink in burst() {
        talker.send_to(&[7; 1472], sink.local_addr()?)?;
    }
    burst().try_for_each(|sink| sink.recv(&mut [0; 1472]).map(drop)).context("a frame of the burst is lost")
}
