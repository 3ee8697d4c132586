//! `cargo xtask bench`: builds the program in `xtask/bench` for release, and runs it.

use crate::{Result, shell};

pub fn run(arguments: &[String]) -> Result {
    let mut cargo = shell::cargo();
    // Folders are named relative to where the user stands.
    cargo.current_dir(std::env::current_dir()?);
    cargo.args(["run", "--release", "--package", "auxamg-bench", "--manifest-path"]);
    cargo.arg(shell::root().join("Cargo.toml"));
    let wants_cuda = arguments.windows(2).any(|pair| pair == ["--backend", "cuda"])
        || arguments.iter().any(|argument| argument == "--backend=cuda");
    if wants_cuda {
        cargo.args(["--features", "cuda"]);
    }
    if arguments.iter().any(|argument| argument == "--on-ranks") {
        cargo.args(["--features", "mpi"]);
    }
    if cargo.arg("--").args(arguments).status()?.success() {
        Ok(())
    } else if wants_cuda {
        Err("the benchmark did not finish; --backend cuda needs an NVIDIA GPU, and a libcuda.so in \
             the CUDA toolkit or in $CUDA_LIBRARY_PATH/lib64"
            .into())
    } else {
        Err("the benchmark did not finish".into())
    }
}
