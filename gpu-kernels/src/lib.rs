//! The CUDA kernels of auxamg.
#![no_std]
