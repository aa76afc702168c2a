//! In virtual time.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use takt_dds::w2rp::W2rp;
use takt_dds::w2rp::model::{Channel, Link, Outcome, Protocol, simulate};
use takt_tests::{Plot, Row, full_channel, is_full, links_of};

const RETRYING: Protocol = Protocol::Rtps { fragment_bytes: 800, mac_retries: 3 };
const PLAIN: Protocol = Protocol::Rtps { fragment_bytes: 800, mac_retries: 0 };
const MISSES: [&str; 2] = ["frame error rate, %", "samples that miss their deadline, %"];

fn samples() -> u32 {
    if is_full() { 30_000 } else { 3_000 }
}

fn run_link(link: Link, arbitration_us: f64) -> Result<Outcome> {
    let mut channel = Channel::default();
    channel.arbitration = Duration::from_secs_f64(arbitration_us / 1e6);
    Ok(simulate(&channel, &[link], samples(), 1)?[0])
}

fn on_table_2(protocol: Protocol, loss: f64) -> Result<Outcome> {
    run_link(Link::new(protocol).losing(loss), 719.1)
}

fn w2rp(change: impl FnOnce(&mut W2rp)) -> Protocol {
    let mut settings = W2rp::default();
    change(&mut settings);
    Protocol::W2rp(settings)
}

/// Each curve on a thread of its own. They are printed too.
fn plot<C: Sync>(
    (title, axes): (&'static str, [&'static str; 2]),
    curves: &[(String, C)],
    xs: &[f64],
    y: impl Fn(&C, f64) -> Result<f64> + Sync,
) -> Result<Plot> {
    let curve = |(name, case): &(String, C)| {
        Ok((name.clone(), xs.iter().map(|&x| Ok((x, y(case, x)?))).collect::<Result<_>>()?))
    };
    let series: Vec<(String, Vec<(f64, f64)>)> = std::thread::scope(|scope| {
        let running: Vec<_> = curves.iter().map(|case| scope.spawn(move || curve(case))).collect();
        running
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect::<Result<_>>()
    })?;
    println!("{title}\n{:>36} {}", axes[0], xs.iter().map(|x| format!("{x:7}")).collect::<String>());
    for (name, points) in &series {
        println!("{name:>36} {}", points.iter().map(|(_, y)| format!("{y:7.2}")).collect::<String>());
    }
    Ok(Plot { title, axes, series })
}

fn miss_rates(title: &'static str, curves: &[(&str, Protocol, f64)]) -> Result<Plot> {
    let curves: Vec<_> =
        curves.iter().map(|&(name, protocol, wait)| (name.to_owned(), (protocol, wait))).collect();
    let losses: Vec<f64> = (0..10).map(|tens| f64::from(10 * tens)).collect();
    plot((title, MISSES), &curves, &losses, |&(protocol, wait), loss| {
        Ok(100.0 * run_link(Link::new(protocol).losing(loss / 100.0), wait)?.miss_rate())
    })
}

