//! From the CNC's client through SSH, NETCONF and 0xF123 to the emulated switches, and back.

mod checks;
#[path = "../../yang/tests/example/mod.rs"]
mod example;

use std::process::Command;

use checks::{assert_runs, states, wait_for};
use example::{Example, MULTICAST, REDUNDANT, UNICAST, apply, apply_to, from_xml, ring};
use prometheus_client::registry::Registry;
use takt_agent::LocalAgent;
use takt_model::DeviceState::{Configured, Refused, Unreachable};
use takt_model::{Nanos, Network, Profile};
use takt_yang::{AgentClient, ClientError, PrivateKey, ServerOptions};

async fn start_with(key: &PrivateKey) -> (LocalAgent, AgentClient) {
    let options = ServerOptions::new(([127, 0, 0, 1], 0).into(), key.clone(), vec![key.public_key()]);
    let agent = LocalAgent::start(options).await.unwrap();
    let client = AgentClient::connect(agent.address(), "cnc", key, &[key.public_key()]).await.unwrap();
    (agent, client)
}

async fn start(network: &Network) -> (LocalAgent, AgentClient) {
    let (agent, client) = start_with(&PrivateKey::generate().unwrap()).await;
    agent.set_network(network).await.unwrap();
    (agent, client)
}

#[tokio::test]
async fn the_switches_hold_what_was_planned() {
    let (agent, mut client) = start(&Network::default()).await;
    for example in example::all() {
        agent.set_network(&example.network).await.unwrap();
        let state = apply(&mut client, &example.configuration()).await.unwrap();
        assert!(state.current && states(&state).iter().all(|&state| state == Configured), "{state:?}");
        assert_runs(&mut client, &example.configuration()).await;
    }
}

#[tokio::test]
async fn only_switches_whose_tables_change_are_written_to() {
    let (agent, mut client) = start(&ring()).await;
    let mut writes = Vec::new();
    for routes in [&[UNICAST][..], &[UNICAST], &[UNICAST, "CCU SW1 SW4 ZCU3"]] {
        let state = apply(&mut client, &Example::new(ring(), routes).configuration()).await.unwrap();
        writes.push(state.counters["f123_writes"]);
    }
    assert_eq!((writes[1] - writes[0], writes[2] - writes[1]), (0, 2));

    let (mut registry, mut text) = (Registry::default(), String::new());
    agent.register_metrics(&mut registry);
    prometheus_client::encoding::text::encode(&mut text, &registry).unwrap();
    for line in ["netconf_edits_total 3".to_owned(), format!("f123_writes_total {}", writes[2])] {
        assert!(text.lines().any(|found| found == line), "{line} is not in {text}");
    }
}

#[tokio::test]
async fn a_silent_switch_is_reported_and_configured_when_it_returns() {
    let (agent, mut client) = start(&ring()).await;
    let configuration = Example::new(ring(), &[REDUNDANT]).configuration();
    agent.set_power("SW2", false).await.unwrap();
    let state = apply(&mut client, &configuration).await.unwrap();
    assert_eq!(states(&state), [Configured, Unreachable, Configured, Configured]);
    assert_eq!(client.read_back().await.unwrap()[1].error.as_deref(), Some("the switch does not answer"));

    agent.set_power("SW2", true).await.unwrap();
    wait_for(&mut client, |state| states(state) == [Configured; 4]).await;
    assert_runs(&mut client, &configuration).await;
}

#[tokio::test]
async fn a_restarted_switch_is_counted_and_configured_again() {
    let (agent, mut client) = start(&ring()).await;
    let configuration = Example::new(ring(), &[MULTICAST]).configuration();
    apply(&mut client, &configuration).await.unwrap();
    agent.set_power("SW1", false).await.unwrap();
    agent.set_power("SW1", true).await.unwrap();
    wait_for(&mut client, |state| {
        state.counters["f123_lost_tables"] == 1 && states(state) == [Configured; 4]
    })
    .await;
    assert_runs(&mut client, &configuration).await;
}

#[tokio::test]
async fn the_limits_are_those_of_the_bridges_profile() {
    let (agent, mut client) = start(&ring()).await;
    let mut example = Example::new(ring(), &[UNICAST]);
    let before = example.configuration();
    apply(&mut client, &before).await.unwrap();
    example.plan.ports.iter_mut().find(|list| list.port.node() == "SW2").unwrap().base_ns = Nanos(250);
    let blocked = apply_to(&mut client, &example.configuration(), &["SW2"]).await;
    assert!(matches!(blocked, Err(ClientError::Blocked(devices)) if devices[0].state == Refused));
    let state = apply(&mut client, &example.configuration()).await.unwrap();
    assert_eq!(states(&state), [Configured, Refused, Configured, Configured]);
    assert_eq!(state.devices[1].status.message.as_deref(), Some("port 1: 250 ns is off the grid of 200 ns"));
    assert_runs(&mut client, &before).await;

    example.network.nodes[1].profile = Profile::Generic;
    agent.set_network(&example.network).await.unwrap();
    assert_eq!(states(&apply(&mut client, &example.configuration()).await.unwrap()), [Configured; 4]);
}

#[tokio::test]
async fn the_switches_follow_the_network() {
    let (agent, mut client) = start_with(&PrivateKey::generate().unwrap()).await;
    let configuration = Example::new(ring(), &[UNICAST]).configuration();
    assert_eq!(client.state().await.unwrap().devices, []);
    let Err(ClientError::Blocked(devices)) = apply(&mut client, &configuration).await else { panic!() };
    assert_eq!(devices[0].message.as_deref(), Some("the agent serves no such switch"));

    agent.set_network(&ring()).await.unwrap();
    apply(&mut client, &configuration).await.unwrap();
    agent.set_network(&ring()).await.unwrap();
    assert!(client.state().await.unwrap().current);
    assert_runs(&mut client, &configuration).await;

    let other = Example::new(example::figure_of_eight(), &[]);
    agent.set_network(&other.network).await.unwrap();
    assert!(!client.state().await.unwrap().current);
    assert_runs(&mut client, &other.configuration()).await;
}

#[tokio::test]
async fn ncclient_uses_each_operation() {
    let folder = tempfile::tempdir().unwrap();
    let key_file = folder.path().join("key");
    let (agent, mut client) = start_with(&PrivateKey::load_or_create(&key_file).unwrap()).await;
    agent.set_network(&ring()).await.unwrap();
    let mut example = Example::new(ring(), &[UNICAST, REDUNDANT]);
    apply(&mut client, &example.configuration()).await.unwrap();

    let mut python = Command::new("/usr/bin/python3");
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/ncclient_operations.py"));
    python.arg(agent.address().port().to_string()).arg(key_file);
    let output = tokio::task::spawn_blocking(move || python.output()).await.unwrap().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let edited = example.plan.ports.iter_mut().find(|list| list.port.as_str() == "SW1:3").unwrap();
    edited.entries[0].gates = 32;
    let seen_by_ncclient = from_xml(&String::from_utf8(output.stdout).unwrap()).unwrap();
    assert_eq!(seen_by_ncclient, example.configuration());
    assert_runs(&mut client, &example.configuration()).await;
    assert!(!client.state().await.unwrap().current);
}
