//! Starting this program again as MPI ranks, and the files by which they get arrays and return them.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use bytemuck::Pod;

use crate::Result;

/// Keeps Open MPI on this machine, and each rank on one thread.
const ENVIRONMENT: [(&str, &str); 8] = [
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    // Containers forbid reading another process's memory, and often have only root.
    ("OMPI_MCA_btl_vader_single_copy_mechanism", "none"),
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMP_NUM_THREADS", "1"),
    ("OPENBLAS_NUM_THREADS", "1"),
];

pub fn launch(ranks: usize, arguments: &[&OsStr]) -> std::io::Result<()> {
    let output = Command::new("mpirun")
        .args(["--host", &format!("localhost:{ranks}"), "-n", &ranks.to_string()])
        .args(["--bind-to", "core:overload-allowed"])
        .arg(std::env::current_exe()?)
        .args(arguments)
        .envs(ENVIRONMENT)
        .stdin(Stdio::null())
        .output()?;
    if output.status.success() {
        return Ok(());
    }
    Err(std::io::Error::other(format!(
        "Open MPI's mpirun failed ({}); only hypre and --on-ranks need it, and --no-hypre drops hypre\n{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    )))
}

pub fn write_array<T: Pod>(file: &mut File, array: &[T]) -> Result {
    file.write_all(&array.len().to_ne_bytes())?;
    Ok(file.write_all(bytemuck::cast_slice(array))?)
}

pub fn read_array<T: Pod>(file: &mut File) -> Result<Vec<T>> {
    let mut length = [0; size_of::<usize>()];
    file.read_exact(&mut length)?;
    let mut array = vec![T::zeroed(); usize::from_ne_bytes(length)];
    file.read_exact(bytemuck::cast_slice_mut(&mut array))?;
    Ok(array)
}
