//! A refusal that claims to be proven, against a search through every schedule of a small case.
//!
//! Time goes in steps of 1 µs. The search is freer than any plan: each frame of each period takes its
//! own route and times, and no queue holds it up. So what it cannot schedule, no plan can.

use fastrand::Rng;
use serde_json::json;
use takt_planner::Engine;

use crate::support::{planned, scenario, seeds};

const HYPERPERIOD: usize = 12;
/// Nodes 0 to 2 are bridges in a ring, of which the last link may be missing.
const LINKS: [[usize; 2]; 7] = [[3, 0], [4, 0], [5, 1], [6, 2], [0, 1], [1, 2], [2, 0]];

#[derive(Clone, Copy, Debug)]
struct Stream {
    talker: usize,
    listener: usize,
    length: usize,
    period: usize,
    latency: usize,
}

struct Search<'a> {
    links: &'a [[usize; 2]],
    streams: &'a [Stream],
    /// For each direction of each link, the steps that are taken.
    taken: [[u16; 2]; LINKS.len()],
}

impl Search<'_> {
    fn schedule_from(&mut self, index: usize) -> bool {
        // Shifting all streams alike changes nothing, so the first needs only one offset.
        let Some(stream) = self.streams.get(index) else { return true };
        (0..if index == 0 { 1 } else { stream.period })
            .any(|offset| self.onward(index, offset, stream.talker, offset, 0))
    }

    fn onward(&mut self, index: usize, released: usize, node: usize, now: usize, visited: u8) -> bool {
        let Stream { talker, listener, length, period, latency } = self.streams[index];
        if node == listener {
            let next = released + period;
            return if next < HYPERPERIOD {
                self.onward(index, next, talker, next, 0)
            } else {
                self.schedule_from(index + 1)
            };
        }
        for (link, side) in (0..self.links.len()).flat_map(|link| [(link, 0), (link, 1)]) {
            let (from, to) = (self.links[link][side], self.links[link][1 - side]);
            if from != node || visited >> to & 1 == 1 || to > 2 && to != listener {
                continue;
            }
            for start in (now..).take_while(|start| start + length <= released + latency) {
                let steps = (start..start + length).fold(0, |steps, step| steps | 1 << (step % HYPERPERIOD));
                if self.taken[link][side] & steps == 0 {
                    self.taken[link][side] ^= steps;
                    let found = self.onward(index, released, to, start + length, visited | 1 << node);
                    self.taken[link][side] ^= steps;
                    if found {
                        return true;
                    }
                }
            }
        }
        false
    }
}

fn random_stream(random: &mut Rng) -> Stream {
    let (talker, length) = (random.usize(3..6), random.usize(1..=3));
    let listener =
        random.choice([5, 6].into_iter().filter(|&node| node != talker).collect::<Vec<_>>()).unwrap();
    Stream {
        talker,
        listener,
        length,
        period: random.choice([4, 6, 12]).unwrap(),
        latency: 3 * length + random.choice([0, 1, 2]).unwrap(),
    }
}

#[test]
fn no_schedule_exists_where_a_refusal_is_proven() {
    let (mut overloads, mut too_slow, mut admitted) = (0, 0, 0);
    for seed in seeds(150) {
        let random = &mut Rng::with_seed(seed);
        let links = &LINKS[..random.usize(6..=7)];
        let streams: Vec<Stream> = (0..random.usize(2..=3)).map(|_| random_stream(random)).collect();
        let nodes: Vec<_> = (0..7).map(|node| json!({"name": format!("n{node}"), "kind": if node < 3 { "bridge" } else { "station" }})).collect();
        let cables: Vec<_> = links
            .iter()
            .map(|[a, b]| json!({"a": format!("n{a}:{b}"), "b": format!("n{b}:{a}"), "mbps": 1000}))
            .collect();
        let request = |(index, stream): (usize, &Stream)| {
            json!({
                "name": format!("s{index}"), "talker": format!("n{}", stream.talker), "listeners": [format!("n{}", stream.listener)],
                "frame_bytes": 125 * stream.length - 20, "period_ns": 1000 * stream.period, "max_latency_ns": 1000 * stream.latency,
            })
        };
        let requests: Vec<_> = streams.iter().enumerate().map(request).collect();
        let plan = planned(
            &scenario(json!({"network": {"nodes": nodes, "links": cables}, "streams": requests})),
            Engine::Search,
        );
        let exists = || Search { links, streams: &streams, taken: Default::default() }.schedule_from(0);
        let refusals: Vec<_> = plan.streams.iter().filter_map(|entry| entry.refusal()).collect();
        if let Some(proof) = refusals.iter().find(|refusal| refusal.proven) {
            assert!(!exists(), "seed {seed}: {proof:?} for {streams:?}");
            *(if proof.port.is_some() { &mut overloads } else { &mut too_slow }) += 1;
        } else if refusals.is_empty() {
            assert!(exists(), "seed {seed}: the search misses a plan for {streams:?}");
            admitted += 1;
        }
    }
    assert!(overloads > 0 && too_slow > 0 && admitted > 0, "{overloads}, {too_slow}, {admitted}");
}
