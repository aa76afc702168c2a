use std::io::Write;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use serde_json::json;
use takt_dds::endpoint::Qos;
use takt_service::parse_seconds;

use super::{Common, LOOK_EVERY, Watch, as_input, printable, warn};

#[derive(clap::Args)]
pub(crate) struct Subscribe {
    #[command(flatten)]
    common: Common,
    /// The largest serialized sample to take
    #[arg(long, value_name = "BYTES", default_value_t = 2 << 20)]
    size: usize,
    /// Print each sample as a line of JSON, with its writer, its number and its age
    #[arg(long)]
    json: bool,
    /// The bound on its streams' latency [default: the writer's period]
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, help_heading = "QoS")]
    latency: Option<Duration>,
}

pub(crate) fn subscribe(Subscribe { common, size, json, latency }: &Subscribe) -> anyhow::Result<ExitCode> {
    let (qos, mut watch) =
        (latency.iter().copied().fold(common.qos(), Qos::latency_budget), Watch::new(common.timeout)?);
    let reader = common.participant(false)?.reader(&common.topic(*size), &qos).map_err(as_input)?;
    let mut printed = 0;
    while !watch.is_over() && common.count != Some(printed) {
        watch.report(&reader.status());
        std::iter::from_fn(|| reader.next_warning(Duration::ZERO)).for_each(warn);
        let Some((text, info)) = reader.take_within(LOOK_EVERY) else { continue };
        let age = info.written.and_then(|written| SystemTime::now().duration_since(written).ok());
        let line = match json {
            true => json!({
                "writer": info.writer.to_string(), "sequence": info.sequence,
                "age_ns": age.map(|age| age.as_nanos() as u64), "text": text,
            })
            .to_string(),
            false => printable(&text),
        };
        // A reader that has gone, such as `head`, ends it.
        if writeln!(std::io::stdout(), "{line}").is_err() {
            break;
        }
        printed += 1;
    }
    let counters = reader.counters();
    eprintln!(
        "{} received, {} lost, {} undecodable, {} above --size, {} overwritten",
        counters.received, counters.lost, counters.undecodable, counters.too_large, counters.overwritten
    );
    Ok(ExitCode::from(u8::from(watch.has_timed_out() && common.count.is_some_and(|count| printed < count))))
}
