use std::time::Duration;

use takt_device::ChangeTime;
use takt_model::DeviceState::{Configured, Pending, Refused, Unreachable};
use takt_model::{GateEntry, Nanos};
use takt_yang::Configuration;

use super::simulation::Simulation;
use crate::example::{Example, MULTICAST, REDUNDANT, UNICAST, ring};
use crate::f123::{self, TsnType};

const SECOND: Duration = Duration::from_secs(1);

fn plan(routes: &[&str]) -> Configuration {
    Example::new(ring(), routes).configuration()
}

/// SW1 needs more fragments than fit a window.
fn large() -> Configuration {
    let mut example = Example::new(ring(), &[REDUNDANT; 100]).untagged("192.0.2.11:0", "192.0.2.10:7411");
    let list = example.plan.ports.iter_mut().find(|list| list.port.node() == "SW1").unwrap();
    list.entries = vec![GateEntry { gates: 1, duration_ns: Nanos(200) }; 4_096];
    list.cycle_ns = Nanos(200 * 4_096);
    example.configuration()
}

#[test]
fn a_change_takes_two_round_trips_and_carries_only_changed_tables() {
    let (mut simulation, mut example) = (Simulation::new(0), Example::new(ring(), &[UNICAST, REDUNDANT]));
    simulation.apply(&example.configuration());
    example.plan.ports.iter_mut().find(|list| list.port.node() == "SW3").unwrap().entries[0].gates = 2;
    let round_trip = Duration::from_micros(200);
    assert_eq!(
        (simulation.apply(&example.configuration()), simulation.controller.switch_time()),
        (2 * round_trip, round_trip)
    );
    let written: Vec<_> = simulation.written.iter().map(|frame| (frame.device, frame.tsn_type)).collect();
    assert_eq!(written, [(3, TsnType::Summary), (3, TsnType::Gates)]);
    assert_eq!(&simulation.read(), example.configuration().devices());
    assert_eq!((simulation.apply(&example.configuration()), simulation.written.len()), (Duration::ZERO, 0));
}

#[test]
fn a_switch_that_the_configuration_leaves_out_is_emptied() {
    let mut simulation = Simulation::new(0);
    simulation.apply(&plan(&[REDUNDANT]));
    simulation.apply(&Configuration::default());
    assert_eq!(&simulation.read(), plan(&[]).devices());
}

#[test]
fn a_port_without_a_number_changes_no_switch() {
    let (mut simulation, mut example) = (Simulation::new(0), Example::new(ring(), &[UNICAST]));
    simulation.apply(&plan(&[MULTICAST]));
    example.plan.ports[0].port = "SW4:uplink".parse().unwrap();
    let error = simulation.controller.propose(example.configuration().devices(), &[].into()).unwrap_err();
    assert!(error.message.unwrap().starts_with("SW4:uplink: "));
    simulation.run_for(SECOND);
    assert_eq!(&simulation.read(), plan(&[MULTICAST]).devices());
}

#[test]
fn silent_switches_cost_200_ms_once_and_are_configured_when_they_return() {
    let mut simulation = Simulation::new(0);
    simulation.apply(&plan(&[]));
    simulation.rack.unplug(2);
    simulation.rack.unplug(3);
    assert_eq!(simulation.apply(&plan(&[UNICAST])), Duration::from_millis(200));
    assert_eq!(simulation.states(), [Configured, Unreachable, Unreachable, Configured]);
    assert_eq!(simulation.apply(&plan(&[REDUNDANT])), Duration::from_millis(40));
    assert_eq!(simulation.read().len(), 2);

    simulation.restart_switch(2);
    simulation.restart_switch(3);
    simulation.run_for(Duration::from_millis(300));
    assert_eq!(simulation.states(), [Configured; 4]);
    assert_eq!(&simulation.read(), plan(&[REDUNDANT]).devices());
    assert_eq!(simulation.controller.counters.silences.get(), 2);
}

