//! Bar charts, as SVG.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const BLUE: RGBColor = RGBColor(86, 180, 233);
const RED: RGBColor = RGBColor(213, 94, 0);

pub struct Bar {
    pub label: String,
    /// The bar has the middle value, and its whisker the other two.
    pub values: [f64; 3],
    pub target: Option<f64>,
}

pub fn draw(file: &Path, title: &str, unit: &str, bars: &[Bar]) -> Result<()> {
    let most = bars.iter().map(|bar| bar.values[2].max(bar.target.unwrap_or(0.0))).fold(1e-3, f64::max);
    let page = SVGBackend::new(file, (860, 110 + 22 * bars.len() as u32)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption(title, ("sans-serif", 20))
        .margin(14)
        .margin_left(320)
        .x_label_area_size(44)
        .build_cartesian_2d(0.0..most * 1.05, 0.0..bars.len() as f64)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_y_mesh().max_light_lines(0).bold_line_style(BLACK.mix(0.1));
    mesh.label_style(("sans-serif", 15)).x_desc(unit).draw()?;
    let font = TextStyle::from(("sans-serif", 15)).pos(Pos::new(HPos::Right, VPos::Center));
    for (row, Bar { label, values: [low, middle, high], target }) in bars.iter().rev().enumerate() {
        let (y, area) = (row as f64 + 0.5, chart.plotting_area());
        area.draw(&Rectangle::new([(0.0, y - 0.35), (*middle, y + 0.35)], BLUE.filled()))?;
        area.draw(&PathElement::new([(*low, y), (*high, y)], BLACK))?;
        if let &Some(x) = target {
            area.draw(&PathElement::new([(x, y - 0.45), (x, y + 0.45)], RED.stroke_width(2)))?;
        }
        let (left, height) = chart.backend_coord(&(0.0, y));
        page.draw_text(label, &font, (left - 8, height))?;
    }
    Ok(page.present()?)
}
