use crate::{Guid, Protection, Schedule};

/// What discovery and the network have made of a writer or a reader.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The worst of its flows.
    pub protection: Protection,
    /// Why it is not protected, or what weakens the guarantee.
    pub reason: String,
    pub flows: Vec<FlowStatus>,
    /// The endpoints on its topic that it does not match, each with the cause.
    pub mismatches: Vec<(Guid, String)>,
}

impl Status {
    /// The number of readers or writers with which it exchanges samples.
    pub fn matched(&self) -> usize {
        self.flows.iter().filter(|flow| flow.is_matched).count()
    }
}

/// The samples between this endpoint and one other.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlowStatus {
    pub peer: Guid,
    /// False while network first holds the two apart.
    pub is_matched: bool,
    pub protection: Protection,
    pub reason: String,
    /// The name of its stream in the CNC.
    pub stream: Option<String>,
    pub schedule: Option<Schedule>,
}
