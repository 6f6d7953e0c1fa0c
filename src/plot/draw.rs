//! Drawing a chart with plotters.

use std::io;
use std::ops::Range;
use std::path::Path;

use plotters::prelude::*;

use super::{Chart, Mark, Series};

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// Beyond this the span of an axis would overflow.
const LARGEST: f64 = 1e300;

impl Chart {
    /// The chart as an SVG document.
    pub fn to_svg(&self) -> io::Result<String> {
        let mut document = String::new();
        draw(self, SVGBackend::with_string(&mut document, (800, 500))).map_err(io::Error::other)?;
        Ok(document)
    }

    /// Writes the chart to an SVG file, and makes its folder if need be.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        path.as_ref().parent().map_or(Ok(()), std::fs::create_dir_all)?;
        std::fs::write(path, self.to_svg()?)
    }
}

fn draw(chart: &Chart, backend: SVGBackend) -> Result<(), DrawingAreaErrorKind<io::Error>> {
    let all: Vec<Series> =
        chart.series.iter().filter_map(|series| placed(series, chart.logarithmic)).collect();
    let points = || all.iter().flat_map(|series| &series.points);
    let area = backend.into_drawing_area();
    area.fill(&WHITE)?;
    // The room at the top is for the legend.
    let mut plot = ChartBuilder::on(&area)
        .caption(&chart.title, ("sans-serif", 24))
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(70)
        .build_cartesian_2d(span(points().map(|p| p.0), 0.03), span(points().map(|p| p.1), 0.2))?;
    plot.configure_mesh()
        .x_desc(&chart.axes[0])
        .y_desc(&chart.axes[1])
        .x_label_formatter(&|&x| tick(x, chart.logarithmic[0]))
        .y_label_formatter(&|&y| tick(y, chart.logarithmic[1]))
        .label_style(("sans-serif", 16))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .draw()?;

    let mut labels = Vec::new();
    for Series { label, mark, points } in &all {
        let known = labels.iter().position(|&known| known == label);
        let colour = COLOURS[known.unwrap_or(labels.len()) % COLOURS.len()];
        let drawn = match mark {
            Mark::Points => {
                plot.draw_series(points.iter().map(|&at| Circle::new(at, 3, colour.filled())))?
            }
            Mark::Line => {
                plot.draw_series([PathElement::new(points.clone(), colour.stroke_width(2))])?
            }
            Mark::Band => plot.draw_series([Polygon::new(points.clone(), colour.mix(0.2))])?,
        };
        if known.is_none() {
            labels.push(label);
            drawn.label(label).legend(move |(x, y)| {
                Rectangle::new([(x, y - 3), (x + 18, y + 3)], colour.filled())
            });
        }
    }
    plot.configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 16))
        .background_style(WHITE.mix(0.8))
        .draw()?;
    area.present()
}

/// The series in the coordinates of the axes, unless none of it can be shown.
fn placed(series: &Series, logarithmic: [bool; 2]) -> Option<Series> {
    let place = |number: f64, axis: usize| if logarithmic[axis] { number.log10() } else { number };
    let points = series.points.iter().map(|&(x, y)| (place(x, 0), place(y, 1)));
    let points: Vec<_> = points.filter(|(x, y)| x.abs() < LARGEST && y.abs() < LARGEST).collect();
    (!points.is_empty()).then(|| Series { label: series.label.clone(), mark: series.mark, points })
}

fn span(numbers: impl Iterator<Item = f64>, room_above: f64) -> Range<f64> {
    let (low, high) =
        numbers.map(|x| (x, x)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0));
    let width = if high > low { high - low } else { 1.0 };
    // Ticks cannot be placed on a span that rounding swallows.
    let width = width.max(1e-6 * high.abs()).max(1.0 / LARGEST);
    low - 0.03 * width..high + room_above * width
}

fn tick(position: f64, logarithmic: bool) -> String {
    let (number, digits) = if logarithmic { (10_f64.powf(position), 1) } else { (position, 8) };
    let rounded: f64 = format!("{number:.digits$e}").parse().unwrap_or(number);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}
