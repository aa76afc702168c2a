//! What the tests ask of an agent.

use std::collections::BTreeMap;
use std::time::Duration;

use takt_model::DeviceState;
use takt_yang::{AgentClient, AgentState, Configuration};

/// The limit is there only so that a failure ends.
const MOST_TRIES: usize = 3_000;
const PAUSE: Duration = Duration::from_millis(10);

pub(crate) fn states(state: &AgentState) -> Vec<DeviceState> {
    state.devices.iter().map(|device| device.status.state).collect()
}

/// The first complete answer must be right. On a busy machine, a switch's process may miss a turn.
pub(crate) async fn assert_runs(client: &mut AgentClient, configuration: &Configuration) {
    for _ in 0..MOST_TRIES {
        let read = client.read_back().await.unwrap().into_iter();
        let read = read.map(|device| device.tables.map(|tables| (device.name, tables)).ok_or(device.error));
        match read.collect::<Result<BTreeMap<_, _>, _>>() {
            Ok(tables) => return assert_eq!(&tables, configuration.devices()),
            Err(error) => assert_eq!(error.as_deref(), Some("the switch does not answer")),
        }
    }
    panic!("a switch stays silent");
}

pub(crate) async fn wait_for(client: &mut AgentClient, condition: impl Fn(&AgentState) -> bool) {
    for _ in 0..MOST_TRIES {
        if condition(&client.state().await.unwrap()) {
            return;
        }
        tokio::time::sleep(PAUSE).await;
    }
    panic!("stuck at {:?}", client.state().await);
}
