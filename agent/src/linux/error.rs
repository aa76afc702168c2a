//! Why the kernel does not hold a device's tables.

use std::fmt;
use std::io::{self, ErrorKind};

use super::options::UnknownPort;
use super::ptp4l;
use super::relay::RelayError;
use super::schedule::ScheduleError;

#[derive(Debug, thiserror::Error)]
pub(super) enum LinuxError {
    #[error(transparent)]
    UnknownPort(#[from] UnknownPort),
    #[error("{interface}: {cause}")]
    Interface { interface: String, cause: InterfaceError },
    #[error("cannot read the kernel: {0}")]
    Read(io::Error),
    #[error("cannot enable a TAP device: {0}")]
    EnableTap(io::Error),
    #[error(transparent)]
    Relay(#[from] RelayError),
    #[error(transparent)]
    Ptp4l(#[from] ptp4l::WriteError),
    /// The thread that sends them has panicked.
    #[error("cannot send the gate lists")]
    SendLists,
    #[error("the agent's worker has stopped")]
    Stopped,
}

/// Why one interface cannot do its duties.
#[derive(Debug, thiserror::Error)]
pub(super) enum InterfaceError {
    #[error("there is no such interface")]
    Missing,
    #[error(transparent)]
    Schedule(#[from] ScheduleError),
    #[error("taprio needs several queues; a veth device gets them with numtxqueues 8")]
    OneQueue,
    #[error("with {queues} queues, a stream's priority must be {lowest} or more, not {priority}")]
    Priority { queues: u8, lowest: u8, priority: u8 },
    #[error("a stream needs an MTU of {needed}, and it has {mtu}")]
    Mtu { needed: u32, mtu: u32 },
    #[error("its {kind} qdisc is where clsact must go")]
    OtherQdisc { kind: String },
    #[error("with its MTU and its {mbps} Mb/s, it cannot be paced below {slowest} Mb/s")]
    Pace { mbps: u32, slowest: u32 },
    #[error("the kernel refuses {step}: {error}{}", hint(.error))]
    Refused { step: Step, error: io::Error },
}

impl InterfaceError {
    pub(super) fn at(self, interface: &str) -> LinuxError {
        LinuxError::Interface { interface: interface.to_owned(), cause: self }
    }
}

fn hint(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::NotFound => "; it may lack a module",
        ErrorKind::PermissionDenied => "; the agent needs CAP_NET_ADMIN",
        _ => "",
    }
}

/// What the kernel was asked for. It shows as the object of "the kernel refuses".
#[derive(Debug)]
pub(super) enum Step {
    AddClsact,
    AddTaprio,
    RemoveTaprio,
    AddShapers,
    SendList,
    Throttle,
    Hold,
    AddVlan,
    RemoveVlan,
    /// With the `tc` command that would do the same.
    AddFilter {
        command: String,
    },
    RemoveFilter,
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::AddClsact => "clsact",
            Self::AddTaprio => "taprio",
            Self::RemoveTaprio => "to remove taprio",
            Self::AddShapers => "cbs or prio",
            Self::SendList => "the gate list",
            Self::Throttle => "to pace best effort",
            Self::Hold => "to pause a stream",
            Self::AddVlan => "a VLAN",
            Self::RemoveVlan => "to remove a VLAN",
            Self::AddFilter { command } => return write!(out, "`{command}`"),
            Self::RemoveFilter => "to remove a filter",
        })
    }
}
