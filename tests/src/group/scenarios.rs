//! Seeded setups: loss within and beyond OD, one-way loss, crashes, joins at the same time, and drift.

use std::time::Duration;

use takt_group::Parameters;
use takt_group::crossing::crossing_bound;
use takt_group::simulation::{Application, Condition, Setup};

use super::progress::nanos;

fn random_parameters(rng: &mut fastrand::Rng) -> Parameters {
    let mut parameters = Parameters::default();
    parameters.roads = rng.u8(2..=5);
    (parameters.max_members, parameters.omission_degree) = (parameters.roads + rng.u8(..2), rng.u8(1..=3));
    parameters.shortest_slot = parameters.max_delay * rng.u32(1..=20) / 10;
    parameters
}

fn within_od(rng: &mut fastrand::Rng) -> Condition {
    Condition::WithinOd([0.0, 0.1, 0.4, 1.0][rng.usize(..4)])
}

/// A third of the setups have no trouble beyond OD. In the others, each lasts up to `longest`.
fn add_troubles(setup: &mut Setup, within: u64, longest: u64, rng: &mut fastrand::Rng) {
    let is_calm = rng.u8(..3) == 0;
    for conditions in &mut setup.stations {
        *conditions = vec![(0, within_od(rng))];
        let mut time = 0;
        for _ in 0..if is_calm { 0 } else { rng.u8(..4) } {
            let losing = |down, up| Condition::Losing { down, up };
            let troubles = [
                losing(0.3, 0.3),
                losing(0.6, 0.1),
                losing(1.0, 0.0),
                losing(0.0, 1.0),
                losing(1.0, 1.0),
                Condition::Crashed,
            ];
            let begins = time + rng.u64(1..within / 3);
            time = begins + 1 + (rng.u64(..longest) >> rng.u32(..5));
            conditions.extend([(begins, troubles[rng.usize(..troubles.len())]), (time, within_od(rng))]);
        }
    }
    if !is_calm && rng.u8(..4) == 0 {
        let begins = rng.u64(1..within);
        setup.outages.push(begins..begins + 1 + (rng.u64(..longest) >> rng.u32(..8)));
    }
    setup.drift_ppm = rng.u16(..=400);
}

/// A group whose members multicast all the time. One seed always gives the same setup.
pub fn random_chatter(seed: u64) -> Setup {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (parameters, pause) = (random_parameters(&mut rng), Duration::from_millis(rng.u64(10..300)));
    let bounds = parameters.bounds();
    let mut setup = Setup::new(parameters, Application::Chatter { pause, resiliency: None }, 2 * bounds.join);
    add_troubles(&mut setup, nanos(bounds.join), 3 * nanos(bounds.exclusion), &mut rng);
    setup.seed = seed;
    setup
}

/// Vehicles that each pass the crossing once or twice. One seed always gives the same setup.
pub fn random_crossing(seed: u64) -> Setup {
    let mut rng = fastrand::Rng::with_seed(!seed);
    let (parameters, passages) = (random_parameters(&mut rng), rng.u8(1..=2));
    let duration = (crossing_bound(&parameters) + Duration::from_secs(3)) * passages.into();
    let mut setup = Setup::new(parameters, Application::Crossing { passages }, duration);
    add_troubles(&mut setup, 15_000_000_000, 5_000_000_000, &mut rng);
    setup.seed = seed;
    setup
}
