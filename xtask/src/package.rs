//! Uses the library and the command as someone outside the checkout would.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{Result, shell, sim};

const USAGE: &str = "\
usage: cargo xtask package

Checks that cargo doc and cargo package give no warning. Then, in a temporary folder, from both the
package and this repository's git URL (so from the last commit): installs the command and runs it,
and builds and runs a new crate that depends on the library, without CUDA and on the stand-in.";

/// The new crate: it solves a chain of springs, on the back end that its argument names.
const DEPENDENT: &str = r#"
fn main() -> auxamg::Result<()> {
    let (mut offsets, mut columns, mut values) = (vec![0], vec![], vec![]);
    for row in 0..199 {
        for column in (row - 1..=row + 1).filter(|column| (0..199).contains(column)) {
            columns.push(column);
            values.push(if column == row { 2.0 } else { -1.0 });
        }
        offsets.push(columns.len());
    }
    let matrix = auxamg::CsrView::new::<usize, i32>(&offsets, &columns, &values);
    let mut x = [0.0; 199];
    let report = auxamg::Solver::builder().build(matrix)?.solve(&[2.0; 199], &mut x)?;
    println!("{report}");
    assert!((x[99] - 1e4).abs() < 1e-2);
    assert_eq!(Some(report.backend.to_string()), std::env::args().nth(1));
    Ok(())
}
"#;

pub fn run(arguments: &[String]) -> Result {
    match arguments {
        [] => {}
        [flag] if flag == "--help" || flag == "-h" => {
            println!("{USAGE}");
            return Ok(());
        }
        _ => return Err(USAGE.into()),
    }
    let doc = ["doc", "--package", "auxamg", "--no-deps", "--features", "faer,sprs,cuda"];
    run_without_warning(sim::link_stand_in(shell::cargo().args(doc))?)?;
    // The builds below verify the package.
    run_without_warning(shell::cargo().args([
        "package",
        "--package",
        "auxamg",
        "--no-verify",
        "--allow-dirty",
    ]))?;

    let outside = tempfile::tempdir()?;
    let outside = outside.path();
    let name = concat!("auxamg-", env!("CARGO_PKG_VERSION"));
    let archive = shell::target().join(format!("package/{name}.crate"));
    shell::run(Command::new("tar").arg("-xzf").arg(archive).current_dir(outside))?;
    let sources = [
        ("path", outside.join(name).display().to_string()),
        ("git", format!("file://{}", shell::root().display())),
    ];
    for (kind, place) in sources {
        let root = outside.join(kind);
        let mut install = cargo_in(outside);
        install.args(["install", "--debug", "auxamg", &format!("--{kind}"), &place, "--root"]);
        shell::run(install.arg(&root))?;
        let solve = ["solve", "--problem", "disk", "--size", "3000"];
        shell::run(Command::new(root.join("bin/auxamg")).args(solve))?;

        let manifest = format!(
            "[package]\nname = \"dependent\"\nedition = \"2024\"\n\n[workspace]\n\n\
             [dependencies]\nauxamg = {{ {kind} = {place:?}, default-features = false }}\n"
        );
        fs::create_dir(root.join("src"))?;
        fs::write(root.join("Cargo.toml"), manifest)?;
        fs::write(root.join("src/main.rs"), DEPENDENT)?;
        shell::run(cargo_in(&root).args(["run", "--", "cpu"]))?;
        let on_gpu = ["run", "--features", "auxamg/cuda", "--", "cuda"];
        shell::run(sim::use_stand_in(cargo_in(&root).args(on_gpu))?)?;
    }
    Ok(())
}

/// Cargo in another folder. The builds share their dependencies, and know of no CUDA.
fn cargo_in(folder: &Path) -> Command {
    let mut command = shell::cargo();
    command.current_dir(folder).env("CARGO_TARGET_DIR", shell::target().join("outside"));
    command.env("CARGO_PROFILE_DEV_DEBUG", "false").env_remove("CUDA_LIBRARY_PATH");
    command
}

fn run_without_warning(command: &mut Command) -> Result {
    let output = command.env("CARGO_TERM_COLOR", "never").output()?;
    let messages = String::from_utf8_lossy(&output.stderr);
    eprint!("{messages}");
    if output.status.success() && !messages.lines().any(|line| line.starts_with("warning")) {
        Ok(())
    } else {
        Err(format!("{command:?} failed or warned").into())
    }
}
