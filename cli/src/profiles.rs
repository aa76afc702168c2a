//! `takt profiles`.

use std::process::ExitCode;

use serde_json::Value;
use takt_model::{Capabilities, Preset, Profile};

use crate::client::grid;
use crate::output::print;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The only one to show
    profile: Option<Profile>,
    /// Print an array of presets, each with its `name`, `description`, `capabilities` and `sources`
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<ExitCode> {
    let chosen = Profile::ALL.iter().filter(|&&profile| arguments.profile.is_none_or(|only| only == profile));
    let presets: Vec<&Preset> = chosen.map(|profile| profile.preset()).collect();
    if arguments.json {
        print(&serde_json::to_string_pretty(&presets)?);
        return Ok(ExitCode::SUCCESS);
    }
    for preset in presets {
        print(&describe(preset)?);
    }
    print("The sources are in Linux's drivers. No figure has been measured on a device.");
    Ok(ExitCode::SUCCESS)
}

fn describe(preset: &Preset) -> serde_json::Result<String> {
    let title = format!("{}: {}\n", preset.name, preset.description);
    if preset.sources.is_empty() {
        return Ok(title);
    }
    let figures = serde_json::to_value(&preset.capabilities)?;
    let row = |&(field, source): &(&str, &str)| {
        [field.to_owned(), figure(field, &figures[field], &preset.capabilities), source.to_owned()]
    };
    Ok(format!("{title}\n{}\n", grid(["CAPABILITY", "FIGURE", "SOURCE"], preset.sources.iter().map(row))))
}

fn figure(field: &str, value: &Value, capabilities: &Capabilities) -> String {
    match value {
        Value::String(text) => text.clone(),
        _ if field == "port_speeds" => speeds(capabilities),
        Value::Array(by_queue) if by_queue.iter().all(|own| *own == by_queue[0]) => {
            format!("{} in each queue", by_queue[0])
        }
        _ => value.to_string(),
    }
}

fn speeds(capabilities: &Capabilities) -> String {
    let lines = capabilities.port_speeds.iter().flatten().map(|speeds| {
        let mbps: Vec<String> = speeds.mbps.iter().map(u32::to_string).collect();
        let ports =
            if speeds.ports.is_empty() { String::new() } else { format!(" at {}", speeds.ports.join(", ")) };
        format!("{} Mb/s{ports}", mbps.join(", "))
    });
    lines.collect::<Vec<_>>().join("\n")
}
