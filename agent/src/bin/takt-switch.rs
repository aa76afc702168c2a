//! `takt-switch`: emulated switches that answer 0xF123 frames on an interface.

mod daemon;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use prometheus_client::registry::Registry;
use takt_agent::{Emulator, SwitchKeys, SwitchPort};
use takt_model::Profile;

/// Emulates SJA1110 switches: they answer 0xF123 frames, and forward between their ports by the tables
#[derive(Parser)]
#[command(name = "takt-switch", version)]
struct Arguments {
    /// The interface that leads to the agent
    #[arg(long, value_name = "NAME")]
    interface: String,
    /// The device ID to answer to; each further one is another switch
    #[arg(long, value_name = "ID", required = true, value_delimiter = ',')]
    device_id: Vec<u16>,
    /// The key of each switch, by its device ID
    #[arg(long, value_name = "FILE")]
    switch_keys: PathBuf,
    /// An interface that is a port of a switch, at 1000 Mb/s unless a speed follows. May be repeated
    #[arg(long, value_name = "[ID:]PORT=INTERFACE[@MBPS]")]
    port: Vec<SwitchPort>,
    /// Whose limits and gates the switches have
    #[arg(long, default_value = "sja1110", value_parser = profiles())]
    profile: Profile,
    /// Serves /healthz and /metrics over HTTP here
    #[arg(long, value_name = "ADDR")]
    metrics: Option<SocketAddr>,
    #[command(flatten)]
    http: takt_service::HttpOptions,
}

fn profiles() -> impl TypedValueParser<Value = Profile> {
    PossibleValuesParser::new(Profile::ALL.iter().map(|profile| profile.preset().name))
        .try_map(|name| name.parse::<Profile>())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    takt_service::run_daemon(&Default::default(), serve(Arguments::parse())).await
}

async fn serve(arguments: Arguments) -> anyhow::Result<()> {
    let keys = SwitchKeys::read(&arguments.switch_keys)?;
    let emulator =
        Emulator::start(&arguments.interface, &arguments.device_id, &keys, arguments.profile).await?;
    let emulator = emulator.with_ports(&arguments.port)?;
    tracing::info!(device_ids = ?arguments.device_id, "the switch is ready");
    let mut metrics = Registry::default();
    emulator.register_metrics(&mut metrics);
    daemon::serve_metrics(arguments.metrics, &arguments.http, metrics).await
}