pub(crate) fn run(folder: &Path) -> Result<Vec<Row>> {
    let (ours, ideal, as_printed) =
        (w2rp(|_| ()), Protocol::Ideal(W2rp::default()), w2rp(|settings| settings.hurries = false));
    let crowded = [
        ("DDS, 3 retries, wait 800 µs", RETRYING, 800.0),
        ("DDS, 3 retries, wait 1,058 µs", RETRYING, 1058.0),
        ("W2RP, wait 800 µs", ours, 800.0),
    ];
    miss_rates("Figure 5: standard DDS beside a neighbour that floods the channel", &crowded)?
        .save(&folder.join("figure5.svg"))?;

    let losses = [10, 30, 50].map(|loss| (format!("{loss}% frame errors"), f64::from(loss) / 100.0));
    let shapings = [600.0, 700.0, 800.0, 900.0, 1000.0, 1100.0, 1200.0, 1400.0];
    let efficiency = plot(
        ("Figure 6: efficiency around a blocking time of 1,000 µs", ["shaping time, µs", "efficiency"]),
        &losses,
        &shapings,
        |&loss, shaping| {
            Ok(on_table_2(w2rp(|settings| settings.shaping = Duration::from_secs_f64(shaping / 1e6)), loss)?
                .efficiency())
        },
    );
    efficiency?.save(&folder.join("figure6.svg"))?;

    let compared = [
        ("W2RP", ours, 719.1),
        ("W2RP, time-outs as in the paper", as_printed, 719.1),
        ("ideal sender", ideal, 719.1),
        ("W2RP, wait 1,119 µs", ours, 1119.1),
        ("W2RP, wait 1,400 µs", ours, 1400.0),
        ("DDS, 3 MAC retries", RETRYING, 719.1),
        ("DDS, no MAC retries", PLAIN, 719.1),
    ];
    miss_rates("Figure 7: W2RP at 1,400 µs, and standard DDS", &compared)?
        .save(&folder.join("figure7.svg"))?;

    let (half, more, percent) = (on_table_2(ours, 0.5)?, on_table_2(ours, 0.6)?, |outcome: Outcome| {
        format!("{:.2}%", 100.0 * outcome.miss_rate())
    });
    let mut bursty = Link::new(ours).losing(0.5);
    bursty.burst = Some(Duration::from_millis(5));
    Ok(vec![
        Row::new(
            format!("{} miss at 50% frame errors", percent(half)),
            "at most 2%",
            half.miss_rate() <= 0.02,
        ),
        Row::new(
            format!("efficiency {:.3} there", half.efficiency()),
            "at least 0.9",
            half.efficiency() >= 0.9,
        ),
        Row::figure(format!("{} at 60%", percent(more))),
        Row::figure(format!(
            "the ideal sender {} and {}",
            percent(on_table_2(ideal, 0.5)?),
            percent(on_table_2(ideal, 0.6)?)
        )),
        Row::figure(format!("{} at 50% in bursts of 5 ms", percent(run_link(bursty, 719.1)?))),
        Row::figure(format!(
            "at 60% the reader foresees {} of {} misses, {:.0?} ahead, and warns of {} in time",
            more.foreseen.0, more.missed, more.foreseen.1, more.false_warnings
        )),
    ])
}

/// The planner fills a channel. Then the first writer's link gets bad, and it sends all that it may.
pub(crate) fn neighbours() -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for (bytes, bit_error_rate) in [(20_000, 4e-5), (20_000, 1e-5), (8_000, 6e-5), (1_500, 2e-4)] {
        let (scenario, plan) = full_channel(bytes, bit_error_rate)?;
        let (channel, promised) = links_of(&scenario, &plan)?;
        ensure!(promised.len() > 1, "the channel has room for no neighbour");
        let beside = |first: Protocol| {
            let mut links: Vec<_> = promised.iter().map(|(link, _)| *link).collect();
            links[0].protocol = first;
            links[0] = links[0].losing(0.9);
            anyhow::Ok(
                simulate(&channel, &links, samples(), 1)?[1..]
                    .iter()
                    .map(Outcome::miss_rate)
                    .fold(0.0, f64::max),
            )
        };
        let Protocol::W2rp(admitted) = promised[0].0.protocol else {
            bail!("the admitted stream does not use W2RP")
        };
        let (shaped, flooding) =
            (beside(w2rp(|settings| (*settings, settings.abandons) = (admitted, false)))?, beside(RETRYING)?);
        let measured = format!(
            "{} streams of {bytes} bytes: {:.2}% beside a bad W2RP link, {:.2}% beside bad DDS",
            promised.len(),
            100.0 * shaped,
            100.0 * flooding
        );
        rows.push(Row::new(
            measured,
            format!("the promised {:.2}%", 100.0 * promised[1].1),
            shaped <= promised[1].1,
        ));
    }
    Ok(rows)
}
