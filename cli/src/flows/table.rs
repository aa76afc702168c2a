//! Flows, for people.

use comfy_table::{Table, presets};
use serde_json::Value;
use takt_model::Nanos;

use super::Found;

pub(super) fn describe(found: &Found, only_unmatched: bool) -> String {
    let flows = if only_unmatched { &[] } else { &found.flows[..] };
    let notes = flows.iter().flat_map(|flow| {
        let hold = flow["network_first"].get("message");
        let notes = flow["warnings"].as_array().into_iter().flatten().chain(hold);
        notes.map(|note| [text(&flow["topic"]), text(&flow["listener"]), text(note)])
    });
    let unmatched = found
        .unmatched
        .iter()
        .map(|pair| ["topic", "talker", "listener", "reason"].map(|key| text(&pair[key])));
    let with_stream = found.flows.iter().filter(|flow| flow["reason"].is_null()).count();
    let sections = [
        table(
            ["PROTOCOL", "TOPIC", "TALKER", "LISTENER", "PERIOD", "SIZE", "LATENCY", "STATE", "STREAM"],
            flows.iter().map(row),
        ),
        table(["TOPIC", "LISTENER", "NOTE"], notes),
        table(["UNMATCHED", "TALKER", "LISTENER", "REASON"], unmatched),
        format!(
            "Flows: {}, of them with a stream: {with_stream}. Unmatched pairs: {}.",
            found.flows.len(),
            found.unmatched.len()
        ),
    ];
    Vec::from_iter(sections.into_iter().filter(|section| !section.is_empty())).join("\n\n")
}

/// Empty without rows.
fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    if table.is_empty() { String::new() } else { table.trim_fmt() }
}

fn row(flow: &Value) -> [String; 9] {
    let time =
        |key: &str| flow[key].as_u64().map_or_else(|| text(&Value::Null), |nanos| Nanos(nanos).to_string());
    let listener = match &flow["multicast"] {
        Value::Null => text(&flow["listener"]),
        group => format!("{} in {}", text(&flow["listener"]), text(group)),
    };
    let state = match flow["ended"].as_bool() {
        Some(has_ended) => if has_ended { "ended" } else { "running" }.to_owned(),
        None => text(&flow["answer"]["status"]["state"]),
    };
    let stream = if flow["reason"].is_null() {
        text(&flow["stream"])
    } else {
        format!("best effort ({})", text(&flow["reason"]))
    };
    let [protocol, topic, talker, size] = ["protocol", "topic", "talker", "size"].map(|key| text(&flow[key]));
    [protocol, topic, talker, listener, time("period_ns"), size, time("latency_ns"), state, stream]
}

/// Names come from the network, so they must not be able to steer the terminal.
fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.replace(char::is_control, "\u{fffd}"),
        other => other.to_string(),
    }
}
