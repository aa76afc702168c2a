//! `takt group`.

mod bounds;
mod crossing;
mod key;
mod stations;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use takt_group::Parameters;
use takt_model::InputError;
use takt_service::parse_seconds;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write a new group key. Every station needs a copy
    Key { file: PathBuf },
    /// Poll the members, and decide what they deliver
    AccessPoint(stations::AccessPointArguments),
    /// Join, multicast the lines of standard input, and print what the group delivers
    Member(stations::MemberArguments),
    /// Print the worst-case times
    Bounds(bounds::Arguments),
    /// Simulate vehicles that share a crossing. Exit 1 if not all get across
    Crossing(crossing::Arguments),
}

pub(crate) fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Key { file } => key::write_new(&file).map(|()| ExitCode::SUCCESS),
        Command::AccessPoint(arguments) => stations::access_point(&arguments),
        Command::Member(arguments) => stations::member(&arguments),
        Command::Bounds(arguments) => bounds::run(&arguments),
        Command::Crossing(arguments) => crossing::run(&arguments),
    }
}

#[derive(clap::Args)]
struct Group {
    /// N, the most members [default: 20; in a crossing, its roads]
    #[arg(long, value_name = "N")]
    members: Option<u8>,
    /// How often in a row the same information may be lost [default: 15; in a crossing, 3]
    #[arg(long, value_name = "N")]
    od: Option<u8>,
    /// δ_m, the longest that a message takes
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, default_value = "10ms")]
    delta: Duration,
    /// Each has one joining station at a time
    #[arg(long, value_name = "N", default_value_t = 4)]
    roads: u8,
    /// A slot ends with the member's reply, but not sooner than this [default: 200us]
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    slot: Option<Duration>,
}

impl Group {
    fn over(&self, mut parameters: Parameters) -> Result<Parameters, InputError> {
        parameters.max_members = self.members.unwrap_or(parameters.max_members);
        parameters.omission_degree = self.od.unwrap_or(parameters.omission_degree);
        parameters.shortest_slot = self.slot.unwrap_or(parameters.shortest_slot.min(self.delta));
        (parameters.max_delay, parameters.roads) = (self.delta, self.roads);
        parameters.validate().map(|()| parameters).map_err(as_input)
    }
}

fn as_input(error: takt_group::Error) -> InputError {
    match error {
        takt_group::Error::Invalid { place, cause } => InputError::new(place, cause),
        other => InputError::new("the message", other.to_string()),
    }
}
