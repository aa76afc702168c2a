//! The dry run.

use takt_device::Tables;
use takt_model::InputError;

use super::program::Program;
use super::schedule::{Classes, MOST_CLASSES, Schedule};
use super::taprio::{self, Taprio};
use super::{LinuxOptions, marks};

/// The `tc`, `bridge` and `nft` commands that do for untouched interfaces with eight queues what the agent
/// would. A port that `options` does not name is the interface of the same name.
pub fn dry_run(tables: &Tables, options: &LinuxOptions) -> Result<String, InputError> {
    let mut options = options.clone();
    for port in tables.ports().into_iter().filter(|port| options.port(port).is_err()).collect::<Vec<_>>() {
        options.ports.push(
            port.port()
                .parse()
                .map_err(|cause| InputError::new(port.as_str(), format!("{cause}; name it with --port")))?,
        );
    }
    let program =
        Program::new(tables, &options).map_err(|cause| InputError::new(&options.node, cause.to_string()))?;
    let mut lines = Vec::new();
    if !program.relayed.is_empty() {
        lines.push(
            "# FRER has no command. The agent makes these devices, and relays between them.".to_owned(),
        );
        let taps = program
            .interfaces
            .keys()
            .filter(|&name| options.ports.iter().all(|port| port.interface != *name));
        lines.extend(taps.map(|name| format!("ip tuntap add dev {name} mode tap")));
    }
    for (name, duties) in &program.interfaces {
        // It comes first, since adding it stops taprio's timer.
        let has_work = duties.list.is_some() || !duties.rules.is_empty();
        lines.extend(has_work.then(|| format!("tc qdisc replace dev {name} clsact")));
        if let Some(list) = &duties.list {
            let classes = Classes(MOST_CLASSES);
            let schedule = Schedule::new(list, classes, None)
                .map_err(|cause| InputError::new(list.port.as_str(), cause.to_string()))?;
            let qdisc = Taprio {
                index: 0,
                handle: taprio::handle_for(0),
                classes,
                is_offloaded: options.offload,
                slowed: None,
            };
            lines.extend(qdisc.commands(name, &schedule));
        }
        lines.extend(duties.rules.iter().map(|rule| rule.command(name, options.offload)));
        let vlans =
            duties.vlans.iter().map(|(vid, &untagged)| (vid, if untagged { " untagged" } else { "" }));
        lines.extend(vlans.map(|(vid, egress)| format!("bridge vlan add dev {name} vid {vid}{egress}")));
    }
    lines.extend(marks::commands(&program.marked));
    Ok(lines.iter().flat_map(|line| [line, "\n"]).collect())
}
