//! An experiment as a line chart in SVG, with both axes logarithmic.

use plotters::prelude::*;

use crate::error::{ExperimentError, Result};
use crate::experiment::{Experiment, Measurement};

/// Okabe and Ito's colours, which stay apart for the colour-blind.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
];

fn label(value: &f64) -> String {
    format!("{value:.4}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

pub(crate) fn line_chart(experiment: &Experiment, rows: &[Measurement<'_>]) -> Result<String> {
    let figure = |row: &Measurement<'_>| {
        row.2
            .columns()
            .iter()
            .find(|column| column.0 == experiment.plotted)
            .map_or(0.0, |column| column.1)
    };
    // A logarithmic axis has no place for zero.
    let points =
        || rows.iter().map(|row| (row.0, (row.1, figure(row)))).filter(|point| point.1.1 > 0.0);
    let range = |of: fn((f64, f64)) -> f64| {
        let values = || points().map(|point| of(point.1));
        values().reduce(f64::min).unwrap_or(1.0) / 1.2
            ..values().reduce(f64::max).unwrap_or(1.0) * 1.2
    };
    let mut svg = String::new();
    let draw = |svg: &mut String| -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let page = SVGBackend::with_string(svg, (720, 380)).into_drawing_area();
        page.fill(&WHITE)?;
        let (left, legend) = page.split_horizontally(540);
        let mut builder = ChartBuilder::on(&left);
        builder
            .caption(experiment.about, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(40)
            .y_label_area_size(60);
        let mut chart = builder.build_cartesian_2d(
            range(|point| point.0).log_scale(),
            range(|point| point.1).log_scale(),
        )?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .x_desc(experiment.variable)
            .y_desc(experiment.plotted)
            .x_label_formatter(&label)
            .y_label_formatter(&label)
            .draw()?;
        for ((i, series), colour) in (0..).zip(&experiment.series).zip(COLOURS.iter().cycle()) {
            let own = || points().filter(|point| point.0 == series.name).map(|point| point.1);
            chart.draw_series(LineSeries::new(own(), colour.stroke_width(2)))?;
            chart.draw_series(own().map(|point| Circle::new(point, 3, colour.filled())))?;
            legend.draw(&Circle::new((6, 56 + 22 * i), 5, colour.filled()))?;
            legend.draw(&Text::new(series.name.as_str(), (16, 50 + 22 * i), ("sans-serif", 15)))?;
        }
        page.present()
    };
    draw(&mut svg).map_err(|cause| ExperimentError::Plot(cause.to_string()))?;
    Ok(svg)
}
