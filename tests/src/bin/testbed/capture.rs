//! Frames with the kernel's time stamps.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, anyhow};
use takt_tests::Process;

use crate::lab::Lab;

pub(crate) struct Capture {
    tcpdump: Process,
    file: PathBuf,
}

impl Capture {
    /// Leaves out the flood, whose frames are the only long ones.
    pub(crate) fn start(lab: &Lab, node: &str, interface: &str, file: PathBuf) -> Result<Self> {
        let mut command = Command::new("tcpdump");
        command
            .args(["-Z", "root", "--immediate-mode", "--nano", "-s", "400", "-i", interface, "-w"])
            .arg(&file)
            .arg("less 1200");
        let mut tcpdump = Process::start(lab.host(node).inside(&command))?;
        tcpdump.wait_for("listening on")?;
        Ok(Self { tcpdump, file })
    }

    /// Each frame after its time, from the Unix epoch.
    pub(crate) fn stop(mut self) -> Result<Vec<(u64, Vec<u8>)>> {
        self.tcpdump.stop()?;
        let bytes = std::fs::read(&self.file)?;
        let (_, capture) =
            pcap_parser::parse_pcap(&bytes).map_err(|error| anyhow!("{}: {error}", self.file.display()))?;
        let time =
            |seconds: u32, nanoseconds: u32| u64::from(seconds) * 1_000_000_000 + u64::from(nanoseconds);
        Ok(capture
            .blocks
            .iter()
            .map(|block| (time(block.ts_sec, block.ts_usec), block.data.to_vec()))
            .collect())
    }
}

/// What follows the first `mark` in a frame.
pub(crate) fn behind<'a>(frame: &'a [u8], mark: &[u8]) -> Option<&'a [u8]> {
    frame.windows(mark.len()).position(|window| window == mark).map(|place| &frame[place + mark.len()..])
}
