//! A device's 802.1AS settings as a configuration file for `ptp4l`.

use std::io;
use std::path::PathBuf;

use takt_device::{Clock, ClockRole, Tables};

use super::LinuxOptions;

/// What makes PTP the gPTP of 802.1AS.
const PROFILE: &str = "\
transportSpecific 0x1
ptp_dst_mac 01:80:C2:00:00:0E
network_transport L2
delay_mechanism P2P
follow_up_info 1
assume_two_step 1
path_trace_enabled 1
syncReceiptTimeout 3
";

#[derive(Debug, thiserror::Error)]
#[error("{}: {error}", .file.display())]
pub(super) struct WriteError {
    file: PathBuf,
    error: io::Error,
}

/// `ptp4l` has no passive role, so such ports are left out.
fn text(clock: &Clock, options: &LinuxOptions) -> String {
    let Clock { domain, priority, log_sync_interval, log_announce_interval, log_pdelay_interval, .. } = clock;
    let active = clock.ports.iter().filter(|&(_, &role)| role != ClockRole::Passive);
    let ports = active.filter_map(|(port, &role)| {
        Some(format!(
            "\n[{}]\nmasterOnly {}\n",
            options.port(port).ok()?.interface,
            u8::from(role == ClockRole::Transmitter)
        ))
    });
    format!(
        "# Written by takt-agent, which replaces any change.\n[global]\ndomainNumber {domain}\npriority1 {priority}\n\
         logSyncInterval {log_sync_interval}\nlogAnnounceInterval {log_announce_interval}\n\
         logMinPdelayReqInterval {log_pdelay_interval}\n{PROFILE}{}",
        ports.collect::<String>()
    )
}

pub(super) fn is_written(tables: &Tables, options: &LinuxOptions) -> bool {
    let both = tables.clock.as_ref().zip(options.ptp4l_file.as_ref());
    both.is_some_and(|(clock, file)| {
        std::fs::read_to_string(file).is_ok_and(|old| old == text(clock, options))
    })
}

/// Returns whether the file had to change. It is replaced whole.
pub(super) fn write(tables: &Tables, options: &LinuxOptions) -> Result<bool, WriteError> {
    let both = tables.clock.as_ref().zip(options.ptp4l_file.as_ref());
    let Some((clock, file)) = both.filter(|_| !is_written(tables, options)) else { return Ok(false) };
    let draft = file.with_added_extension("new");
    let written = std::fs::write(&draft, text(clock, options)).and_then(|()| std::fs::rename(&draft, file));
    written.map(|()| true).map_err(|error| WriteError { file: file.clone(), error })
}
