use std::fmt::Display;

use takt_model::{DeviceState, DeviceStatus, InputError};

/// Why an agent or an emulator cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A setting is wrong.
    #[error("cannot start")]
    Input(#[from] InputError),
    /// The interface for 0xF123 frames cannot be opened.
    #[error("{interface}: cannot open a raw socket, which needs CAP_NET_RAW: {cause}")]
    #[non_exhaustive]
    Socket {
        /// Its name on this host.
        interface: String,
        /// What the system has answered.
        cause: std::io::Error,
    },
    /// The Linux back end cannot open its netlink sockets, read the interfaces, or start its thread.
    #[error("cannot reach the kernel: {0}")]
    Kernel(std::io::Error),
}

pub(crate) fn refusal(device: &str, cause: impl Display) -> DeviceStatus {
    DeviceStatus::new(device.to_owned(), DeviceState::Refused, Some(cause.to_string()))
}
