//! The object that `--json` prints. Its keys are a contract: add to them, but never change one.

use std::time::Duration;

use auxamg::{Hierarchy, Level, Report};
use serde_json::{Value, json};

use crate::refusal::Refusal;
use crate::system::System;

pub fn result(system: &System, hierarchy: &Hierarchy, report: &Report, input: Duration) -> Value {
    let level = |level: &Level| json!({ "unknowns": level.unknowns, "nonzeros": level.nonzeros, "visits": level.visits });
    json!({
        "unknowns": system.matrix.nrows(),
        "nonzeros": system.matrix.nnz(),
        "dimension": system.dimension(),
        "backend": report.backend.to_string(),
        "threads": rayon::current_num_threads(),
        "coarsening": report.coarsening.to_string(),
        "reason": report.reason,
        "smoother": hierarchy.smoother.to_string(),
        "precision": hierarchy.precision.to_string(),
        "adjustments": Vec::from_iter(report.adjustments.iter().map(ToString::to_string)),
        "status": report.status.to_string(),
        "iterations": report.iterations,
        "residual": report.residual,
        "relative_residual": report.relative_residual,
        "history": report.history,
        "input_seconds": input.as_secs_f64(),
        "setup_seconds": report.setup_time.as_secs_f64(),
        "solve_seconds": report.solve_time.as_secs_f64(),
        "operator_complexity": hierarchy.operator_complexity(),
        "cycle_complexity": hierarchy.cycle_complexity(),
        "memory_bytes": hierarchy.memory_bytes,
        "levels": Vec::from_iter(hierarchy.levels.iter().map(level)),
    })
}

pub fn refusal(refusal: &Refusal) -> Value {
    json!({ "status": "refused", "error": refusal.to_string() })
}
