//! The GPU back end, through `cust`.

mod context;
#[allow(dead_code, reason = "some of it runs only on the device")]
mod device;
mod executor;
mod launch;
mod queue;
