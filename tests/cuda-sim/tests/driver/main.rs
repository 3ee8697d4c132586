//! The stand-in, through its C interface. Each detector gets a faulty kernel and a correct twin.

mod arithmetic;
mod calls;
mod counts;
mod gpu;
mod language;
mod memory;
mod process;
mod races;
mod synchronisation;
