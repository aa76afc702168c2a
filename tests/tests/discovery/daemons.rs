//! The daemons as separate processes. The switches are behind a veth link, in another namespace.

use std::path::Path;
use std::process::Command;

use takt_tests::{Host, example, program};

use crate::*;

pub(crate) const CNC: &str = "127.0.0.1:8080";
pub(crate) const CUC: &str = "127.0.0.1:8081";

pub(crate) struct Daemons<'a> {
    folder: &'a Path,
    rack: Host,
}

impl<'a> Daemons<'a> {
    pub(crate) fn new(vehicle: &'a Vehicle) -> Result<Self> {
        let daemons = Self { folder: vehicle.folder(), rack: Host::apart()? };
        daemons.rack.link("to-switches", "to-agent")?;
        for making in ["keygen cnc-key", "keygen agent-key", "switch-keys switch-keys --device-id 1,2,3,4"] {
            ensure!(daemons.command("takt-agent", making)?.output()?.status.success());
        }
        Ok(daemons)
    }

    fn command(&self, name: &str, arguments: &str) -> Result<Command> {
        let mut command = program(name)?;
        command.args(arguments.split_whitespace()).current_dir(self.folder);
        Ok(command)
    }

    pub(crate) fn switch(&self, ids: &str) -> Result<Process> {
        let mut command = self.command("takt-switch", &format!("--interface to-agent --device-id {ids}"))?;
        command.arg("--switch-keys").arg(self.folder.join("switch-keys"));
        Process::daemon(self.rack.inside(&command))
    }

    pub(crate) fn agent(&self) -> Result<Process> {
        let flags = "--interface to-switches --host-key agent-key --authorized-keys cnc-key.pub \
                     --switch-keys switch-keys --scenario";
        let mut command = self.command("takt-agent", flags)?;
        command.arg(example("zonal-ring.json"));
        Process::daemon(command)
    }

    pub(crate) fn cnc(&self) -> Result<Process> {
        let flags = "--agent 127.0.0.1:8300 --agent-keys agent-key.pub --key cnc-key --engine search";
        Process::daemon(self.command("takt-cnc", flags)?)
    }

    /// The switches, the agent, and a CNC that has the ring.
    pub(crate) fn network(&self) -> Result<[Process; 3]> {
        let running = [self.switch("1,2,3,4")?, self.agent()?, self.cnc()?];
        ensure!(Client::new(CNC)?.put("scenario", &ring())?.0 == 200);
        Ok(running)
    }

    pub(crate) fn cuc(&self, flags: &str) -> Result<Process> {
        let address = if flags.contains("--discovery") { "" } else { "--discovery 192.0.2.1:11811" };
        Process::daemon(self.command("takt-cuc", &format!("--rules rules.toml {address} {flags}"))?)
    }
}
