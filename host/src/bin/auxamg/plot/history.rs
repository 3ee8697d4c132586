//! The residual history, on a logarithmic axis.

use std::io::{self, Write};

use super::{SIDE, label, range};

/// Longer histories are thinned out to about this many points.
const MOST_POINTS: usize = 1000;
const MOST_MARKERS: usize = 60;
const MOST_TICKS: usize = 8;

pub fn draw(out: &mut dyn Write, history: &[f64]) -> io::Result<()> {
    let exponents = history.iter().map(|residual| residual.log10());
    let (low, high) = range(exponents.filter(|exponent| exponent.is_finite()));
    let top = high.max(0.0).ceil() as i32;
    let bottom = low.min(f64::from(top - 1)).floor() as i32;
    let last = history.len().saturating_sub(1).max(1);
    let across = |iteration: usize| SIDE * iteration as f64 / last as f64;
    // A residual of 0 is drawn on the bottom edge.
    let down = |exponent: f64| {
        let share = (f64::from(top) - exponent) / f64::from(top - bottom);
        if share.is_nan() { 0.0 } else { SIDE * share.clamp(0.0, 1.0) }
    };

    for exponent in (bottom..=top).rev().step_by(tick_step((top - bottom) as usize)) {
        let y = down(f64::from(exponent));
        writeln!(out, r##"<path d="M0 {y:.1}H{SIDE}" stroke="#e2e2e2"/>"##)?;
        label(out, -6.0, y + 4.0, "end", &format!("1e{exponent}"))?;
    }
    for iteration in (0..=last).step_by(tick_step(last)) {
        let x = across(iteration);
        writeln!(out, r##"<path d="M{x:.1} {SIDE}v4" stroke="#888"/>"##)?;
        label(out, x, SIDE + 18.0, "middle", &iteration.to_string())?;
    }
    label(out, SIDE / 2.0, SIDE + 38.0, "middle", "iteration")?;
    writeln!(out, r##"<rect width="{SIDE}" height="{SIDE}" fill="none" stroke="#888"/>"##)?;

    let stride = last.div_ceil(MOST_POINTS);
    let shown = history.iter().enumerate().filter(|&(at, _)| at % stride == 0 || at == last);
    let points: Vec<_> = shown.map(|(at, residual)| (across(at), down(residual.log10()))).collect();
    write!(out, r##"<polyline fill="none" stroke="#245e96" stroke-width="2" points=""##)?;
    points.iter().try_for_each(|(x, y)| write!(out, "{x:.1},{y:.1} "))?;
    writeln!(out, r#""/>"#)?;
    if points.len() <= MOST_MARKERS {
        for (x, y) in points {
            writeln!(out, r##"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="#245e96"/>"##)?;
        }
    }
    Ok(())
}

/// The least of 1, 2, 5, 10, 20, ... that covers `span` in [`MOST_TICKS`] steps.
fn tick_step(span: usize) -> usize {
    let mut steps =
        (0..span.max(1).ilog10() + 1).flat_map(|power| [1, 2, 5].map(|it| it * 10usize.pow(power)));
    steps.find(|step| span.div_ceil(*step) <= MOST_TICKS).unwrap_or(span)
}
