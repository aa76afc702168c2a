use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use takt_service::Credentials;

use crate::fault::Fault;

const LONGEST_HOLD: Duration = Duration::from_secs(600);

/// How a [`Cuc`](crate::Cuc) runs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// Where DDS clients reach the discovery server. Port 0 takes a free one.
    pub discovery: SocketAddr,
    /// The CNC's base URL, such as `http://127.0.0.1:8080`.
    pub cnc: String,
    /// What it shows to the CNC, and whom it trusts: by default no token, and the system's certificates.
    pub credentials: Credentials,
    /// The CNC's domain.
    pub domain: String,
    /// The `owner` of the streams. Of the CUCs that share it one is active, and withdraws every
    /// stream of that owner that it does not need.
    pub name: String,
    /// How long after the start the streams of an earlier run wait for their flows.
    pub grace: Duration,
    /// The files that it reads and writes; none by default.
    pub files: Files,
    /// The flags of discovery, hearing and network first.
    pub options: Options,
    /// Interfaces whose frames come through [`Cuc::mirror`](crate::Cuc::mirror), so that `--hear` need not open them.
    pub mirrored: Vec<String>,
}

impl Config {
    /// For domain `default`, under the name `cuc`, with a minute of grace and no files.
    pub fn new(discovery: SocketAddr, cnc: String) -> Self {
        Self {
            discovery,
            cnc,
            credentials: Credentials::default(),
            domain: "default".to_owned(),
            name: "cuc".to_owned(),
            grace: Duration::from_secs(60),
            files: Files::default(),
            options: Options::default(),
            mirrored: Vec::new(),
        }
    }
}

/// The files that the CUC reads and writes. Each is optional.
#[derive(Debug, Clone, Default, clap::Args)]
// Without this, the doc comment would become the help of the command.
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Files {
    /// Rules that give flows their needs by topic pattern (JSON or TOML); it is read again when it changes
    #[arg(long, value_name = "FILE")]
    pub rules: Option<PathBuf>,
    /// Streams to request without discovery, such as cameras (JSON or TOML)
    #[arg(long, value_name = "FILE")]
    pub static_flows: Option<PathBuf>,
    /// A FlowInfo.xml whose flows are requested without discovery
    #[arg(long, value_name = "FILE")]
    pub import_flow_info: Option<PathBuf>,
    /// A FlowInfo.xml to keep up to date with the flows
    #[arg(long, value_name = "FILE")]
    pub export_flow_info: Option<PathBuf>,
    /// Where to keep the list of participants, so that a restart can tell clients who has gone meanwhile
    #[arg(long, value_name = "FILE")]
    pub participants: Option<PathBuf>,
    /// Where to keep what has been measured of flows, and which of them have sent more than was assumed
    #[arg(long, value_name = "FILE")]
    pub learned: Option<PathBuf>,
}

/// The flags of discovery. A program sets them through `clap`; the default is that of an empty command line.
#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None)]
#[group(id = "discovery-options")]
pub struct Options {
    /// The server's place in the clients' ROS_DISCOVERY_SERVER, from 0
    #[arg(long, short = 'i', value_name = "N", default_value_t = 0)]
    pub(crate) server_id: u8,
    /// Introduce Fast DDS clients across DDS domains, as fast-discovery-server does
    #[arg(long)]
    pub(crate) merge_dds_domains: bool,
    /// Measure the flows on this interface, and learn more from its SOME/IP-SD and DDS discovery; may be repeated
    #[arg(long, value_name = "INTERFACE")]
    pub(crate) hear: Vec<String>,
    /// Ignore discovery from outside this subnet, such as 192.0.2.0/24; may be repeated
    #[arg(long, value_name = "SUBNET", value_parser = parse_subnet, value_delimiter = ',')]
    allow: Vec<IpNet>,
    /// The most that a station, or each one not named, may claim as a talker; may be repeated. Without
    /// it, measurement may raise a claim to half of the station's link, and at most to 100 Mb/s
    #[arg(long, value_name = "[STATION=]MBPS", value_parser = parse_limit)]
    pub(crate) max_mbps: Vec<StationLimit>,
    /// Hold back each match until the switches have confirmed its stream
    #[arg(long)]
    pub(crate) network_first: bool,
    /// How long a match is held at most
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = parse_hold, requires = "network_first")]
    pub(crate) hold_limit: Duration,
    /// What becomes of a held match whose stream is refused
    #[arg(long, value_enum, default_value = "deliver", requires = "network_first")]
    pub(crate) on_refusal: OnRefusal,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum OnRefusal {
    /// It runs as best effort
    Deliver,
    /// It stays held until its stream is admitted
    Block,
}

#[derive(Debug, Clone)]
pub(crate) struct StationLimit {
    pub(crate) station: Option<String>,
    pub(crate) mbps: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self::from_flags([]).expect("every flag has a default")
    }
}

impl Options {
    pub(crate) fn from_flags<'a>(flags: impl IntoIterator<Item = &'a str>) -> Result<Self, clap::Error> {
        let command = <Self as clap::Args>::augment_args(clap::Command::new("cuc").no_binary_name(true));
        clap::FromArgMatches::from_arg_matches(&command.try_get_matches_from(flags)?)
    }

    pub(crate) fn check_subnet(&self, sender: IpAddr) -> Result<(), Fault> {
        let is_allowed =
            self.allow.is_empty() || self.allow.iter().any(|net| net.contains(&sender.to_canonical()));
        is_allowed.then_some(()).ok_or(Fault::Denied)
    }
}

fn parse_subnet(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    text.parse()
        .or(text.parse::<IpAddr>().map(IpNet::from))
        .or(Err("expected an address, or a subnet such as 192.0.2.0/24"))
}

fn parse_limit(text: &str) -> Result<StationLimit, &'static str> {
    let (station, mbps) =
        text.rsplit_once('=').map_or((None, text), |(station, mbps)| (Some(station.trim()), mbps));
    let mbps =
        mbps.trim().parse().ok().filter(|mbps: &f64| mbps.is_finite() && *mbps >= 0.0 && station != Some(""));
    Ok(StationLimit {
        station: station.map(str::to_owned),
        mbps: mbps.ok_or("expected Mb/s, such as 50 or ZCU1=200")?,
    })
}

#[derive(Debug, thiserror::Error)]
enum HoldLimitError {
    #[error("expected a positive number of seconds")]
    NoTime,
    #[error("at most {} seconds", LONGEST_HOLD.as_secs())]
    TooLong,
}

fn parse_hold(text: &str) -> Result<Duration, HoldLimitError> {
    let limit = takt_service::parse_seconds(text).or(Err(HoldLimitError::NoTime))?;
    (limit <= LONGEST_HOLD).then_some(limit).ok_or(HoldLimitError::TooLong)
}
