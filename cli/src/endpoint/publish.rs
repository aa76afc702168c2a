use std::process::ExitCode;
use std::time::{Duration, Instant};

use takt_dds::endpoint::{Error, Writer};
use takt_dds::w2rp::W2rp;
use takt_service::parse_seconds;

use super::{Common, EMPTY_BYTES, LOOK_EVERY, Watch, as_input, warn};

/// To make a sample before its release.
const LEAD: Duration = Duration::from_micros(500);
/// The most digits of a sample's number.
const NUMBER_BYTES: usize = 20;
const LAST_ACKNOWLEDGMENTS: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub(crate) struct Publish {
    #[command(flatten)]
    common: Common,
    /// An n in braces stands for the sample's number
    #[arg(default_value = "{n}")]
    text: String,
    /// Between samples. It is the writer's deadline, and the period of its streams
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, default_value = "100ms")]
    period: Duration,
    /// Fill each serialized sample up to this size, with the alphabet
    #[arg(long, value_name = "BYTES")]
    size: Option<usize>,
    /// Begin once so many readers match [default: 1 with --count, and else 0]
    #[arg(long, value_name = "N")]
    readers: Option<usize>,
    /// Send at once, in a stream that has room for any phase
    #[arg(long, help_heading = "QoS")]
    untimed: bool,
    /// Add each stream's VLAN tag and address here, and not at the edge. It needs CAP_NET_RAW
    #[arg(long, help_heading = "Network")]
    tag_frames: bool,
    /// Send each sample by W2RP, with the period as its deadline. Its readers should be --reliable
    #[arg(long, help_heading = "W2RP")]
    w2rp: bool,
    /// The share of the samples that may miss. The CNC admits the stream by it [default: 0.01]
    #[arg(long, value_name = "SHARE", requires = "w2rp", help_heading = "W2RP")]
    miss_rate: Option<f64>,
    /// Unless the CNC chooses [default: 800]
    #[arg(long, value_name = "BYTES", requires = "w2rp", help_heading = "W2RP")]
    fragment: Option<u16>,
    /// Between two fragments, unless the CNC chooses [default: 1.4ms]
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, requires = "w2rp", help_heading = "W2RP")]
    shaping: Option<Duration>,
}

impl Publish {
    fn settings(&self) -> W2rp {
        let mut settings = W2rp::default();
        settings.miss_rate = self.miss_rate.unwrap_or(settings.miss_rate);
        settings.fragment_bytes = self.fragment.unwrap_or(settings.fragment_bytes);
        settings.shaping = self.shaping.unwrap_or(settings.shaping);
        settings
    }

    fn sample(&self, number: u64) -> String {
        let mut text = self.text.replace("{n}", &number.to_string());
        let room = self.size.unwrap_or(0).saturating_sub(EMPTY_BYTES + text.len());
        text.push_str(&"abcdefghijklmnopqrstuvwxyz".repeat(room / 26 + 1)[..room]);
        text
    }
}

pub(crate) fn publish(arguments: &Publish) -> anyhow::Result<ExitCode> {
    let Publish { common, text, period, size, .. } = arguments;
    let bytes = size.unwrap_or(EMPTY_BYTES + text.len() + text.matches("{n}").count() * NUMBER_BYTES);
    let qos = common.qos().deadline(*period);
    let qos = if arguments.untimed { qos.untimed() } else { qos };
    let qos = if arguments.w2rp { qos.w2rp(arguments.settings()) } else { qos };
    let mut watch = Watch::new(common.timeout)?;
    let writer =
        common.participant(arguments.tag_frames)?.writer(&common.topic(bytes), &qos).map_err(as_input)?;
    let readers = arguments.readers.unwrap_or(common.count.is_some().into());
    while !watch.is_over() && !is_ready(&writer, readers, &mut watch) {}
    let mut written = 0;
    while !watch.is_over() && common.count != Some(written) {
        watch.report(&writer.status());
        std::iter::from_fn(|| writer.next_warning(Duration::ZERO)).for_each(warn);
        let sample = arguments.sample(written + 1);
        // A long period must not delay Ctrl-C.
        if writer.next_release(LEAD)?.write_by > Instant::now() + 2 * LOOK_EVERY {
            std::thread::sleep(LOOK_EVERY);
            continue;
        }
        writer.wait_for_release(LEAD)?;
        match writer.write(&sample) {
            Err(error @ Error::MissedWindows(_)) => eprintln!("warning: {error}"),
            other => other.map_err(as_input)?,
        }
        written += 1;
    }
    let is_confirmed = watch.is_over() || writer.wait_for_acknowledgments(LAST_ACKNOWLEDGMENTS.max(*period));
    let counters = writer.counters();
    eprintln!(
        "{written} written, {} missed windows, {} missed deadlines, {} repairs, {} frames refused by the kernel{}",
        counters.missed_windows,
        counters.missed_deadlines,
        counters.repairs,
        counters.send_failures,
        if is_confirmed { "" } else { "; a reader has not confirmed the last" },
    );
    Ok(ExitCode::from(u8::from(watch.has_timed_out() && common.count.is_some_and(|count| written < count))))
}

/// A reliable reader's first reply shows that it knows the writer too.
fn is_ready(writer: &Writer<String>, readers: usize, watch: &mut Watch) -> bool {
    let status = writer.wait_for_status(LOOK_EVERY, |status| status.matched() >= readers);
    watch.report(status.as_ref().unwrap_or_else(|status| status));
    readers == 0 || status.is_ok() && writer.wait_for_acknowledgments(LOOK_EVERY)
}
