use crate::{Guid, Protection, Schedule};

/// What discovery and the network have made of a writer or a reader.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The worst of its flows.
    pub protection: Protection,
    /// Why it is not protected, or what weakens the guarantee.
    pub reason: String,
    /// One for each other endpoint that it matches, or that the CUC has paired it with.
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
    /// The reader or the writer at the other end.
    pub peer: Guid,
    /// False while network first holds the two apart.
    pub is_matched: bool,
    /// How far the network guards these samples.
    pub protection: Protection,
    /// Why it is not protected, or what weakens the guarantee. It may be empty.
    pub reason: String,
    /// The name of its stream in the CNC.
    pub stream: Option<String>,
    /// The one that it follows, or `None` without a stream. The last one is kept while the CUC is away.
    pub schedule: Option<Schedule>,
}
