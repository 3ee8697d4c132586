//! A strict stand-in for the CUDA driver: a test instrument, never a back end.
//!
//! PTX text is parsed by `ptx`, turned into a flat `program` by `decode`, and run a warp at a time
//! by `machine`, which checks every access. [`driver`] is the C interface around them.
//! docs/stand-in.md is the manual.

mod decode;
pub mod driver;
mod fault;
mod machine;
mod program;
mod ptx;

pub use fault::Status;
