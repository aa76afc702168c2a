use std::process::ExitCode;

use serde_json::{Map, Value};
use takt_group::Parameters;
use takt_group::crossing::crossing_bound;
use takt_model::{InputError, Nanos};

use super::Group;
use crate::output::print;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    group: Group,
    /// How often a message is tried again [default: OD]
    #[arg(long, value_name = "N")]
    resiliency: Option<u8>,
    /// Print them as JSON, in nanoseconds
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<ExitCode> {
    let parameters = arguments.group.over(Parameters::default())?;
    let (bounds, resiliency) =
        (parameters.bounds(), arguments.resiliency.unwrap_or(parameters.omission_degree));
    if resiliency > parameters.omission_degree {
        return Err(InputError::new(
            "--resiliency",
            format!("must be OD at most, which is {}", parameters.omission_degree),
        )
        .into());
    }
    let rows = [
        ("slot", bounds.slot, "3 δ_m"),
        ("round", bounds.round, "N slots"),
        (
            "multicast_in_step",
            bounds.multicast(resiliency) - bounds.round,
            "Δ_BC, for a message that is ready at its poll",
        ),
        ("multicast", bounds.multicast(resiliency), "Δ′_BC, until all have delivered it or none will"),
        ("exclusion", bounds.exclusion, "until a failed station is in no membership"),
        ("join", bounds.join, "until a valid station is in every membership"),
        ("silence", bounds.decision, "until a member reports a lost access point"),
        ("crossing", crossing_bound(&parameters), "from the marking until a vehicle has crossed"),
    ];
    let rows = rows.into_iter().map(|(name, time, meaning)| (name, Nanos::from(time), meaning));
    print(&match arguments.json {
        true => format!(
            "{:#}",
            Value::from(
                rows.map(|(name, time, _)| (format!("{name}_ns"), time.0.into())).collect::<Map<_, _>>()
            )
        ),
        false => {
            let line = |(name, time, meaning): (&str, Nanos, _)| {
                format!("{:17} {:>12}  {meaning}", name.replace('_', " "), time.to_string())
            };
            rows.map(line).collect::<Vec<_>>().join("\n")
        }
    });
    Ok(ExitCode::SUCCESS)
}
