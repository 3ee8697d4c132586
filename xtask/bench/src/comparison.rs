//! The tables that set auxamg beside hypre, and beside other ways of calling it.

use crate::arguments::Arguments;
use crate::cases::Case;
use crate::hypre::{Hypre, HypreRun};
use crate::measure::{self, Run, Timing, Variant};
use crate::table::{Table, or_dash};
use crate::{Result, TOLERANCE, bandwidth, reorder};

/// All that was measured on one system.
pub struct Row {
    pub name: String,
    pub unknowns: usize,
    pub ours: Run,
    without_coords: Option<Run>,
    file_order: Option<Run>,
    /// Each of hypre's configurations.
    hypre: Vec<HypreRun>,
}

impl Row {
    fn measure(case: &Case, arguments: &Arguments, hypre: Option<&Hypre>) -> Result<Self> {
        let original = case.load()?;
        let system = reorder::reordered(&original)?;
        let original = arguments.file_order.then_some(original);
        let unknowns = system.rhs.len();
        let repeats = arguments.repeats(unknowns);
        let plain = Variant { system: &system, with_points: true, with_update: false };
        let variants = [
            Some(Variant { with_update: arguments.update, ..plain }),
            arguments.without_coords.then_some(Variant { with_points: false, ..plain }),
            original.as_ref().map(|system| Variant { system, ..plain }),
        ];
        // hypre runs for longer, so it has more chances of a quiet spell unless our repeats flank it.
        let mut best = [const { None }; 3];
        measure::repeat(variants, arguments, repeats.div_ceil(2), &mut best)?;
        let hypre =
            hypre.map(|hypre| hypre.time(&system, repeats)).transpose()?.unwrap_or_default();
        measure::repeat(variants, arguments, repeats / 2, &mut best)?;
        let [ours, without_coords, file_order] = best;
        let ours = ours.ok_or("no repeat was run")?;
        Ok(Self { name: case.name(), unknowns, ours, without_coords, file_order, hypre })
    }

    /// The faster of hypre's configurations whose answers hold.
    fn rival(&self) -> Option<&HypreRun> {
        let valid = self.hypre.iter().filter(|run| run.timing.converged());
        valid.min_by(|a, b| a.timing.total().total_cmp(&b.timing.total()))
    }

    fn rival_timing(&self) -> Option<Timing> {
        self.rival().map(|run| run.timing)
    }

    pub fn nanoseconds_per_unknown(&self) -> f64 {
        1e9 * self.ours.timing.total() / self.unknowns as f64
    }
}

/// Measures each case and prints the tables. One that fails costs only its own row.
pub fn measure_and_print(
    cases: &[Case],
    arguments: &Arguments,
    hypre: Option<&Hypre>,
    print: impl FnOnce(&[(usize, Row)]),
) -> Result {
    let mut rows = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        eprintln!("[{}/{}] {}", index + 1, cases.len(), case.name());
        match Row::measure(case, arguments, hypre) {
            Ok(row) => rows.push((index, row)),
            Err(error) => println!("\n{} FAILED and is in no table: {error}", case.name()),
        }
    }
    if !rows.is_empty() {
        print(&rows);
        if arguments.phases {
            let phases = rows.iter().map(|(_, row)| (&*row.name, row.unknowns, &*row.ours.phases));
            bandwidth::print_phases(phases);
        }
    }
    match cases.len() - rows.len() {
        0 => Ok(()),
        failed => Err(format!("{failed} of {} systems failed", cases.len()).into()),
    }
}

pub fn run(arguments: &Arguments) -> Result {
    let cases = Case::list(arguments)?;
    let hypre = if arguments.no_hypre { None } else { Hypre::find(arguments)? };
    measure_and_print(&cases, arguments, hypre.as_ref(), |rows| {
        let rows: Vec<&Row> = rows.iter().map(|(_, row)| row).collect();
        print_ours(&rows, arguments);
        if hypre.is_some() {
            print_hypre(&rows);
        }
        print_variants(&rows, arguments, hypre.is_some());
    })
}

