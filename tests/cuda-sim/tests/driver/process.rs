//! What concerns a whole process. Each test runs its subject in a copy of this program.

use std::process::Command;

use cuda_sim::driver::*;

use crate::gpu::{Gpu, Stream, assert_fault, check, output, run};

/// In the copy, runs `subject` and returns `None`. Otherwise returns the copy's status and stderr.
fn in_child(environment: &[(&str, &str)], subject: impl FnOnce()) -> Option<(i32, String)> {
    const MARKER: &str = "CUDA_SIM_TEST_CHILD";
    if std::env::var_os(MARKER).is_some() {
        subject();
        return None;
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
    let output = child.env(MARKER, "1").envs(environment.iter().copied()).output().unwrap();
    Some((output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap()))
}

#[track_caller]
fn passes_in_child(environment: &[(&str, &str)], subject: impl FnOnce()) -> bool {
    in_child(environment, subject)
        .inspect(|(status, text)| assert_eq!(*status, 0, "{text}"))
        .is_some()
}

#[test]
fn a_leak_fails_the_process() {
    let leak = || std::mem::forget(Gpu::new().allocate(4).unwrap());
    if let Some((status, text)) = in_child(&[], leak) {
        assert_eq!(status, 70);
        assert!(text.contains("cuDevicePrimaryCtxRelease: leak of allocations: 1"), "{text}");
        assert!(text.contains("at exit: leak of allocations: 1"), "{text}");
    }
}

#[test]
fn a_clean_process_writes_its_counts_at_exit() {
    let path = format!("{}/counts-{}.json", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    let on_two_threads = || {
        run(2, 1, "").unwrap();
        std::thread::spawn(|| run(2, 1, "")).join().unwrap().unwrap();
    };
    if passes_in_child(&[("CUDA_SIM_STATS", &path)], on_two_threads) {
        let counts: serde_json::Value =
            serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        std::fs::remove_file(path).unwrap();
        assert_eq!([&counts["launches"], &counts["syncs"], &counts["peak_bytes"]], [2, 4, 4096]);
        assert_eq!(counts["kernels"][0]["name"], "test");
    }
}

#[test]
fn the_environment_sets_the_controls() {
    passes_in_child(&[("CUDA_SIM_FAIL_ALLOCATION", "2"), ("CUDA_SIM_MEMORY_LIMIT", "10")], || {
        let gpu = Gpu::new();
        assert_eq!(
            [1, 1, 10, 11].map(|size| gpu.allocate(size).is_ok()),
            [true, false, true, false]
        );
    });
}

#[test]
fn calls_before_the_start_or_after_the_end_of_the_context_are_caught() {
    passes_in_child(&[], || {
        assert_fault(output(|count| cuDeviceGetCount(count)), "cuInit has not been called");
        let gpu = Gpu::new();
        check(cuCtxSynchronize()).unwrap();
        drop(gpu);
        assert_fault(check(cuCtxSynchronize()), "the context has been released");
    });
}

#[test]
fn another_thread_can_spoil_a_global_capture_of_a_blocking_stream() {
    passes_in_child(&[], || {
        let gpu = Gpu::new();
        let (data, stream) =
            (gpu.upload(&[0]), Stream(output(|out| cuStreamCreate(out, 0)).unwrap()));
        check(cuStreamBeginCapture_v2(stream.0, 0)).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                assert_fault(Gpu::new().allocate(4), "CaptureUnsupported");
                assert_fault(data.read(1), "CaptureImplicit");
            });
        });
        assert_fault(output(|graph| cuStreamEndCapture(stream.0, graph)), "CaptureInvalidated");
    });
}
