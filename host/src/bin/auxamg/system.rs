//! The system to solve, from files or from the gallery.

use std::fmt;
use std::path::Path;

use auxamg::{Points, io};
use nalgebra_sparse::CsrMatrix;

use crate::arguments::Solve;
use crate::refusal::Refusal;
use crate::terminal::Terminal;

pub struct System {
    /// The matrix's file, or the model problem.
    pub name: String,
    pub matrix: CsrMatrix<f64>,
    pub rhs: Vec<f64>,
    /// Interleaved coordinates, and their dimension.
    pub coordinates: Option<(Vec<f64>, usize)>,
}

impl System {
    /// The system and the initial guess.
    pub fn load(arguments: &Solve, terminal: &Terminal) -> Result<(Self, Vec<f64>), Refusal> {
        let system = match (&arguments.matrix, arguments.problem) {
            (Some(path), _) => Self::read(path, arguments, terminal)?,
            (None, Some(problem)) => {
                terminal.progress(format_args!("meshing and assembling {problem}"));
                let made = problem.generate(arguments.size, arguments.seed);
                let made = made.map_err(|error| format!("--problem {problem}: {error}"))?;
                let coordinates = Some((made.coordinates, made.dimension));
                Self { name: problem.to_string(), matrix: made.matrix, rhs: made.rhs, coordinates }
            }
            (None, None) => return Err(String::from("give a matrix file or --problem").into()),
        };
        let rows = system.matrix.nrows();
        let guess =
            read_if_given("--x0", &arguments.x0, terminal, |path| io::read_vector(path, rows))?;
        Ok((system, guess.unwrap_or_else(|| vec![0.0; rows])))
    }

    fn read(path: &Path, arguments: &Solve, terminal: &Terminal) -> Result<Self, Refusal> {
        let name = path.display().to_string();
        terminal.progress(format_args!("reading {name}"));
        let matrix = io::read_matrix(path).map_err(|error| error.to_string())?;
        let (rows, columns) = (matrix.nrows(), matrix.ncols());
        // Checked here, or the other files would be blamed for not fitting.
        if rows != columns {
            let cause = format!("the matrix must be square, but is {rows} by {columns}");
            return Err(format!("{name}: {cause}").into());
        }
        let Solve { coords, rhs, .. } = arguments;
        let coordinates =
            read_if_given("--coords", coords, terminal, |path| io::read_points(path, rows))?;
        let rhs = read_if_given("--rhs", rhs, terminal, |path| io::read_vector(path, rows))?;
        let rhs = rhs.unwrap_or_else(|| {
            terminal.note("no --rhs was given, so the right-hand side is all ones");
            vec![1.0; rows]
        });
        Ok(Self { name, matrix, rhs, coordinates })
    }

    pub fn points(&self) -> Option<Points<'_>> {
        let (coordinates, dimension) = self.coordinates.as_ref()?;
        Some(Points::interleaved(coordinates, *dimension))
    }

    pub fn dimension(&self) -> Option<usize> {
        self.coordinates.as_ref().map(|&(_, dimension)| dimension)
    }
}

impl fmt::Display for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, matrix, .. } = self;
        write!(f, "{name}: {} unknowns, {} nonzeros, ", matrix.nrows(), matrix.nnz())?;
        match self.dimension() {
            Some(dimension) => write!(f, "{dimension}D"),
            None => write!(f, "no coordinates"),
        }
    }
}

fn read_if_given<T>(
    flag: &str,
    path: &Option<impl AsRef<Path>>,
    terminal: &Terminal,
    read: impl FnOnce(&Path) -> Result<T, io::Error>,
) -> Result<Option<T>, Refusal> {
    let Some(path) = path.as_ref().map(AsRef::as_ref) else { return Ok(None) };
    terminal.progress(format_args!("reading {}", path.display()));
    Ok(Some(read(path).map_err(|error| format!("{flag} {error}"))?))
}
