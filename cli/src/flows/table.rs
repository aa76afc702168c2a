//! Flows, for people.

use comfy_table::{Table, presets};
use serde_json::Value;
use takt_model::Nanos;

use super::{Found, profiles};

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
    let crowded = profiles::advised(flows);
    let advice = (!crowded.is_empty()).then(|| {
        let head = "These topics share a port, and so a stream. With this file as FASTDDS_DEFAULT_PROFILES_FILE \
                    (--profiles prints it alone), each Fast DDS reader has its own:";
        format!("{head}\n{}", profiles::describe(&crowded))
    });
    let unmeasured = (found.unmeasured > 0).then(|| {
        format!(" UDP traffic with too few samples for a figure, not listed: {}.", found.unmeasured)
    });
    let sections = [
        table(
            [
                "PROTOCOL", "TOPIC", "TALKER", "LISTENER", "PERIOD", "SIZE", "LATENCY", "MEASURED", "STATE",
                "STREAM",
            ],
            flows.iter().map(row),
        ),
        table(["TOPIC", "LISTENER", "NOTE"], notes),
        table(["UNMATCHED", "TALKER", "LISTENER", "REASON"], unmatched),
        advice.unwrap_or_default(),
        format!(
            "Flows: {}, of them with a stream: {with_stream}. Unmatched pairs: {}.{}",
            found.flows.len(),
            found.unmatched.len(),
            unmeasured.unwrap_or_default()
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

fn row(flow: &Value) -> [String; 10] {
    let figure = |key: &str, show: &dyn Fn(u64) -> String| match (flow[key].as_u64(), &flow["origins"][key]) {
        (None, _) => text(&Value::Null),
        (Some(number), Value::Null) => show(number),
        (Some(number), origin) => format!("{} ({})", show(number), text(origin)),
    };
    let time = |key| figure(key, &|nanos| Nanos(nanos).to_string());
    let size = figure("size", &|bytes| match flow["burst"].as_u64() {
        Some(burst @ 2..) => format!("{burst} × {bytes}"),
        _ => bytes.to_string(),
    });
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
    let [protocol, topic, talker] = ["protocol", "topic", "talker"].map(|key| text(&flow[key]));
    let (period, latency) = (time("period_ns"), time("latency_ns"));
    [protocol, topic, talker, listener, period, size, latency, measured(flow), state, stream]
}

pub(super) fn measured(flow: &Value) -> String {
    let measured = &flow["measured"];
    let [samples, size, burst] = ["samples", "size", "burst"].map(|key| text(&measured[key]));
    match measured["period_ns"].as_u64() {
        _ if measured.is_null() => text(measured),
        None => format!("too few samples ({samples}), up to {size} bytes"),
        Some(nanos) => format!("{burst} every {}, up to {size} bytes, in {samples} samples", rounded(nanos)),
    }
}

/// To three digits.
fn rounded(nanos: u64) -> Nanos {
    let unit = 10u64.pow(nanos.max(1).ilog10().saturating_sub(2));
    Nanos(nanos.saturating_add(unit / 2) / unit * unit)
}

/// Names come from the network, so they must not be able to steer the terminal.
fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.replace(char::is_control, "\u{fffd}"),
        other => other.to_string(),
    }
}
