//! What every target checks: a reader gives finite values of the right size, or a short message.

use std::path::PathBuf;
use std::sync::LazyLock;

use auxamg::io;

static FILE: LazyLock<PathBuf> = LazyLock::new(|| {
    // On one thread, the coverage of an input is the same on every run.
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    std::env::temp_dir().join(format!("auxamg-fuzz-{}", std::process::id()))
});

/// Reads `content` as a matrix, and as a vector and as points of `rows` rows.
pub fn read_every_way(content: &[u8], rows: usize) {
    let file = &*FILE;
    std::fs::write(file, content).unwrap();
    check(io::read_matrix(file).map(|matrix| matrix.values().to_vec()));
    check(io::read_vector(file, rows).inspect(|values| assert_eq!(values.len(), rows)));
    check(io::read_points(file, rows).map(|(coordinates, dimension)| {
        assert!((1..=3).contains(&dimension));
        assert_eq!(coordinates.len(), rows * dimension);
        coordinates
    }));
    std::fs::remove_file(file).unwrap();
}

fn check(outcome: Result<Vec<f64>, io::Error>) {
    match outcome {
        Ok(values) => assert!(values.iter().all(|value| value.is_finite())),
        Err(error) => assert!(error.to_string().len() < 1000 && error.line() != Some(0)),
    }
}