#[test]
fn probes_find_a_silent_and_a_restarted_switch() {
    let mut simulation = Simulation::new(0);
    simulation.apply(&plan(&[UNICAST]));
    simulation.restart_switch(1);
    simulation.rack.unplug(4);
    simulation.run_for(Duration::from_millis(450));
    assert_eq!(simulation.states(), [Configured, Configured, Configured, Unreachable]);
    assert_eq!(simulation.controller.counters.losses.get(), 1);
    assert_eq!(simulation.read()["SW1"], plan(&[UNICAST]).devices()["SW1"]);
}

#[test]
fn a_switch_that_restarts_before_or_during_a_write_gets_every_table() {
    let (mut simulation, mut example) = (Simulation::new(0), Example::new(ring(), &[UNICAST]));
    simulation.apply(&example.configuration());
    simulation.restart_switch(1);
    example.plan.ports.iter_mut().for_each(|list| list.entries[0].gates = 2);
    simulation.apply(&example.configuration());
    assert_eq!(&simulation.read(), example.configuration().devices());

    simulation.configure(&large());
    simulation.run_for(Duration::from_micros(150));
    simulation.restart_switch(1);
    simulation.run_while(|this| this.controller.is_writing());
    assert_eq!((simulation.states(), simulation.controller.counters.losses.get()), (vec![Configured; 4], 1));
    assert_eq!(&simulation.read(), large().devices());
}

#[test]
fn a_restarted_agent_leaves_tables_alone_and_catches_up_with_the_sequence() {
    let mut simulation = Simulation::new(0);
    simulation.apply(&plan(&[UNICAST]));
    simulation.restart_agent(0);
    simulation.run_for(SECOND);
    assert_eq!(simulation.states(), [Pending; 4]);
    assert_eq!(&simulation.read(), plan(&[UNICAST]).devices());
    simulation.apply(&plan(&[UNICAST]));
    assert_eq!((simulation.states(), simulation.written.len()), (vec![Configured; 4], 0));
    simulation.apply(&plan(&[MULTICAST]));
    assert_eq!(&simulation.read(), plan(&[MULTICAST]).devices());
}

#[test]
fn going_back_while_a_write_is_on_its_way_undoes_it() {
    let mut simulation = Simulation::new(0);
    simulation.apply(&plan(&[UNICAST]));
    simulation.configure(&plan(&[REDUNDANT]));
    simulation.run_while(|_| false);
    simulation.apply(&plan(&[UNICAST]));
    assert_eq!(&simulation.read(), plan(&[UNICAST]).devices());
}

#[test]
fn refused_tables_are_not_sent_again_until_the_next_edit() {
    let (mut simulation, mut example) = (Simulation::new(0), Example::new(ring(), &[UNICAST]));
    example.plan.ports.iter_mut().find(|list| list.port.node() == "SW1").unwrap().base_ns = Nanos(1);
    for refusals in 1..=2 {
        simulation.apply(&example.configuration());
        simulation.run_for(SECOND);
        assert_eq!(simulation.states(), [Refused, Configured, Configured, Configured]);
        assert_eq!(simulation.rack.counters.refused.get(), refusals);
    }
    simulation.apply(&plan(&[UNICAST]));
    assert_eq!(simulation.states(), [Configured; 4]);
}

#[test]
fn prepared_tables_run_only_after_the_commit_and_from_one_time() {
    let (mut simulation, old, new) = (Simulation::new(0), plan(&[UNICAST]), plan(&[REDUNDANT]));
    simulation.apply(&old);
    assert_eq!(simulation.prepare(&new), []);
    simulation.run_for(SECOND);
    assert_eq!((&simulation.read(), simulation.states()), (old.devices(), vec![Configured; 4]));
    // It has lost what it had staged, and is brought forward all the same.
    simulation.restart_switch(2);
    let at = ChangeTime::new(Nanos(5), Nanos(6));
    simulation.controller.commit(at);
    simulation.run_while(|this| this.controller.is_writing());
    assert_eq!(
        (&simulation.read(), [1, 2, 3, 4].map(|id| simulation.rack.change_time(id))),
        (new.devices(), [Some(at); 4])
    );
}

