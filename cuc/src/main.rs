//! `takt-cuc`: the CUC as a daemon. It turns its flags into a `Config`, and serves the API beside discovery.

use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use prometheus_client::registry::Registry;
use takt_cuc::{Config, Cuc, Files, Options};
use takt_service::{Credentials, HttpOptions, Operation, Server};

/// A DDS discovery server that asks a Takt CNC for a stream for each flow that it sees
#[derive(Parser)]
#[command(name = "takt-cuc", version)]
struct Arguments {
    /// Where the HTTP API listens
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8081")]
    listen: SocketAddr,
    /// Where DDS clients reach the discovery server: their ROS_DISCOVERY_SERVER
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:11811")]
    discovery: SocketAddr,
    /// The CNC's base URL
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8080")]
    cnc: String,
    #[command(flatten)]
    credentials: Credentials,
    /// The CNC's domain
    #[arg(long, default_value = "default")]
    domain: String,
    /// The owner of the streams, and the name of its token; CUCs that share it back each other up
    #[arg(long, default_value = "cuc")]
    name: String,
    /// How long the streams of an earlier run wait for their flows
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    grace: u32,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    http: HttpOptions,
    #[command(flatten)]
    operation: Operation,
}

// One task serves discovery, so more threads would only add wake-ups and memory.
#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let arguments: Arguments = takt_service::parse_settings("TAKT_CUC", None);
    takt_service::run_daemon(&arguments.operation.clone(), run(arguments)).await
}

async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments {
        listen,
        discovery,
        cnc,
        credentials,
        domain,
        name,
        grace,
        files,
        options,
        http,
        operation,
    } = arguments;
    let mut config = Config::new(discovery, cnc);
    (config.domain, config.name, config.files, config.options) = (domain, name, files, options);
    (config.grace, config.credentials) = (Duration::from_secs(grace.into()), credentials);
    if operation.check {
        Cuc::check(&config)?;
        return Ok(http.check(listen)?);
    }
    let server = Server::bind(listen, &http).await?;
    let cuc = Cuc::start(config).await?;
    tracing::info!(listen = %server.address(), discovery = %cuc.discovery_address(), "the CUC is ready");
    let mut metrics = Registry::default();
    cuc.register_metrics(&mut metrics);
    server.serve(cuc.api(), metrics).await;
    Ok(())
}
