//! The settings and counts of a thread.

use cuda_sim::Status;
use cuda_sim::driver::*;
use serde_json::json;

use crate::gpu::{Gpu, assert_fault, check, report, run, set};

#[test]
fn the_seed_decides_the_order_of_blocks() {
    let order = |seed| {
        set(c"seed", seed);
        run(20, 1, "atom.add.u32 %r0, [%data+80], 1; st.u32 [%own], %r0;").unwrap()
    };
    assert_eq!(order(1), order(1));
    assert_ne!(order(1), order(2));
}

#[test]
fn only_the_chosen_allocation_fails() {
    let gpu = Gpu::new();
    set(c"fail_allocation", 3);
    assert_eq!([(); 5].map(|()| gpu.allocate(4).is_ok()), [true, true, false, true, true]);
    assert_eq!(report()["faults"], json!([]));
}

#[test]
fn the_memory_limit_bounds_live_bytes() {
    let gpu = Gpu::new();
    set(c"memory_limit", 100);
    let first = gpu.allocate(60).unwrap();
    assert_fault(gpu.allocate(41), "OutOfMemory");
    gpu.allocate(40).unwrap();
    assert_eq!([&report()["live_bytes"], &report()["peak_bytes"]], [60, 100]);
    assert_eq!(report()["live"], json!({"allocations": 1}));
    cuda_sim_reset();
    drop(first);
    assert_eq!([&report()["live_bytes"], &report()["peak_bytes"]], [0, 60]);
    assert_eq!(report()["live"], json!({}));
}

#[test]
fn only_the_thread_that_asks_has_no_device() {
    set(c"no_device", 1);
    assert_eq!(cuInit(0), Status::NoDevice);
    assert_eq!(std::thread::spawn(|| cuInit(0)).join().unwrap(), Status::Success);
}

#[test]
fn the_device_says_that_it_is_the_stand_in() {
    let (_gpu, mut name) = (Gpu::new(), [1_u8; 9]);
    // SAFETY: the array has 9 bytes.
    check(unsafe { cuDeviceGetName(name.as_mut_ptr().cast(), 9, 0) }).unwrap();
    assert_eq!(&name, b"cuda-sim\0");
}

#[test]
fn each_byte_and_sector_counts_once_in_a_launch() {
    let gpu = Gpu::new();
    let data = gpu.upload(&[0; 1024]);
    // Each thread reads and writes one word in every 16 bytes, and uses shared memory too.
    let kernel = gpu.kernel(
        "mad.wide.u32 %rd0, %index, 16, %data; ld.u32 %r0, [%rd0]; st.u32 [%rd0], %r0;
        mad.wide.u32 %rd0, %thread, 4, %tile; st.u32 [%rd0], %r0;",
    );
    for blocks in [2, 2, 1] {
        kernel.launch(blocks, 5, data.0).unwrap();
    }
    let expected = json!([
        {"name": "test", "blocks": 1, "launches": 1, "requested_bytes": 40, "used_bytes": 20, "sector_bytes": 96},
        {"name": "test", "blocks": 2, "launches": 2, "requested_bytes": 160, "used_bytes": 80, "sector_bytes": 320},
    ]);
    assert_eq!(report()["kernels"], expected);
}

#[test]
fn a_warp_that_straddles_sectors_counts_each_once() {
    let gpu = Gpu::new();
    let data = gpu.upload(&[0; 128]);
    gpu.kernel("ld.u32 %r0, [%own+4];").launch(1, 64, data.0).unwrap();
    let kernel = &report()["kernels"][0];
    assert_eq!([&kernel["used_bytes"], &kernel["sector_bytes"]], [256, 288]);
}

#[test]
fn a_blocking_copy_and_the_wait_after_it_are_one_sync() {
    let gpu = Gpu::new();
    let (data, stream, mut word) = (gpu.upload(&[9]), gpu.stream(), 0_u32);
    cuda_sim_reset();
    // SAFETY: the word has 4 bytes.
    check(unsafe { cuMemcpyDtoHAsync_v2((&raw mut word).cast(), data.0, 4, stream.0) }).unwrap();
    check(cuStreamSynchronize(stream.0)).unwrap();
    assert_eq!(word, 9);
    assert_eq!([&report()["syncs"], &report()["downloaded_bytes"]], [1, 4]);
    check(cuStreamSynchronize(stream.0)).unwrap();
    assert_eq!(report()["syncs"], 2);
}
