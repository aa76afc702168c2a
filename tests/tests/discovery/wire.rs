//! What tshark sees.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::*;

pub(crate) struct Wire {
    dumpcap: Process,
    file: PathBuf,
}

pub(crate) struct Capture(PathBuf);

impl Wire {
    pub(crate) fn record(vehicle: &Vehicle, interface: &str) -> Result<Self> {
        let (file, mut command) = (vehicle.folder().join(interface), Command::new("dumpcap"));
        command.args(["-q", "-i", interface, "-w"]).arg(&file);
        let mut dumpcap = Process::start(command)?;
        dumpcap.wait_for("File: ")?;
        Ok(Self { dumpcap, file })
    }

    pub(crate) fn stop(mut self) -> Result<Capture> {
        // The kernel hands frames over in blocks, a quarter of a second late at most.
        std::thread::sleep(std::time::Duration::from_millis(500));
        self.dumpcap.stop()?;
        Ok(Capture(self.file))
    }
}

impl Capture {
    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// One for each frame that passes the filter.
    pub(crate) fn values(&self, filter: &str, field: &str) -> Result<Vec<String>> {
        let mut tshark = Command::new("tshark");
        // A port of the moment may be registered for another protocol.
        tshark.args(["-o", "rtps.enable_rtps_reassembly:TRUE"]);
        tshark.args(["-n", "-o", "udp.try_heuristic_first:TRUE", "-Y", filter, "-T", "fields", "-e", field]);
        let output = tshark.arg("-r").arg(&self.0).env("HOME", self.0.parent().unwrap()).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?.lines().map(str::to_owned).collect())
    }

    pub(crate) fn times(&self, filter: &str) -> Result<Vec<f64>> {
        self.values(filter, "frame.time_epoch")?.iter().map(|time| Ok(time.parse()?)).collect()
    }

    pub(crate) fn assert_the_cuc_is_understood(&self) -> Result<()> {
        let sent = format!("ip.src == {SERVER} && udp && !icmp");
        // tshark reads a first fragment as if it were whole, whichever stack sends it.
        let cut = r#"rtps.data_frag.number == 1 && _ws.expert.message === "Not enough bytes to read the parameter value""#;
        let faulty = format!("!rtps || _ws.malformed || (_ws.expert.severity >= warning && !({cut}))");
        assert_eq!(self.values(&format!("{sent} && ({faulty})"), "_ws.expert.message")?, [""; 0]);
        assert!(!self.times(&sent)?.is_empty());
        Ok(())
    }
}
