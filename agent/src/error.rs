use std::fmt::Display;

use takt_model::{DeviceState, DeviceStatus, InputError};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A setting is wrong.
    #[error("cannot start")]
    Input(#[from] InputError),
    #[error("{interface}: cannot open a raw socket, which needs CAP_NET_RAW: {cause}")]
    #[non_exhaustive]
    Socket { interface: String, cause: std::io::Error },
    #[error("cannot reach the kernel: {0}")]
    Kernel(std::io::Error),
}

pub(crate) fn refusal(device: &str, cause: impl Display) -> DeviceStatus {
    DeviceStatus::new(device.to_owned(), DeviceState::Refused, Some(cause.to_string()))
}
