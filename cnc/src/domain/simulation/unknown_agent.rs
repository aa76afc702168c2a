//! An agent that has never answered, and so may serve any node that no other does.

use std::sync::Arc;

use takt_model::{Nanos, RolloutState, Stream};
use tokio::time::sleep;

use super::{SETTLING, Seen, Stage, World, until_crash};
use crate::domain::{self, Domain, Draft, Intent};
use crate::rollout::SimulatedDevice;

async fn add(domain: &Arc<Domain>, name: &str, talker: &str, listener: &str) {
    let stream =
        Stream::new(name.to_owned(), talker.to_owned(), vec![listener.to_owned()], 100, Nanos(1_000_000));
    let edit = |draft: Draft| domain::admit(draft.planner, stream, draft.options);
    domain.clone().change(Intent::of_takt("a stream"), edit).await.unwrap();
}

fn state(domain: &Domain, name: &str) -> RolloutState {
    let snapshot = domain.snapshot().unwrap();
    domain.rollout.stream(snapshot.stream(name).unwrap(), &snapshot).state
}

/// The bridges that have an entry for the stream's address.
fn forwarding<'a>(world: &'a World, domain: &Domain, name: &str) -> Vec<&'a str> {
    let snapshot = domain.snapshot().unwrap();
    let address = snapshot.stream(name).unwrap().entry.schedule().unwrap().dest_mac;
    let has_it = |device: &&SimulatedDevice| {
        device.state().tables.forwarding.iter().any(|entry| entry.dest_mac == address)
    };
    let names = world.devices.iter().filter(has_it).map(|device| device.name.as_str());
    names.filter(|name| name.starts_with("SW")).collect()
}

#[test]
fn it_holds_up_only_the_new_streams_that_may_be_its_own() {
    let stage = Stage::new();
    let mut world = World::new(0, Seen::default());
    world.devices.iter().for_each(|device| device.set_dead(false));
    until_crash(async {
        let domain = world.start_cnc(&stage).await;
        add(&domain, "running", "CCU", "ZCU1").await;
        assert_eq!(forwarding(&world, &domain, "running"), ["SW1", "SW2"]);
    });
    let late = SimulatedDevice::new("ZCU2".to_owned());
    late.set_dead(true);
    world.devices.push(late.clone());
    until_crash(async {
        let domain = world.start_cnc(&stage).await;
        add(&domain, "its_own", "ZCU2", "CCU").await;
        add(&domain, "served", "ZCU1", "ZCU3").await;
        let cut = world.ring.network.links[0].a.clone();
        world.devices[0].state().ports.insert(cut, false);
        sleep(SETTLING).await;
        assert_eq!(forwarding(&world, &domain, "running"), ["SW1", "SW2", "SW3", "SW4"]);
        assert!(forwarding(&world, &domain, "its_own").is_empty());
        let states = ["running", "served", "its_own"].map(|name| state(&domain, name));
        assert_eq!(states, [RolloutState::Configured, RolloutState::Configured, RolloutState::Pending]);

        late.set_dead(false);
        world.settle(&domain).await;
        assert_eq!(state(&domain, "its_own"), RolloutState::Configured);
        world.check_all_run_the_plan(&domain);
    });
}
