//! From a stream's entry in the plan to the state that its CUC reads.

use serde_json::{Value, json};
use takt_model::{FailureCode, MacAddress, Network, Outcome, RolloutState, Schedule, Stream};

use super::request::frame_time;

fn dashed(address: MacAddress) -> String {
    address.to_string().replace(':', "-").to_ascii_uppercase()
}

/// Adds the state to `entry`, which holds the stream's request or only its keys.
pub fn report(entry: &mut Value, stream: &Stream, outcome: &Outcome, state: RolloutState, network: &Network) {
    let (status, code) = match (outcome, state) {
        (Outcome::Refused(refusal), _) => ("failed", refusal.code.0.max(1)),
        (_, RolloutState::Failed) => ("failed", FailureCode::BRIDGE_RESOURCES.0),
        (_, RolloutState::Configured) => ("ready", 0),
        _ => ("none", 0),
    };
    entry["stream-status"] = if status == "ready" { "configured" } else { "planned" }.into();
    entry["status-info"] = json!({"talker-status": status, "listener-status": status, "failure-code": code});
    match outcome {
        Outcome::Admitted(schedule) => report_schedule(entry, stream, schedule, network),
        Outcome::Refused(refusal) => {
            let found =
                refusal.port.as_ref().and_then(|port| Some((network.node(port.node())?.mac?, port.port())));
            if let Some((mac, name)) = found {
                entry["failed-interfaces"] = json!([{"mac-address": dashed(mac), "interface-name": name}]);
            }
        }
    }
}

fn report_schedule(entry: &mut Value, stream: &Stream, schedule: &Schedule, network: &Network) {
    let Some(request) = stream.ieee_request.as_deref() else { return };
    let latencies = stream.listeners.iter().filter_map(|name| {
        let promised = schedule.listeners.iter().find(|listener| listener.name == *name)?.latency_ns.0;
        let latency = (schedule.offset_ns.0 + promised).saturating_sub(frame_time(stream, name, network));
        Some(u32::try_from(latency).unwrap_or(u32::MAX))
    });
    let source = network.node(&stream.talker).and_then(|node| node.mac).unwrap_or(MacAddress([0xff; 6]));
    let identity = [
        (
            "ieee802-mac-addresses",
            json!({"destination-mac-address": dashed(schedule.dest_mac), "source-mac-address": dashed(source)}),
        ),
        ("ieee802-vlan-tag", json!({"priority-code-point": schedule.priority, "vlan-id": schedule.vid})),
    ];
    let configuration = |user: &Value, offset: Option<u64>| {
        let values =
            offset.map(|offset| ("time-aware-offset", offset.into())).into_iter().chain(identity.clone());
        let list: Vec<_> =
            values.zip(0..).map(|((name, value), index)| json!({"index": index, name: value})).collect();
        let mut interfaces = user["end-station-interfaces"].clone();
        interfaces
            .as_array_mut()
            .into_iter()
            .flatten()
            .for_each(|interface| interface["config-list"] = json!(list));
        json!({"interface-list": interfaces})
    };
    let offset = stream.time_aware.then_some(schedule.offset_ns.0 + stream.release_delay_ns.0 / 2);
    entry["talker"]["accumulated-latency"] = latencies.clone().max().unwrap_or(0).into();
    entry["talker"]["interface-configuration"] = configuration(&request["talker"], offset);
    let listeners = entry["listener"].as_array_mut().into_iter().flatten().zip(latencies).enumerate();
    for (index, (listener, latency)) in listeners {
        listener["accumulated-latency"] = latency.into();
        listener["interface-configuration"] = configuration(&request["listener"][index], None);
    }
}
