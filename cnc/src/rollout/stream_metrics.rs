//! Each stream's frames in `/metrics`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::MetricType;
use takt_model::FrameCounters;

use super::tally::Tally;

/// Of all domains together. Applications choose the names, so they could make any number of series.
const MOST_STREAMS: usize = 1_000;

type Field = fn(&FrameCounters) -> u64;

const FAMILIES: [(&str, &str, Field); 4] = [
    ("stream_passed_frames", "Frames let into the stream.", |total| total.passed),
    ("stream_demoted_frames", "Frames beyond the stream that went as best effort.", |total| total.demoted),
    ("stream_dropped_frames", "Frames dropped by a filter or at a full queue.", |total| total.dropped),
    ("stream_overflowed_frames", "Frames dropped at a full queue.", |total| total.overflowed),
];

/// The tallies by domain. A domain's series end with it.
#[derive(Clone, Debug, Default)]
pub(crate) struct StreamMetrics(Arc<Mutex<BTreeMap<String, Weak<Tally>>>>);

impl StreamMetrics {
    pub(super) fn show(&self, domain: &str, tally: &Arc<Tally>) {
        let mut tallies = self.tallies();
        tallies.retain(|_, tally| tally.strong_count() > 0);
        tallies.insert(domain.to_owned(), Arc::downgrade(tally));
    }

    fn tallies(&self) -> MutexGuard<'_, BTreeMap<String, Weak<Tally>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Collector for StreamMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let mut series = Vec::new();
        let mut left_out = 0u64;
        for (domain, tally) in self.tallies().iter() {
            for (stream, total) in tally.upgrade().iter().flat_map(|tally| tally.select(|_| true)) {
                if series.len() < MOST_STREAMS {
                    series.push(([("domain", domain.clone()), ("stream", stream)], total));
                } else {
                    left_out += 1;
                }
            }
        }
        for (name, help, field) in FAMILIES {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
            for (labels, total) in &series {
                family
                    .encode_family(labels)?
                    .encode_counter::<[(&str, &str); 0], _, u64>(&field(total), None)?;
            }
        }
        let help = "Counted streams beyond the limit of series.";
        encoder.encode_descriptor("streams_left_out", help, None, MetricType::Gauge)?.encode_gauge(&left_out)
    }
}
