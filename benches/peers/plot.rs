//! A bar for each comparison with the peers that this run has made.

use std::sync::Mutex;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const ROW_PIXELS: u32 = 20;
const BAR: RGBColor = RGBColor(0x00, 0x72, 0xB2);

static RATIOS: Mutex<Vec<(String, f64)>> = Mutex::new(Vec::new());

pub fn record(title: &str, ratio: f64) {
    RATIOS.lock().unwrap().extend(ratio.is_finite().then(|| (title.to_owned(), ratio)));
}

pub fn draw() {
    let (ratios, path) =
        (RATIOS.lock().unwrap(), concat!(env!("CARGO_TARGET_TMPDIR"), "/peers.svg"));
    let Some(most) = ratios.iter().map(|row| row.1).reduce(f64::max) else { return };
    let rows = ratios.len() as f64;
    let area =
        SVGBackend::new(path, (720, 60 + ROW_PIXELS * ratios.len() as u32)).into_drawing_area();
    area.fill(&WHITE).unwrap();
    let mut chart = ChartBuilder::on(&area)
        .margin(10)
        .margin_left(190)
        .x_label_area_size(40)
        .build_cartesian_2d(0.0..most.ceil(), 0.0..rows)
        .unwrap();
    let font = TextStyle::from(("sans-serif", 16).into_font());
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .label_style(font.clone())
        .x_desc("Times faster than the best peer")
        .draw()
        .unwrap();
    for (row, (title, ratio)) in ratios.iter().enumerate() {
        let middle = rows - row as f64 - 0.5;
        let bar = Rectangle::new([(0.0, middle - 0.35), (*ratio, middle + 0.35)], BAR.filled());
        chart.draw_series([bar]).unwrap();
        let (x, y) = chart.backend_coord(&(0.0, middle));
        area.draw_text(title, &font.pos(Pos::new(HPos::Right, VPos::Center)), (x - 8, y)).unwrap();
    }
    area.present().unwrap();
    println!("the plot is in {path}");
}
