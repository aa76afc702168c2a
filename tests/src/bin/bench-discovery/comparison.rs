//! Runs a load against both servers in turn, and prints the medians.

use std::time::Duration;

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};

use crate::load::Load;
use crate::scenarios::{NAMES, Outcome, Setup, run_all};
use crate::server::Kind;

pub(crate) const MIB: f64 = (1 << 20) as f64;

/// Of one scenario on one server.
pub(crate) struct Figures {
    /// The median, with a run that was given up as infinite.
    pub(crate) seconds: f64,
    pub(crate) runs_given_up: usize,
    bytes: f64,
    pub(crate) data_bytes: f64,
    pub(crate) server_data_bytes: f64,
    pub(crate) cpu_seconds: f64,
    pub(crate) peak_bytes: f64,
    /// Of every flow in every run.
    pub(crate) identification: Vec<Duration>,
}

/// One entry for each scenario, as far as any run came.
pub(crate) struct Comparison {
    pub(crate) load: Load,
    pub(crate) takt: Vec<Figures>,
    pub(crate) stock: Vec<Figures>,
}

impl Figures {
    fn of(runs: &[Vec<Outcome>], scenario: usize) -> Option<Self> {
        let outcomes: Vec<&Outcome> = runs.iter().filter_map(|run| run.get(scenario)).collect();
        let median = |figure: fn(&Outcome) -> f64| {
            let mut values: Vec<f64> = outcomes.iter().copied().map(figure).collect();
            values.sort_by(f64::total_cmp);
            values.get(values.len() / 2).copied()
        };
        Some(Self {
            seconds: median(|outcome| outcome.time.map_or(f64::INFINITY, |time| time.as_secs_f64()))?,
            runs_given_up: outcomes.iter().filter(|outcome| outcome.time.is_none()).count(),
            bytes: median(|outcome| outcome.traffic.bytes as f64)?,
            data_bytes: median(|outcome| outcome.traffic.data_bytes as f64)?,
            server_data_bytes: median(|outcome| outcome.traffic.server_data_bytes as f64)?,
            cpu_seconds: median(|outcome| outcome.cpu.as_secs_f64())?,
            peak_bytes: median(|outcome| outcome.peak_bytes as f64)?,
            identification: outcomes.iter().flat_map(|outcome| outcome.identification.clone()).collect(),
        })
    }

    fn cells(&self, limit: Duration) -> [String; 6] {
        let time = match self.runs_given_up {
            _ if self.seconds.is_infinite() => format!("over {}", limit.as_millis()),
            0 => format!("{:.0}", self.seconds * 1e3),
            runs => format!("{:.0} ({runs} given up)", self.seconds * 1e3),
        };
        let kib = |bytes: f64| format!("{:.0}", bytes / 1024.0);
        let (cpu, peak) = (format!("{:.1}", self.cpu_seconds * 1e3), format!("{:.1}", self.peak_bytes / MIB));
        [time, kib(self.bytes), kib(self.data_bytes), kib(self.server_data_bytes), cpu, peak]
    }
}

impl Comparison {
    pub(crate) fn run(setup: &Setup, takt_runs: u64, stock_runs: u64) -> Result<Self> {
        let (mut takt, mut stock) = (Vec::new(), Vec::new());
        for seed in 0..takt_runs.max(stock_runs) {
            for (kind, runs, outcomes) in
                [(Kind::Takt, takt_runs, &mut takt), (Kind::Stock, stock_runs, &mut stock)]
            {
                if seed < runs {
                    outcomes.push(run_all(setup, kind, seed)?);
                }
            }
        }
        let figures = |runs| (0..NAMES.len()).map_while(|scenario| Figures::of(runs, scenario)).collect();
        let comparison = Self { load: setup.load, takt: figures(&takt), stock: figures(&stock) };
        comparison.print(setup.limit);
        Ok(comparison)
    }

    fn print(&self, limit: Duration) {
        let mut table = Table::new();
        let header =
            [self.load.name, "matched, ms", "all, KiB", "DATA, KiB", "server's DATA", "CPU, ms", "peak, MiB"];
        table.load_style(presets::NOTHING).set_header(header);
        for (scenario, name) in NAMES.into_iter().enumerate() {
            for (server, figures) in [("takt-cuc", &self.takt), ("stock", &self.stock)] {
                let cells =
                    figures.get(scenario).map_or(vec!["not run".into()], |own| own.cells(limit).into());
                table.add_row([format!("{name} {server}")].into_iter().chain(cells));
            }
        }
        table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        println!("{}\n", table.trim_fmt());
    }
}
