use std::time::Duration;

/// What has become of the samples of one link.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// Those that the writer was given: one in each period.
    pub samples: u64,
    /// Those that were late, or never came whole.
    pub missed: u64,
    /// Of the others.
    pub mean_latency: Duration,
    /// The writer's, without the MAC's retries.
    pub fragments: u64,
    /// Fragments that had arrived before.
    pub needless: u64,
    /// The shortest time between two of the writer's frames.
    pub least_spacing: Option<Duration>,
    /// Missed samples of which the reader warned before their deadline, and by how long on average.
    pub foreseen: (u64, Duration),
    /// Samples in time of which the reader warned.
    pub false_warnings: u64,
}

impl Outcome {
    /// The share of the samples that were missed, from 0 to 1.
    pub fn miss_rate(&self) -> f64 {
        self.missed as f64 / self.samples.max(1) as f64
    }

    /// Equation 7.
    pub fn efficiency(&self) -> f64 {
        1.0 - self.needless as f64 / self.fragments.max(1) as f64
    }
}