type Rows<'a> = Table<'a, &'a Row>;

/// A table that starts with each problem's name, and the figures of one timing.
fn with_timing<'a>(rows: &'a [&Row], timing: impl Fn(&Row) -> Option<Timing>) -> Rows<'a> {
    Table::new(rows)
        .column("problem", |row| row.name.clone())
        .column("unknowns", |row| row.unknowns)
        .column("iterations", |row| or_dash(timing(row).map(|timing| timing.iterations)))
        .column("residual", |row| or_dash(timing(row).map(|t| format!("{:.1e}", t.residual))))
        .time("setup", |row| Some(timing(row)?.setup))
        .time("solve", |row| Some(timing(row)?.solve))
        .time("total", |row| Some(timing(row)?.total()))
}

fn print_ours(rows: &[&Row], arguments: &Arguments) {
    with_timing(rows, |row| Some(row.ours.timing))
        .column("ns/unknown", |row| format!("{:.0}", row.nanoseconds_per_unknown()))
        .column("bytes/unknown", |row| format!("{:.0}", row.ours.bytes_per_unknown))
        .column("coarsening", |row| row.ours.hierarchy.coarsening)
        .column("precision", |row| row.ours.hierarchy.precision)
        .print(&format!("auxamg on {}, to a true residual of {TOLERANCE:e}", arguments.backend));
    println!("\n{}", measure::memory_note(arguments.backend));
}

fn print_hypre(rows: &[&Row]) {
    with_timing(rows, Row::rival_timing)
        .column("aggressive levels", |row| or_dash(row.rival().map(|run| run.aggressive_levels)))
        .ratio("setup ratio", |row| Some(row.rival_timing()?.setup / row.ours.timing.setup))
        .ratio("total ratio", |row| Some(row.rival_timing()?.total() / row.ours.timing.total()))
        .print("hypre, at the better of 0 and 1 aggressive levels");
    println!(
        "\nA ratio is hypre's time over auxamg's. Copying the matrix into hypre is not timed."
    );
    for row in rows {
        for HypreRun { aggressive_levels, timing } in &row.hypre {
            if !timing.converged() {
                println!(
                    "On {}, hypre with {aggressive_levels} aggressive levels does not count: its true \
                     residual is {:.1e} after {} iterations.",
                    row.name, timing.residual, timing.iterations
                );
            }
        }
    }
}

fn print_variants(rows: &[&Row], arguments: &Arguments, with_hypre: bool) {
    if arguments.without_coords {
        let timing = |row: &Row| row.without_coords.as_ref().map(|run| run.timing);
        let mut table = with_timing(rows, timing).ratio("over with coordinates", |row| {
            Some(timing(row)?.total() / row.ours.timing.total())
        });
        if with_hypre {
            table = table.ratio("hypre over this", |row| {
                Some(row.rival_timing()?.total() / timing(row)?.total())
            });
        }
        table.print("Without coordinates");
    }
    if arguments.file_order {
        let timing = |row: &Row| row.file_order.as_ref().map(|run| run.timing);
        with_timing(rows, timing)
            .ratio("over reordered", |row| Some(timing(row)?.total() / row.ours.timing.total()))
            .print("Rows in their original order");
    }
    if arguments.update {
        Table::new(rows)
            .column("problem", |row| row.name.clone())
            .column("unknowns", |row| row.unknowns)
            .time("fastest setup", |row| Some(row.ours.fastest_setup))
            .time("first update", |row| Some(row.ours.fastest_updates?[0]))
            .time("later update", |row| Some(row.ours.fastest_updates?[1]))
            .ratio("first over setup", |row| {
                Some(row.ours.fastest_updates?[0] / row.ours.fastest_setup)
            })
            .ratio("later over setup", |row| {
                Some(row.ours.fastest_updates?[1] / row.ours.fastest_setup)
            })
            .print("New values on the same pattern");
    }
}
