//! The two discovery servers, and what their processes use.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use takt_dds::GuidPrefix;
use takt_tests::{Client, Flow, Process, StockServer, eventually, program};
use tempfile::TempDir;

use crate::load::Load;

pub(crate) const ADDRESS: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 11811);
/// Of the server with id 0.
pub(crate) const PREFIX: GuidPrefix = GuidPrefix(*b"DS\0_EPROSIMA");

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Takt,
    Stock,
}

pub(crate) struct Server {
    process: Process,
    takt: Option<Takt>,
}

struct Takt {
    cuc: Client,
    _cnc: Process,
    _store: TempDir,
}

impl Server {
    pub(crate) fn start(kind: Kind, load: Load) -> Result<Self> {
        if kind == Kind::Stock {
            let process = StockServer::start(StockServer::FastDds29.command(0, ADDRESS.into())?)?;
            return Ok(Self { process, takt: None });
        }
        let store = tempfile::tempdir()?;
        let mut command = program("takt-cnc")?;
        command.args(["--listen", "127.0.0.1:0", "--data"]).arg(store.path());
        let mut cnc = Process::daemon(command)?;
        let cnc_address = cnc.announced("listen")?;
        let (status, answer) = Client::new(&cnc_address)?.put("network", &load.network()?)?;
        ensure!(status < 300, "the CNC refused the network: {answer}");
        let mut command = program("takt-cuc")?;
        command.args(["--listen", "127.0.0.1:0", "--discovery", &ADDRESS.to_string()]);
        command.args(["--cnc", &format!("http://{cnc_address}")]);
        let mut process = Process::daemon(command)?;
        let cuc = Client::new(&process.announced("listen")?)?;
        Ok(Self { process, takt: Some(Takt { cuc, _cnc: cnc, _store: store }) })
    }

    /// Of its threads. `/proc/PID/stat` counts in steps of 10 ms, which is too coarse.
    pub(crate) fn cpu(&self) -> Result<Duration> {
        let mut nanos = 0;
        for thread in std::fs::read_dir(format!("/proc/{}/task", self.process.id()))? {
            // A thread may end in between.
            if let Ok(text) = std::fs::read_to_string(thread?.path().join("schedstat")) {
                nanos += text.split(' ').next().unwrap_or_default().parse::<u64>()?;
            }
        }
        ensure!(nanos > 0, "the kernel gives no CPU time for the server");
        Ok(Duration::from_nanos(nanos))
    }

    pub(crate) fn peak_bytes(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(peak.with_context(|| self.process.lines().join("\n"))?.trim().parse::<u64>()? << 10)
    }

    /// Waits until the CNC has answered for the flow of every pair, and gives each one's time to be
    /// identified. The stock server has no flows.
    pub(crate) fn identification_times(&self, load: Load) -> Result<Vec<Duration>> {
        let Some(takt) = &self.takt else { return Ok(Vec::new()) };
        eventually("an answered flow for every pair", || {
            // Building the list takes the CUC's CPU and memory, so it is asked seldom.
            std::thread::sleep(Duration::from_millis(300));
            let flows: Vec<Flow> = takt.cuc.get("/v1/flows")?;
            let answered = flows.iter().filter(|flow| flow.answer.is_some()).filter_map(|flow| flow.timing);
            let times: Vec<_> = answered.map(|timing| Duration::from_nanos(timing.identify_ns.0)).collect();
            let (all, count) = (flows.len(), times.len());
            ensure!(all == load.pairs() && count == all, "{count} of {all} flows have an answer");
            Ok(Some(times))
        })
    }
}