#[test]
fn a_silent_and_a_refusing_switch_are_in_the_way() {
    let (mut simulation, mut example) = (Simulation::new(0), Example::new(ring(), &[REDUNDANT]));
    simulation.apply(&plan(&[UNICAST]));
    example.plan.ports.iter_mut().find(|list| list.port.node() == "SW1").unwrap().base_ns = Nanos(1);
    simulation.rack.unplug(4);
    let obstacles: Vec<_> = simulation
        .prepare(&example.configuration())
        .into_iter()
        .map(|device| (device.name, device.state))
        .collect();
    assert_eq!(obstacles, [("SW1".into(), Refused), ("SW4".into(), Unreachable)]);
    simulation.plug(4);
    simulation.run_for(SECOND);
    assert_eq!(&simulation.read(), plan(&[UNICAST]).devices());
}

#[test]
fn replayed_frames_change_nothing_even_after_both_ends_restart() {
    let mut simulation = Simulation::new(0);
    simulation.apply(&plan(&[UNICAST]));
    let recorded = simulation.recorded.clone();
    let replay = |simulation: &mut Simulation| {
        let before = simulation.rack.counters.applied.get();
        recorded.iter().for_each(|frame| drop(simulation.rack.handle(0, frame)));
        assert_eq!(simulation.rack.counters.applied.get(), before);
    };
    simulation.apply(&plan(&[REDUNDANT]));
    replay(&mut simulation);
    (1..=4).for_each(|id| simulation.restart_switch(id));
    simulation.restart_agent(1_000);
    replay(&mut simulation);

    // The new agent uses the same sequences, and must not take the old one's answers for its own.
    let answers: Vec<_> = recorded.iter().filter_map(|frame| simulation.rack.handle(0, frame)).collect();
    (1..=4).for_each(|id| simulation.rack.unplug(id));
    simulation.configure(&plan(&[UNICAST]));
    simulation.run_while(|_| false);
    answers.iter().for_each(|answer| simulation.controller.handle(simulation.now, answer));
    simulation.written.clear();
    simulation.run_while(|this| this.controller.is_writing());
    assert!(simulation.written.iter().all(|frame| frame.sequence == 1_001) && !simulation.written.is_empty());
}

#[test]
fn lost_repeated_and_reordered_frames_never_leave_half_a_table() {
    let plans = [plan(&[]), plan(&[REDUNDANT]), large()];
    let mut simulation = Simulation::new(0);
    plans.iter().for_each(|plan| _ = simulation.apply(plan));
    let mut outcomes = std::collections::BTreeSet::new();
    for seed in 0..40 {
        // The same keys and boot IDs, so that the recorded frames are good ones.
        let (mut fresh, mut frames) = (simulation.twin(), Vec::new());
        let mut random = fastrand::Rng::with_seed(seed);
        for (frame, place) in simulation.recorded.iter().zip(0..) {
            let copies = [0, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3][random.usize((seed % 2) as usize..12)];
            frames.extend((0..copies).map(|_| (place + random.u32(..1 + seed as u32 / 2), frame)));
        }
        frames.sort_by_key(|&(place, _)| place);
        frames.iter().for_each(|(_, frame)| drop(fresh.rack.handle(0, frame)));
        for (name, tables) in fresh.read() {
            let whole = plans.iter().position(|plan| plan.devices()[&name] == tables);
            outcomes.insert(whole.unwrap_or_else(|| panic!("seed {seed}: {name} runs a mixture")));
        }
    }
    assert_eq!(outcomes.len(), plans.len());
}

