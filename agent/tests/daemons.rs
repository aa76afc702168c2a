//! `takt-agent` and `takt-switch` as processes.

mod checks;
#[path = "../../yang/tests/example/mod.rs"]
mod example;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use checks::{assert_runs, states, wait_for};
use example::{Example, REDUNDANT, UNICAST, apply, ring};
use takt_model::DeviceState::{Configured, Pending, Unreachable};
use takt_yang::{AgentClient, PrivateKey, PublicKey};

const AGENT: &str = env!("CARGO_BIN_EXE_takt-agent");
const SWITCH: &str = env!("CARGO_BIN_EXE_takt-switch");
const KEYS: &str = "--host-key host --authorized-keys cnc.pub --switch-keys switches";
const INSIDE: &str = "TAKT_TEST_IN_NAMESPACE";

fn command(program: &str, arguments: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.args(arguments.split_whitespace()).current_dir(folder).env_remove("RUST_LOG");
    command
}

fn ip(arguments: &str) {
    // It is in /sbin on some systems, which a user's PATH may lack.
    let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
    assert!(command("ip", arguments, Path::new("/")).env("PATH", path).status().unwrap().success());
}

struct Daemon(Child);

impl Daemon {
    fn start(program: &str, arguments: &str, folder: &Path) -> Self {
        let mut daemon = Self(command(program, arguments, folder).stderr(Stdio::piped()).spawn().unwrap());
        let mut log = BufReader::new(daemon.0.stderr.take().unwrap()).lines().map_while(Result::ok);
        assert!(log.by_ref().inspect(|line| println!("{line}")).any(|line| line.contains("is ready")));
        std::thread::spawn(|| log.for_each(|line| println!("{line}")));
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn switches_are_configured_over_a_veth_link() {
    if std::env::var_os(INSIDE).is_some() {
        return in_namespace();
    }
    let unshare = || command("unshare", "--map-root-user --net", Path::new("/"));
    if !unshare().arg("true").output().is_ok_and(|output| output.status.success()) {
        return takt_reference::skip("this user cannot make a network namespace");
    }
    let mut again = unshare();
    again.arg(std::env::current_exe().unwrap()).arg("switches_are_configured_over_a_veth_link");
    let output = again.env(INSIDE, "1").output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

#[tokio::main]
async fn in_namespace() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    ip("link add name to-switch type veth peer name to-agent");
    ["lo", "to-switch", "to-agent"].iter().for_each(|name| ip(&format!("link set {name} up")));
    let key = PrivateKey::load_or_create(&folder.join("cnc")).unwrap();
    assert!(
        command(AGENT, "switch-keys switches --device-id 11,12,13,14", folder).status().unwrap().success()
    );
    let switches = "--switch SW1=11 --switch SW2=12 --switch SW3=13 --switch SW4=14";
    let start_agent = async || {
        let daemon = Daemon::start(AGENT, &format!("--interface to-switch {KEYS} {switches}"), folder);
        let host = PublicKey::read_all(&folder.join("host.pub")).unwrap();
        (daemon, AgentClient::connect("127.0.0.1:8300", "cnc", &key, &host).await.unwrap())
    };
    let start_switches = |ids| {
        Daemon::start(
            SWITCH,
            &format!("--interface to-agent --switch-keys switches --device-id {ids}"),
            folder,
        )
    };
    let [first, second] = [UNICAST, REDUNDANT].map(|route| Example::new(ring(), &[route]).configuration());

    let _three = start_switches("11,12,13");
    let (agent, mut client) = start_agent().await;
    apply(&mut client, &first).await.unwrap();
    wait_for(&mut client, |state| states(state) == [Configured, Configured, Configured, Unreachable]).await;
    let _fourth = start_switches("14");
    wait_for(&mut client, |state| states(state) == [Configured; 4]).await;
    assert_runs(&mut client, &first).await;

    ip("link set to-agent down");
    apply(&mut client, &second).await.unwrap();
    wait_for(&mut client, |state| states(state) == [Unreachable; 4]).await;
    ip("link set to-agent up");
    wait_for(&mut client, |state| states(state) == [Configured; 4]).await;

    drop(agent);
    assert!(client.state().await.is_err());
    let (_agent, mut client) = start_agent().await;
    wait_for(&mut client, |state| states(state) == [Pending; 4] && !state.current).await;
    assert_runs(&mut client, &second).await;
}

#[test]
fn keygen_prints_the_key_that_it_keeps() {
    let folder = tempfile::tempdir().unwrap();
    let keygen = || command(AGENT, "keygen cnc", folder.path()).output().unwrap().stdout;
    let printed = keygen();
    assert!(printed.starts_with(b"ssh-ed25519 "));
    assert_eq!((keygen(), std::fs::read(folder.path().join("cnc.pub")).unwrap()), (printed.clone(), printed));
}

#[test]
fn bad_settings_exit_with_2_and_name_the_fault() {
    let folder = tempfile::tempdir().unwrap();
    PrivateKey::load_or_create(&folder.path().join("cnc")).unwrap();
    std::fs::write(folder.path().join("typo.json"), r#"{"network": {"nodes": [], "lnks": []}}"#).unwrap();
    takt_agent::SwitchKeys::generate([1]).unwrap().write_new(&folder.path().join("switches")).unwrap();
    for (program, arguments, expected) in [
        (AGENT, KEYS.to_owned(), "--switch"),
        (AGENT, format!("{KEYS} --switch SW1"), "expected NAME=ID"),
        (AGENT, format!("{KEYS} --switch A=1 --switch B=1"), "B: the device ID 1 belongs to another"),
        (AGENT, format!("{KEYS} --scenario typo.json"), "typo.json: network.lnks"),
        (
            AGENT,
            "--host-key host --authorized-keys missing --switch A=1 --switch-keys switches".into(),
            "missing: No such file",
        ),
        (AGENT, format!("{KEYS} --switch A=1"), "takt-absent: there is no such interface"),
        (AGENT, format!("{KEYS} --node A --port 1"), "cannot be used with"),
        (
            SWITCH,
            "--switch-keys switches --device-id 2".into(),
            "device ID 2: the file of switch keys has none",
        ),
        (SWITCH, "--switch-keys switches --device-id 1".into(), "takt-absent: there is no such interface"),
    ] {
        let output = command(program, &format!("--interface takt-absent {arguments}"), folder.path())
            .output()
            .unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && error.contains(expected), "{arguments}: {error}");
    }
}

#[test]
fn a_dry_run_has_a_station_demote_whole_datagrams_and_fragments_by_one_meter() {
    let folder = tempfile::tempdir().unwrap();
    let mut example = Example::new(ring(), &[UNICAST]).untagged("192.0.2.14:0", "192.0.2.10:7411");
    example.network.nodes.iter_mut().for_each(|node| node.profile = takt_model::Profile::Linux);
    example.streams[0].excess = takt_model::Excess::Demote;
    std::fs::write(folder.path().join("ring.xml"), example.of_all_nodes().to_xml()).unwrap();
    let output =
        command(AGENT, "dry-run ring.xml --node Cam1 --port 1=eth0", folder.path()).output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    let after =
        |start: &str| printed.lines().find_map(|line| Some(line.split_once(start)?.1)).expect(&printed);
    let actions = after("dst_port 7411 action");
    assert!(actions.contains("burst 150/8 mpu 100 mtu 92 conform-exceed pass/pipe index"), "{actions}");
    let (mark, _) = after("udp dport 7411 meta mark set ").split_once(' ').unwrap();
    assert_eq!(after(&format!("handle {mark} fw action")), actions);
    // What a program tags itself is still dropped.
    assert!(after("flower skip_hw vlan_id 2").contains("conform-exceed drop/pipe"));
}

#[test]
fn a_dry_run_prints_the_commands_and_warns_of_what_is_odd() {
    let folder = tempfile::tempdir().unwrap();
    let configuration =
        Example::new(ring(), &[UNICAST]).untagged("192.0.2.14:0", "192.0.2.10:7411").configuration();
    let odd = configuration.to_xml().replace("<time-interval-value>496000<", "<time-interval-value>1000<");
    std::fs::write(folder.path().join("ring.xml"), odd).unwrap();
    let run = |flags: &str| {
        let output = command(AGENT, &format!("dry-run ring.xml {flags}"), folder.path()).output().unwrap();
        (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    let (code, printed) = run("--node SW3 --port 1=swp1 --port 4=cam");
    for expected in [
        "base-time 200 cycle-time 500000 sched-entry S 40 2000 sched-entry S bf 2000 sched-entry S 01 496000 clockid CLOCK_TAI",
        "dev cam ingress pref 28001 protocol ip flower skip_hw ip_proto udp src_ip 192.0.2.14 dst_ip 192.0.2.10 dst_port 7411 action vlan push id 2 priority 6",
        "police rate 1600000bit burst 250/8 mpu 100 mtu 92 conform-exceed drop/pipe action skbedit priority 6 pipe action mirred egress redirect dev swp1",
        "bridge vlan add dev swp1 vid 2\n",
        "the last state holds",
    ] {
        assert!(code == Some(0) && printed.contains(expected), "{expected} is not in {printed}");
    }
    assert!(run("--node SW3 --offload").1.contains("flags 0x2"));
    for (flags, cause) in [
        ("", "several devices"),
        ("--node X", "no such device"),
        ("--node SW3 --port 1=a;b", "up to 15 letters"),
    ] {
        assert!(run(flags).0 == Some(2) && run(flags).1.contains(cause), "{flags}");
    }
}
