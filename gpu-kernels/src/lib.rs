//! The CUDA kernels of auxamg. `cargo xtask ptx` compiles them into `host/src/cuda/kernels.ptx`.
//!
//! What one thread does is written in the library's `portable` and `cuda::device` modules, which
//! are compiled on both sides so that the two agree on every parameter's layout. This crate adds
//! the entry points, and all that threads of a block do together.
//!
//! On the host the crate is empty, unless the feature `nvvm` is on to type-check it.
#![no_std]
#![cfg(any(target_arch = "nvptx64", feature = "nvvm"))]
#![cfg_attr(not(feature = "nvvm"), feature(abi_ptx, asm_experimental_arch))]
#![cfg_attr(not(feature = "nvvm"), feature(macro_attr, stdarch_nvptx))]
#![allow(unexpected_cfgs, reason = "`#[kernel]` also names the retired 32-bit target")]

#[macro_use]
mod hardware;

#[allow(dead_code, reason = "some of it serves only the host")]
#[path = "../../host/src/cuda/device/mod.rs"]
mod device;
#[allow(dead_code, reason = "some of it serves only the host")]
#[path = "../../host/src/portable/mod.rs"]
mod portable;

mod block;
mod cycle;
mod setup;
