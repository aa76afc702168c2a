//! A new reader after the server has been killed and started again.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use anyhow::Result;
use takt_tests::{Application, Host, Process, Row, Stack, StockServer, add_bridge, program};

const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 11811);
const STATIONS: [Ipv4Addr; 2] = [Ipv4Addr::new(192, 0, 2, 10), Ipv4Addr::new(192, 0, 2, 11)];
const VERSIONS: [(&str, Stack, StockServer); 3] = [
    ("2.9", Stack::FastDds29, StockServer::FastDds29),
    ("2.14", Stack::FastDds214, StockServer::FastDds214),
    ("3.2", Stack::FastDds32, StockServer::FastDds32),
];
const LIMIT: Duration = Duration::from_secs(40);

pub(crate) fn compare() -> Result<Vec<Row>> {
    add_bridge(SERVER.ip())?;
    let hosts = [Host::at(STATIONS[0].into())?, Host::at(STATIONS[1].into())?];
    let row = |(version, stack, stock): (&str, Stack, StockServer)| {
        let own = first_sample(&hosts, stack, start_cuc)?;
        let other = first_sample(&hosts, stack, || StockServer::start(stock.command(0, SERVER)?))?;
        let [own_text, other_text] = [own, other]
            .map(|time| if time < LIMIT { format!("{time:.1?}") } else { format!("over {LIMIT:?}") });
        let measured = format!("a new {version} reader has a sample after {own_text}");
        Ok(Row::new(measured, format!("the stock server's {other_text}"), own < LIMIT && own <= other))
    };
    VERSIONS.into_iter().map(row).collect()
}

/// Without a CNC, which takes no part in a match.
fn start_cuc() -> Result<Process> {
    let mut command = program("takt-cuc")?;
    command.args(["--listen", "127.0.0.1:0", "--discovery", &SERVER.to_string()]);
    Process::daemon(command)
}

fn first_sample(
    hosts: &[Host; 2],
    stack: Stack,
    start_server: impl Fn() -> Result<Process>,
) -> Result<Duration> {
    let start = |host: usize, role| {
        let command = stack.command(STATIONS[host].into(), &SERVER.to_string(), role)?;
        Application::start(hosts[host].inside(&command))
    };
    let (killed, _writer, mut earlier) = (start_server()?, start(0, "writer")?, start(1, "reader")?);
    earlier.wait_for_samples()?;
    drop(killed);
    let (_server, began) = (start_server()?, Instant::now());
    let reader = start(1, "reader")?;
    while began.elapsed() < LIMIT && !reader.0.lines().iter().any(|line| line.contains(" received ")) {
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(began.elapsed())
}
