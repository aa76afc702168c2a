//! An obstacle is a device that holds up a change, with its state and the cause.

use std::collections::BTreeSet;

use takt_model::{DeviceState, DeviceStatus};
use takt_yang::ClientError;

pub(super) fn statuses<'a>(
    names: impl IntoIterator<Item = &'a String>,
    state: DeviceState,
    cause: &str,
) -> Vec<DeviceStatus> {
    names.into_iter().map(|name| DeviceStatus::new(name.clone(), state, Some(cause.to_owned()))).collect()
}

pub(super) fn obstacles_of(error: ClientError, names: &BTreeSet<String>) -> Vec<DeviceStatus> {
    match error {
        ClientError::Blocked(devices) => devices,
        ClientError::Connection(cause) => statuses(names, DeviceState::Unreachable, &cause),
        refusal => statuses(names, DeviceState::Refused, &refusal.to_string()),
    }
}
