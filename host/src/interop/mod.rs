//! Other crates' matrices in, and a preconditioner out.

#[cfg(feature = "faer")]
pub mod faer;
mod repack;
#[cfg(feature = "sprs")]
mod sprs;

pub(crate) use repack::{Layout, with_rows};