#[test]
fn on_a_bad_link_a_confirmed_switch_runs_the_last_configuration() {
    let plans = [plan(&[]), plan(&[UNICAST]), plan(&[UNICAST, MULTICAST]), large()];
    let (mut confirmed, mut retries, mut malformed) = (0, 0, 0);
    for seed in 0..20 {
        let mut simulation = Simulation::new(seed);
        for _ in 0..6 {
            let wanted = &plans[simulation.random.usize(..plans.len())];
            simulation.mishaps = simulation.random.f64() * 0.3;
            simulation.apply(wanted);
            let states = simulation.states();
            let read = simulation.read();
            for ((name, tables), state) in wanted.devices().iter().zip(states) {
                if state == Configured && read.contains_key(name) {
                    assert!(read[name] == *tables, "seed {seed}, {name}");
                    confirmed += 1;
                }
            }
        }
        retries += simulation.controller.counters.retries.get();
        malformed +=
            simulation.controller.counters.malformed.get().min(simulation.rack.counters.malformed.get());
    }
    assert!(confirmed > 300 && retries > 0 && malformed > 0, "{confirmed} {retries} {malformed}");
}

#[test]
fn after_any_run_of_mishaps_and_restarts_the_switches_settle() {
    let plans = [plan(&[]), plan(&[REDUNDANT]), plan(&[UNICAST, MULTICAST]), large()];
    for seed in 0..30 {
        let (mut simulation, mut wanted) = (Simulation::new(seed), &plans[0]);
        simulation.mishaps = 0.25;
        for _ in 0..12 {
            let (id, sequence) = (simulation.random.u16(1..=4), simulation.random.u32(..).into());
            match simulation.random.u8(..5) {
                0 => simulation.restart_agent(sequence),
                1 => simulation.restart_switch(id),
                2 => simulation.rack.unplug(id),
                _ => wanted = &plans[simulation.random.usize(..plans.len())],
            }
            simulation.configure(wanted);
            let pause = Duration::from_millis(simulation.random.u64(..100));
            simulation.run_for(pause);
        }
        simulation.mishaps = 0.0;
        (1..=4).for_each(|id| simulation.plug(id));
        simulation.run_for(2 * SECOND);
        assert_eq!(simulation.states(), [Configured; 4], "seed {seed}");
        assert!(simulation.read() == *wanted.devices(), "seed {seed}");
    }
}

fn count(simulation: &mut Simulation) -> Vec<takt_device::StreamCount> {
    simulation.controller.start_count();
    simulation.run_while(|this| this.controller.is_counting());
    simulation.controller.stream_counts()
}

#[test]
fn counters_come_in_pages_from_the_switches_that_answer() {
    let mut simulation = Simulation::new(1);
    simulation.apply(&Example::new(ring(), &[UNICAST; 100]).configuration());
    let counts = count(&mut simulation);
    assert!(counts.iter().map(|count| (&*count.device, count.vid)).eq((2..102).map(|vid| ("SW3", vid))));

    simulation.rack.unplug(3);
    let before = simulation.now;
    count(&mut simulation);
    assert_eq!(simulation.now - before, Duration::from_millis(40));
    simulation.run_for(Duration::from_secs(1));
    assert_eq!(count(&mut simulation), []);
}

#[test]
fn a_switch_that_knows_no_counters_stays_configured_and_is_not_waited_for() {
    let mut simulation = Simulation::new(1);
    simulation.apply(&Example::new(ring(), &[UNICAST]).configuration());
    simulation.ignores_counters = true;
    count(&mut simulation);
    for _ in 0..20 {
        simulation.run_for(Duration::from_millis(100));
        let before = simulation.now;
        assert_eq!((count(&mut simulation), simulation.now), (vec![], before));
        assert_eq!(simulation.states(), [Configured; 4]);
    }
    assert_eq!(f123::counts::read_page(&[], f123::counts::FIRST_PAGE), Ok(Default::default()));
}

#[test]
fn a_page_of_counters_must_be_whole_and_lead_on() {
    let first = f123::counts::FIRST_PAGE;
    let page = |next: u32, bytes| [next.to_be_bytes().to_vec(), vec![0; bytes]].concat();
    for bytes in [vec![0x80], page(first, 31), page(first + 5, 32), page(7, 32), page(first + 6, 0)] {
        assert!(f123::counts::read_page(&bytes, first + 5).is_err(), "{bytes:?}");
    }
}
