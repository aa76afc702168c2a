//! A network of any size whose streams all stay local.

use anyhow::Result;
use serde_json::json;
use takt_model::Scenario;

const STATIONS: usize = 4;
const STREAMS: usize = 40;

/// A cell is two bridges with four stations and 40 streams among them. Cells are linked in a line.
pub fn chain_of_cells(cells: usize) -> Result<Scenario> {
    let (mut nodes, mut links, mut streams) = (Vec::new(), Vec::new(), Vec::new());
    let link = |a: String, b: String| json!({"a": a, "b": b, "mbps": 1000});
    for bridge in 0..2 * cells {
        nodes.push(json!({"name": format!("B{bridge}"), "kind": "bridge", "processing_ns": 2000}));
        links.extend(
            bridge.checked_sub(1).map(|left| link(format!("B{left}:right"), format!("B{bridge}:left"))),
        );
    }
    for station in 0..STATIONS * cells {
        nodes.push(json!({"name": format!("S{station}"), "kind": "station"}));
        links.push(link(format!("S{station}:1"), format!("B{}:{station}", station * 2 / STATIONS)));
    }
    for (cell, number) in (0..cells).flat_map(|cell| (0..STREAMS).map(move |number| (cell, number))) {
        let station = |offset: usize| format!("S{}", cell * STATIONS + (number + offset) % STATIONS);
        streams.push(json!({
            "name": format!("c{cell}-{number}"), "talker": station(0), "listeners": [station(1 + number % 3)],
            "frame_bytes": 100 + 10 * number, "period_ns": 1_000_000 << (number % 3),
        }));
    }
    Ok(serde_json::from_value(json!({"network": {"nodes": nodes, "links": links}, "streams": streams}))?)
}
