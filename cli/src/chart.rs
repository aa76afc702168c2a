//! What the plots share: labelled rows above a time axis, drawn from the top down.

use std::ops::Range;

use svg::node::element::{Group, Path, Text};
use svg::{Document, Node};
use takt_model::Nanos;

const WIDTH: f64 = 900.0;
/// Where time begins and ends on the page. Labels lie to the left, and notes to the right.
const LEFT: f64 = 170.0;
const RIGHT: f64 = 740.0;

// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub(crate) const BLUE: &str = "#0072b2";
pub(crate) const SKY: &str = "#56b4e9";
pub(crate) const ORANGE: &str = "#e69f00";
pub(crate) const RED: &str = "#d55e00";
pub(crate) const INK: &str = "#222";
pub(crate) const GREY: &str = "#ddd";

/// A bar from one time to another, that rises from `bottom` by `height`.
pub(crate) struct Bar {
    pub(crate) time: Range<u64>,
    pub(crate) bottom: f64,
    pub(crate) height: f64,
}

pub(crate) struct Chart {
    body: Group,
    /// How far down the page is filled.
    y: f64,
    /// The top and the times of the current panel.
    top: f64,
    time: Range<u64>,
}

impl Chart {
    pub(crate) fn new(title: &str, legend: &[(&str, &str)]) -> Self {
        let mut chart = Self { body: Group::new(), y: 56.0, top: 0.0, time: 0..1 };
        chart.body.append(text(title, 100, 12.0, 24.0).set("font-size", 15).set("font-weight", "bold"));
        let mut x = 12.0;
        for &(colour, meaning) in legend {
            chart.fill(format!("M{x} 37h11v11h-11z"), colour);
            chart.body.append(text(meaning, 60, x + 16.0, 47.0));
            x += 36.0 + 6.5 * meaning.len() as f64;
        }
        chart
    }

    pub(crate) fn line(&mut self, words: &str) {
        self.y += 24.0;
        self.body.append(text(words, 115, 12.0, self.y - 6.0).set("font-weight", "bold"));
    }

    /// Begins rows that share an axis. `time` must not be empty.
    pub(crate) fn panel(&mut self, time: Range<u64>) {
        (self.top, self.time) = (self.y, time);
    }

    /// Returns the bottom of the new row.
    pub(crate) fn row(&mut self, label: &str, note: &str, height: f64) -> f64 {
        self.y += height;
        self.body.append(text(label, 24, LEFT - 8.0, self.y - 6.0).set("text-anchor", "end"));
        self.body.append(text(note, 24, RIGHT + 8.0, self.y - 6.0));
        self.fill(format!("M{LEFT} {}H{RIGHT}v.5H{LEFT}z", self.y), GREY);
        self.y
    }

    /// A bar is at least a pixel wide, and is cut at the panel's edges.
    pub(crate) fn bars(&mut self, bars: impl IntoIterator<Item = Bar>, colour: &str) {
        let seen =
            bars.into_iter().filter(|bar| bar.time.end >= self.time.start && bar.time.start < self.time.end);
        let outlines = seen.map(|Bar { time, bottom, height }| {
            let x = self.x(time.start);
            format!("M{x:.1} {bottom}v-{height:.1}H{:.1}V{bottom}z", self.x(time.end).max(x + 1.0))
        });
        self.fill(outlines.collect(), colour);
    }

    /// A dashed line through all rows of the panel.
    pub(crate) fn rule(&mut self, time: u64, colour: &str) {
        if self.time.contains(&time) {
            let line = Path::new().set("d", format!("M{:.1} {}V{}", self.x(time), self.top, self.y));
            self.body.append(line.set("stroke", colour).set("stroke-dasharray", "4 3"));
        }
    }

    /// Ends the panel with up to seven round times.
    pub(crate) fn axis(&mut self, meaning: &str) {
        let least = (self.time.end - self.time.start).div_ceil(6);
        let power = 10u64.pow(least.ilog10());
        let step = [1, 2, 5].map(|n| n * power).into_iter().find(|&step| step >= least).unwrap_or(10 * power);
        let mut marks = format!("M{LEFT} {}H{RIGHT}v1H{LEFT}z", self.y);
        for tick in (self.time.start.div_ceil(step)..=self.time.end / step).map(|n| n * step) {
            let x = self.x(tick).round();
            marks += &format!("M{x} {}h1v5h-1z", self.y);
            self.body
                .append(text(&Nanos(tick).to_string(), 20, x, self.y + 18.0).set("text-anchor", "middle"));
        }
        self.fill(marks, INK);
        self.body.append(text(meaning, 60, (LEFT + RIGHT) / 2.0, self.y + 35.0).set("text-anchor", "middle"));
        self.y += 42.0;
    }

    pub(crate) fn finish(self) -> String {
        let height = self.y + 6.0;
        let paper = Path::new().set("d", format!("M0 0H{WIDTH}V{height}H0z")).set("fill", "white");
        let body = self.body.set("font-family", "sans-serif").set("font-size", 12).set("fill", INK);
        let page = Document::new().set("viewBox", (0.0, 0.0, WIDTH, height));
        format!("{}\n", page.set("width", WIDTH).set("height", height).add(paper).add(body))
    }

    fn x(&self, time: u64) -> f64 {
        let Range { start, end } = self.time;
        LEFT + (RIGHT - LEFT) * (time.clamp(start, end) - start) as f64 / (end - start) as f64
    }

    fn fill(&mut self, outline: String, colour: &str) {
        if !outline.is_empty() {
            self.body.append(Path::new().set("d", outline).set("fill", colour));
        }
    }
}

/// Longer words lose their middle, since names often differ only at their end.
fn text(words: &str, most: usize, x: f64, y: f64) -> Text {
    // The crate escapes markup, but XML cannot hold these two at all.
    let mut letters: Vec<char> = words.chars().filter(|c| !matches!(c, '\u{fffe}' | '\u{ffff}')).collect();
    if letters.len() > most {
        letters.splice(most / 2..letters.len() - (most - 1) / 2, ['…']);
    }
    Text::new(String::from_iter(letters)).set("x", x).set("y", y)
}
