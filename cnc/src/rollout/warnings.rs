//! What weakens a stream's guarantee, in words.

use takt_model::{Excess, Origin, Stream, StreamStatus};

pub(super) fn of(stream: &Stream, status: &StreamStatus) -> Vec<String> {
    let mut warnings = Vec::new();
    let counters = status.counters.unwrap_or_default();
    let counted = [
        (
            counters.dropped.saturating_sub(counters.overflowed),
            "dropped for exceeding the stream's size or rate",
        ),
        (counters.overflowed, "dropped at a full queue"),
        (counters.demoted, "sent as best effort for exceeding the stream's size or rate"),
    ];
    for (frames, fate) in counted {
        match frames {
            0 => {}
            1 => warnings.push(format!("1 frame was {fate}")),
            _ => warnings.push(format!("{frames} frames were {fate}")),
        }
    }
    if stream.figures == Origin::Assumed {
        warnings.push("its period, burst or size is assumed, and neither stated nor measured".to_owned());
    }
    if stream.excess == Excess::Demote && status.excess == Some(Excess::Drop) {
        let cause = match stream.udp {
            None => "its talker tags the frames itself".to_owned(),
            Some(_) => format!("that needs an agent at {} and the profile linux", stream.talker),
        };
        warnings.push(format!("its excess is dropped and not demoted: {cause}"));
    }
    warnings
}
