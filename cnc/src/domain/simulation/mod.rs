//! The real domain, planner, store and rollout in virtual time, among devices and CUCs in memory.
//!
//! A seed draws changes, deaths of devices, cut links, pauses of a CUC and crashes of the CNC. A crash drops
//! the runtime, and so stops each task where it is. `SEEDS=FROM..TO` runs other seeds.

mod checks;
mod events;
mod unknown_agent;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use takt_model::{NodeKind, Scenario, Stream};
use takt_planner::{Engine, Options};
use takt_yang::PrivateKey;
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tokio::time::sleep;

use super::metrics::Metrics;
use super::services::Services;
use super::{Domain, Domains, Draft, Intent, Place};
use crate::rollout::{AgentAccess, SimulatedDevice};
use crate::store::{Database, Location, Store};

const SEEDS: u64 = 200;
const LIVES: usize = 3;
const EVENTS_IN_LIFE: usize = 10;
/// Longer than any retry of the rollout.
const SETTLING: Duration = Duration::from_secs(6);

/// By name, the versions of a stream that the store may have: the one that was acknowledged last, and then those
/// that have had no answer. `None` stands for no stream.
type Versions = BTreeMap<String, Vec<Option<Stream>>>;

/// What outlasts a crash of the CNC.
struct World {
    name: String,
    ring: Scenario,
    devices: Vec<SimulatedDevice>,
    versions: Arc<Mutex<Versions>>,
    /// Which of the two CUCs has taken the lease last.
    active_cuc: usize,
    random: Rng,
    seen: Seen,
}

/// What all worlds share.
struct Stage {
    store: Arc<Store>,
    key: PrivateKey,
    /// The store works on this.
    _real_time: Runtime,
    _folder: TempDir,
}

impl Stage {
    fn new() -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let real_time = Runtime::new().unwrap();
        let location = Location { data: folder.path().to_owned(), database: None };
        let database = real_time.block_on(Database::open(&location)).unwrap();
        let store = Arc::new(real_time.block_on(database.begin_session("")).unwrap());
        Self { store, key: PrivateKey::generate().unwrap(), _real_time: real_time, _folder: folder }
    }
}

/// Runs one life of the CNC in virtual time.
fn until_crash(life: impl Future<Output = ()>) {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap().block_on(life);
}

/// How often the cases have come up that the checks are about.
#[derive(Debug, Default)]
struct Seen {
    configured_beside_a_waiting_stream: usize,
    stale_writes: usize,
    unanswered_changes: usize,
}

impl World {
    fn new(seed: u64, seen: Seen) -> Self {
        let mut ring: Scenario =
            serde_json::from_str(include_str!("../../../../examples/zonal-ring-frer.json")).unwrap();
        ring.streams.clear();
        // One station has an agent too.
        let served =
            ring.network.nodes.iter().filter(|node| node.kind == NodeKind::Bridge || node.name == "ZCU1");
        let devices: Vec<_> = served.map(|node| SimulatedDevice::new(node.name.clone())).collect();
        for port in ring.network.links.iter().flat_map(|link| [&link.a, &link.b]) {
            for device in devices.iter().filter(|device| device.name == port.node()) {
                device.state().ports.insert(port.clone(), true);
            }
        }
        let mut random = Rng::with_seed(seed);
        // If a device is dead from the start, the CNC does not know what its agent serves.
        if random.u8(..5) == 0 {
            random.choice(&devices).unwrap().set_dead(true);
        }
        let name = format!("seed-{seed}");
        Self { name, ring, devices, versions: Arc::default(), active_cuc: 0, random, seen }
    }

    async fn start_cnc(&mut self, Stage { store, key, .. }: &Stage) -> Arc<Domain> {
        let access = |device: &SimulatedDevice| {
            device.state().changed = None;
            let mut access =
                AgentAccess::new(self.name.clone(), device.name.clone(), key.clone(), Vec::new());
            access.simulated = Some(device.clone());
            access
        };
        let agents = self.devices.iter().map(access).collect();
        let mut options = Options::default();
        options.engine = Engine::Search;
        options.time_limit = Duration::from_secs(3600);
        let store = Arc::new(store.clone().in_virtual_time(Duration::from_millis(self.random.u64(1..20))));
        let services =
            Services { store, leases: Default::default(), options, metrics: Arc::new(Metrics::new()) };
        let domains = Domains::new(services, agents);
        // The clock stands still while a blocking task runs, and so does not run away from the reads.
        let (reading, read) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || read.recv());
        let domain = domains.take(&self.name, crate::store::IfMissing::Take).await.unwrap();
        drop(reading);
        let Place::Here(domain) = domain else { panic!("SQLite has one owner") };
        if domain.snapshot().is_err() {
            let ring = self.ring.clone();
            let edit = |draft: Draft| super::set_scenario(draft.planner, ring, draft.options);
            domain.clone().change(Intent::of_takt("the network"), edit).await.unwrap();
        }
        domain
    }

    /// From a start of the CNC to its crash.
    async fn live(&mut self, stage: &Stage, is_last: bool) {
        let domain = self.start_cnc(stage).await;
        self.check_nothing_is_lost(&domain);
        for _ in 0..EVENTS_IN_LIFE {
            self.happen(&domain).await;
            for _ in 0..self.random.usize(..4) {
                let longest = [5, 40, 700][self.random.usize(..3)];
                sleep(Duration::from_millis(self.random.u64(..longest))).await;
                self.check_no_stream_is_wrongly_configured(&domain);
            }
        }
        if self.random.bool() || is_last {
            self.settle(&domain).await;
        }
        if is_last {
            self.devices
                .iter()
                .filter(|device| device.state().is_dead)
                .for_each(|device| device.set_dead(false));
            self.settle(&domain).await;
            self.check_all_run_the_plan(&domain);
        }
    }

    async fn settle(&mut self, domain: &Domain) {
        sleep(SETTLING).await;
        self.check_nothing_is_lost(domain);
        self.check_no_stream_is_wrongly_configured(domain);
        self.check_streams_on_live_devices_are_configured(domain);
    }
}

#[test]
fn nothing_is_lost_or_wrongly_configured_and_streams_on_live_devices_get_there() {
    let range = std::env::var("SEEDS").unwrap_or(format!("0..{SEEDS}"));
    let (from, to) = range.split_once("..").expect("SEEDS is FROM..TO");
    let stage = Stage::new();
    let mut seen = Seen::default();
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let mut world = World::new(seed, seen);
        for life in 1..=LIVES {
            until_crash(world.live(&stage, life == LIVES));
        }
        seen = world.seen;
    }
    println!("{seen:?}");
    assert!(
        seen.configured_beside_a_waiting_stream > 0 && seen.stale_writes > 0 && seen.unanswered_changes > 0
    );
}
