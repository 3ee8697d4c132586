//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use auxamg::{Backend, Coarsening, Precision, Smoother};

/// Times setup and solve beside hypre's BoomerAMG with PCG, and prints Markdown tables.
///
/// Both solvers get the rows in reverse Cuthill-McKee order, start from zero, and must reach a true
/// relative residual of 1e-6. Each repeat is a fresh setup, and the fastest one counts.
#[derive(clap::Parser)]
#[command(name = "cargo xtask bench", bin_name = "cargo xtask bench")]
pub struct Arguments {
    /// Gallery problems (uniform, quasi, graded, disk, cube, cavity), folders with A.mtx, b.mtx
    /// and coords.mtx, or folders of such folders [default: the whole gallery]
    pub problems: Vec<String>,
    /// Unknowns of a gallery problem, such as 1000, 50k or 1.3M; several with commas
    #[arg(long, value_delimiter = ',', default_value = "1M", value_parser = parse_size)]
    pub size: Vec<usize>,
    /// Seed of the gallery's meshes
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Runs of each solver [default: 6, and up to 300 for small systems]
    #[arg(long)]
    repeats: Option<NonZeroUsize>,

    /// Also solve without coordinates
    #[arg(long, help_heading = TABLES, default_value_if("all", "true", "true"))]
    pub without_coords: bool,
    /// Also solve in the row order of the file or the gallery
    #[arg(long, help_heading = TABLES, default_value_if("all", "true", "true"))]
    pub file_order: bool,
    /// Also time update_values
    #[arg(long, help_heading = TABLES, default_value_if("all", "true", "true"))]
    pub update: bool,
    /// Also print each phase's time, bytes and share of the streaming bandwidth
    #[arg(long, help_heading = TABLES, default_value_if("all", "true", "true"))]
    pub phases: bool,
    /// All four of these
    #[arg(long, help_heading = TABLES)]
    all: bool,
    /// Instead, run the paper's problems at its sizes, up to 13.6 million unknowns and 8 GB,
    /// without hypre; name gallery problems to run only those
    #[arg(long, help_heading = TABLES)]
    #[arg(conflicts_with_all = ["size", "all", "without_coords", "file_order", "update", "ranks"])]
    pub paper: bool,

    /// cpu or cuda
    #[arg(long, help_heading = SOLVER, default_value = "cpu")]
    pub backend: Backend,
    /// auto, grid, tree or pairs
    #[arg(long, help_heading = SOLVER, default_value = "auto")]
    pub coarsening: Coarsening,
    /// auto, block or point
    #[arg(long, help_heading = SOLVER, default_value = "auto")]
    pub smoother: Smoother,
    /// auto, mixed or double
    #[arg(long, help_heading = SOLVER, default_value = "auto")]
    pub precision: Precision,
    /// Threads [default: all]
    #[arg(long, help_heading = SOLVER)]
    pub threads: Option<NonZeroUsize>,

    /// Run auxamg alone
    #[arg(long, help_heading = HYPRE)]
    pub no_hypre: bool,
    /// MPI ranks [default: one per core, and no more than --threads]
    #[arg(long, help_heading = HYPRE)]
    pub ranks: Option<NonZeroUsize>,
    /// The shared library, built with Open MPI and 32-bit indices
    #[arg(long, help_heading = HYPRE, value_name = "FILE", default_value = "libHYPRE.so")]
    pub hypre_library: PathBuf,
    /// Be one of the ranks that mpirun starts, on the job in this folder
    #[arg(long, hide = true)]
    pub hypre_rank: Option<PathBuf>,
}

const TABLES: &str = "Further tables";
const SOLVER: &str = "auxamg";
const HYPRE: &str = "hypre";

impl Arguments {
    /// Short runs are noisy, so small systems get more of them.
    pub fn repeats(&self, unknowns: usize) -> usize {
        self.repeats.map_or((500_000 / unknowns.max(1)).clamp(6, 300), NonZeroUsize::get)
    }
}

fn parse_size(text: &str) -> Result<usize, String> {
    let power = text.replace(['k', 'K'], "e3").replace(['m', 'M'], "e6");
    match power.parse::<f64>() {
        Ok(size) if size >= 1.0 => Ok(size.round() as usize),
        _ => Err("write a number of unknowns, such as 1000, 50k or 1.3M".to_owned()),
    }
}
