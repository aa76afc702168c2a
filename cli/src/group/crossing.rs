//! Plays the crossing in virtual time.

use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use takt_group::crossing::crossing_bound;
use takt_group::simulation::{Application, Condition, Happening, History, Setup};
use takt_group::{Event, Parameters};
use takt_model::{InputError, Nanos};

use super::{Group, as_input};
use crate::chart::{BLUE, Bar, Chart, GREY, ORANGE, RED, SKY};
use crate::output::print;

/// When `--cut` takes a radio away.
const CUT: Range<u64> = 3_000_000_000..9_000_000_000;
const LONGEST: Duration = Duration::from_secs(3_600);
/// A vehicle's situation must fit one message.
const MOST_ROADS: u8 = 32;
/// Pixels for a metre.
const SCALE: f64 = 6.0;
/// The plot has so many samples of each distance.
const COLUMNS: u64 = 570;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// So many vehicles come down each road, one after the other
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..))]
    passages: u8,
    /// The share of the messages that is lost, as far as OD allows
    #[arg(long, value_name = "SHARE", default_value_t = 0.2)]
    loss: f64,
    /// This road has no radio from the 3rd to the 9th second. May be repeated
    #[arg(long, value_name = "ROAD")]
    cut: Vec<u8>,
    /// The same seed gives the same run
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Draw each road's vehicles into this SVG file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    group: Group,
}

#[derive(Default)]
struct Passage {
    road: u16,
    approached: u64,
    entered: Option<u64>,
    crossed: Option<u64>,
    /// Each time with the distance from then on, and whether it is a member.
    track: Vec<(u64, f32, bool)>,
    outs: u32,
}

fn passages(history: &History) -> Vec<Passage> {
    let mut passages: Vec<Passage> = Vec::new();
    for record in &history.records {
        if record.happening == Happening::Approached {
            passages.push(Passage { road: record.station, approached: record.time, ..Passage::default() });
        }
        let Some(passage) =
            passages.iter_mut().rfind(|passage| passage.road == record.station && passage.crossed.is_none())
        else {
            continue;
        };
        let (_, mut distance, mut is_member) = passage.track.last().copied().unwrap_or_default();
        match &record.happening {
            Happening::Moved(motion) => {
                passage.entered = passage.entered.or(motion.is_inside().then_some(record.time));
                (passage.crossed, distance) = (motion.has_crossed().then_some(record.time), motion.distance);
            }
            Happening::Delivered(Event::View(_)) => is_member = true,
            Happening::Delivered(Event::Out(_)) => (is_member, passage.outs) = (false, passage.outs + 1),
            _ => continue,
        }
        passage.track.push((record.time, distance, is_member));
    }
    passages
}

fn plot(passages: &[Passage], roads: u8, end: u64) -> String {
    let legend = [
        (SKY, "distance to the crossing"),
        (ORANGE, "the same, out of the group"),
        (BLUE, "in the crossing"),
        (RED, "stopped, out"),
    ];
    let (mut chart, step) =
        (Chart::new("Vehicles take turns at a crossing", &legend), end.div_ceil(COLUMNS).max(1));
    chart.panel(0..end.max(1));
    for road in 0..roads {
        let bottom = chart.row(&format!("road {road}"), "", 44.0);
        for passage in passages.iter().filter(|passage| passage.road == u16::from(road)) {
            let times = (passage.approached..passage.entered.unwrap_or(end)).step_by(step as usize);
            let states = times.filter_map(|time| {
                Some((
                    time,
                    *passage
                        .track
                        .get(passage.track.partition_point(|point| point.0 <= time).checked_sub(1)?)?,
                ))
            });
            for (colour, wanted) in
                [(SKY, (true, false)), (SKY, (true, true)), (ORANGE, (false, false)), (RED, (false, true))]
            {
                let own = states
                    .clone()
                    .filter(|&(_, (_, distance, is_member))| (is_member, distance < 0.2) == wanted);
                chart.bars(
                    own.map(|(time, (_, distance, _))| Bar {
                        time: time..time + step,
                        bottom,
                        height: 3.0 + SCALE * f64::from(distance),
                    }),
                    colour,
                );
            }
            chart.bars(
                passage.entered.map(|entered| Bar {
                    time: entered..passage.crossed.unwrap_or(end),
                    bottom,
                    height: 38.0,
                }),
                BLUE,
            );
        }
    }
    passages.iter().filter_map(|passage| passage.entered).for_each(|time| chart.rule(time, GREY));
    chart.axis("time");
    chart.finish()
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<ExitCode> {
    let (roads, mut usual) = (arguments.group.roads, Parameters::default());
    (usual.max_members, usual.omission_degree, usual.shortest_slot) =
        (roads.max(2), 3, arguments.group.delta);
    let faults = [
        (roads > MOST_ROADS, "--roads", format!("a crossing has {MOST_ROADS} at most")),
        (!(0.0..=1.0).contains(&arguments.loss), "--loss", "must be from 0 to 1".to_owned()),
        (
            arguments.cut.iter().any(|&road| road >= roads),
            "--cut",
            format!("there are {roads} roads, from 0"),
        ),
        (
            arguments.group.delta < Duration::from_micros(100),
            "--delta",
            "the simulated radio needs 100us or more".to_owned(),
        ),
    ];
    if let Some((_, flag, cause)) = faults.into_iter().find(|(is_wrong, ..)| *is_wrong) {
        return Err(InputError::new(flag, cause).into());
    }
    let (parameters, usual) = (arguments.group.over(usual)?, Condition::WithinOd(arguments.loss));
    let mut setup = Setup::new(parameters, Application::Crossing { passages: arguments.passages }, LONGEST);
    setup.seed = arguments.seed;
    for (road, conditions) in (0..).zip(&mut setup.stations) {
        let cut = [(CUT.start, Condition::Losing { down: 1.0, up: 1.0 }), (CUT.end, usual)];
        *conditions = [(0, usual)]
            .into_iter()
            .chain(cut.into_iter().filter(|_| arguments.cut.contains(&road)))
            .collect();
    }
    let history = setup.run().map_err(as_input)?;
    let (passages, seconds) = (passages(&history), |time: Option<u64>| {
        time.map_or("-".to_owned(), |time| format!("{:.2} s", time as f64 / 1e9))
    });
    print("ROAD  AT THE MARKING     ENTERS     LEAVES  TIMES OUT OF THE GROUP");
    for Passage { road, approached, entered, crossed, outs, .. } in &passages {
        print(&format!(
            "{road:4}  {:>14}  {:>9}  {:>9}  {outs}",
            seconds(Some(*approached)),
            seconds(*entered),
            seconds(*crossed)
        ));
    }
    let times: Vec<_> =
        passages.iter().filter_map(|passage| Some(passage.crossed? - passage.approached)).collect();
    let (all, bound) =
        (usize::from(roads) * usize::from(arguments.passages), Nanos::from(crossing_bound(&parameters)));
    print(&format!(
        "\n{} of {all} vehicles have crossed, the slowest in {}. With loss within OD, the bound is {bound}.",
        times.len(),
        seconds(times.iter().copied().max())
    ));
    if let Some(path) = &arguments.plot {
        std::fs::write(path, plot(&passages, roads, history.end))
            .map_err(|error| InputError::new(path.display().to_string(), error.to_string()))?;
    }
    Ok(ExitCode::from(u8::from(times.len() < all)))
}
