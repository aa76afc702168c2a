//! A line chart for a benchmark's figures.

use std::path::Path;

use svg::Document;
use svg::node::element::{Circle, Line, Polyline, Rectangle, Text};

/// Okabe and Ito's, which colour-blind readers can tell apart.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000"];
const LEFT: f64 = 64.0;
const TOP: f64 = 44.0;
const WIDTH: f64 = 460.0;
const HEIGHT: f64 = 280.0;

/// A line chart with linear axes, which span its points.
pub struct Plot {
    /// The line above the chart.
    pub title: &'static str,
    /// The names of the two axes.
    pub axes: [&'static str; 2],
    /// Each curve's name in the legend, and its points as x and y.
    pub series: Vec<(String, Vec<(f64, f64)>)>,
}

/// Round numbers that span the values.
fn ticks(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let (least, most) = (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max));
    let rough = ((most - least) / 8.0).max(1e-9);
    let power = 10f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().find(|digit| digit * power >= rough).unwrap_or(10.0) * power;
    ((least / step).floor() as i64..=(most / step).ceil() as i64)
        .map(|count| (count as f64 * step * 1e6).round() / 1e6)
        .collect()
}

impl Plot {
    /// Writes it as SVG. It needs at least one point.
    pub fn save(&self, path: &Path) -> std::io::Result<()> {
        let points = || self.series.iter().flat_map(|(_, points)| points);
        let (xs, ys) = (ticks(points().map(|point| point.0)), ticks(points().map(|point| point.1)));
        let share =
            |value: f64, ticks: &[f64]| (value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0]).max(1e-9);
        let (x, y) = (
            |value| (LEFT + WIDTH * share(value, &xs)).round(),
            |value| (TOP + HEIGHT * (1.0 - share(value, &ys))).round(),
        );
        let text = |words: &str, x: f64, y: f64, anchor: &str| {
            Text::new(words).set("x", x).set("y", y).set("text-anchor", anchor)
        };
        let grid = |x1: f64, y1: f64, x2: f64, y2: f64| {
            Line::new().set("x1", x1).set("y1", y1).set("x2", x2).set("y2", y2).set("stroke", "#ddd")
        };
        let mut document = Document::new()
            .set("viewBox", (0, 0, LEFT + WIDTH + 290.0, TOP + HEIGHT + 50.0))
            .set("font-family", "sans-serif")
            .set("font-size", 12)
            .add(Rectangle::new().set("width", "100%").set("height", "100%").set("fill", "white"))
            .add(text(self.title, LEFT, 24.0, "start").set("font-size", 15))
            .add(text(self.axes[0], LEFT + WIDTH / 2.0, TOP + HEIGHT + 38.0, "middle"))
            .add(text(self.axes[1], -TOP - HEIGHT / 2.0, 18.0, "middle").set("transform", "rotate(-90)"));
        for &tick in &xs {
            document = document.add(grid(x(tick), TOP, x(tick), TOP + HEIGHT)).add(text(
                &tick.to_string(),
                x(tick),
                TOP + HEIGHT + 16.0,
                "middle",
            ));
        }
        for &tick in &ys {
            document = document.add(grid(LEFT, y(tick), LEFT + WIDTH, y(tick))).add(text(
                &tick.to_string(),
                LEFT - 6.0,
                y(tick) + 4.0,
                "end",
            ));
        }
        for (((name, points), colour), row) in self.series.iter().zip(COLOURS.into_iter().cycle()).zip(0..) {
            let corners: Vec<_> =
                points.iter().map(|point| format!("{},{}", x(point.0), y(point.1))).collect();
            let line = Polyline::new()
                .set("points", corners.join(" "))
                .set("fill", "none")
                .set("stroke", colour)
                .set("stroke-width", 2);
            let label =
                text(&format!("● {name}"), LEFT + WIDTH + 16.0, TOP + 12.0 + 20.0 * f64::from(row), "start");
            let dot = |point: &(f64, f64)| {
                Circle::new().set("cx", x(point.0)).set("cy", y(point.1)).set("r", 2.5).set("fill", colour)
            };
            document =
                points.iter().map(dot).fold(document.add(line).add(label.set("fill", colour)), Document::add);
        }
        svg::save(path, &document)
    }
}
