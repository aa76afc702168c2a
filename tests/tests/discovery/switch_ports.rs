//! `takt-switch` with a veth link for each port.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::json;
use takt_tests::{Host, enter_own_network, example, ip, program};

use crate::emulation::{ELSEWHERE, LISTENER, PATIENCE, counted, empty_ring, request, socket};
use crate::*;

#[test]
fn a_ring_of_two_processes_carries_tcp_and_a_redundant_stream() -> Result<()> {
    if !enter_own_network(ELSEWHERE)? {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    let command = |name: &str, arguments: &str| {
        let mut command = program(name)?;
        command.args(arguments.split(' ')).current_dir(&folder);
        anyhow::Ok(command)
    };
    for [near, far] in [["sw1p1", "sw2p1"], ["sw2p2", "sw3p1"], ["sw3p2", "sw4p1"], ["sw4p2", "sw1p2"]] {
        ip(&format!("link add name {near} type veth peer name {far}"))?;
    }
    let station = |port: &str, host: u8| {
        let station = Host::apart()?;
        station.link(port, "eth0")?;
        station.ip(&format!("link set eth0 address 02:00:00:00:00:{host:02x}"))?;
        station.ip(&format!("address add 192.0.2.{host}/24 dev eth0")).map(|()| station)
    };
    let ccu = station("sw1p3", 10)?;
    let zcu = station("sw3p3", 12)?;

    for arguments in ["switch-keys keys --device-id 1,2,3,4", "keygen cnc_key", "keygen agent_key"] {
        ensure!(command("takt-agent", arguments)?.output()?.status.success());
    }
    let mut switches = Vec::new();
    for [a, b] in [[1, 2], [3, 4]] {
        ip(&format!("link add name control{a} up type veth peer name agent{a}"))?;
        ip(&format!("link set agent{a} up master backbone"))?;
        let ports = [(a, 1), (a, 2), (a, 3), (b, 1), (b, 2)]
            .map(|(id, port)| format!("--port={id}:{port}=sw{id}p{port}"));
        let flags =
            format!("--interface=control{a} --switch-keys=keys --device-id={a},{b} {}", ports.join(" "));
        switches.push(Process::daemon(command("takt-switch", &flags)?)?);
    }
    let keys = "--switch-keys=keys --host-key=agent_key --authorized-keys=cnc_key.pub";
    let mut agent = command("takt-agent", &format!("--interface=backbone {keys} --scenario"))?;
    agent.arg(example("zonal-ring.json"));
    let _agent = Process::daemon(agent)?;
    let flags =
        "--data=data --listen=127.0.0.1:0 --agent=127.0.0.1:8300 --key=cnc_key --agent-keys=agent_key.pub";
    let mut cnc = Process::daemon(command("takt-cnc", flags)?)?;
    let api = Client::new(&cnc.announced("listen")?)?;
    ensure!(api.put("scenario", &json!(empty_ring()?))?.0 < 300);

    // A station leaves checksums and segmentation to its veth device, which does neither.
    let server = ccu.within(|| Ok(TcpListener::bind(LISTENER)?))?;
    let mut client =
        eventually("the spanning tree", || zcu.within(|| Ok(Some(TcpStream::connect(LISTENER)?))))?;
    let sent = vec![7; 200_000];
    let mut arrived = sent.clone();
    let (mut accepted, _) = server.accept()?;
    accepted.set_read_timeout(Some(PATIENCE))?;
    std::thread::scope(|scope| {
        scope.spawn(|| client.write_all(&sent));
        accepted.read_exact(&mut arrived)
    })?;

    request(&api, 100)?;
    eventually("the stream", || {
        Ok((api.get::<Value>("streams/plain/status")?["status"]["state"] == "configured").then_some(()))
    })?;
    let talker = socket(&zcu, "0.0.0.0:0")?;
    let listener = socket(&ccu, LISTENER)?;
    let exchange = |number: u8| {
        talker.send_to(&[number], LISTENER)?;
        // A process that is held up between two copies outlasts the recovery's reset time, so both may arrive.
        let mut arrived = [0];
        while arrived != [number] {
            listener.recv(&mut arrived).with_context(|| format!("datagram {number} is lost"))?;
        }
        anyhow::Ok(())
    };
    exchange(1)?;
    ip("link set sw2p2 down")?;
    eventually("the CNC to notice", || Ok(api.scenario()?.network.links[1].down.then_some(())))?;
    exchange(2)?;
    counted(&api, |counters| (counters.passed, counters.dropped) == (2, 0))?;
    eventually("another tree", || zcu.within(|| Ok(Some(TcpStream::connect(LISTENER)?))))?;
    switches.iter_mut().try_for_each(Process::stop)
}
