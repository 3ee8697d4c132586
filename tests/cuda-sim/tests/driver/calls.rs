//! The rules of the driver API: limits, contexts, streams, captures and graphs.

use std::ptr::{null, null_mut};

use cuda_sim::driver::*;

use crate::gpu::{Gpu, Kernel, Outcome, assert_fault, check, output, report, set};

/// Appends a decimal digit, the number of threads, to the first word.
const APPEND: &str = "setp.ne.u32 %p0, %thread, 0; @%p0 ret;
    ld.u32 %r0, [%data]; mov.u32 %r1, %ntid.x; mad.lo.u32 %r0, %r0, 10, %r1; st.u32 [%data], %r0;";
const THREAD_LOCAL_MODE: u32 = 1;

#[test]
fn a_launch_past_a_limit_is_caught() {
    let gpu = Gpu::new();
    let kernel = gpu.kernel("");
    let launch = |grid, block, shared| kernel.launch_on(0, grid, block, shared, 0_u64);
    launch([1, 1, 2], [16, 1, 64], 47 << 10).unwrap();
    assert_fault(launch([0, 1, 1], [1; 3], 0), "is empty");
    assert_fault(launch([1, 65536, 1], [1; 3], 0), "past the limit");
    assert_fault(launch([1; 3], [1025, 1, 1], 0), "past the limit");
    assert_fault(launch([1; 3], [1, 1, 65], 0), "past the limit");
    assert_fault(launch([1; 3], [64, 17, 1], 0), "past the limit of 1024 threads");
    assert_fault(launch([1; 3], [1; 3], (47 << 10) + 1), "shared bytes are past the limit");
}

#[test]
fn a_call_without_a_current_context_is_caught() {
    let gpu = Gpu::new();
    let context = output(|context| cuCtxGetCurrent(context)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert_fault(gpu.allocate(4), "no current context");
            check(cuCtxSetCurrent(context)).unwrap();
            gpu.allocate(4).unwrap();
        });
    });
}

#[test]
fn a_destroyed_stream_or_unloaded_kernel_is_caught() {
    let gpu = Gpu::new();
    let (stream, stale) = (gpu.stream().0, gpu.kernel("").function);
    assert_fault(check(cuStreamSynchronize(stream)), "not among the live streams");
    let mut kernel = gpu.kernel("");
    kernel.launch(1, 1, 0_u64).unwrap();
    kernel.function = stale;
    assert_fault(kernel.launch(1, 1, 0_u64), "no loaded module");
}

#[test]
fn a_download_to_pinned_memory_arrives_only_once_the_host_waits() {
    let gpu = Gpu::new();
    let (data, stream, other) = (gpu.upload(&[7, 8]), gpu.stream(), gpu.stream());
    let pinned = output(|pointer| cuMemAllocHost_v2(pointer, 8)).unwrap().cast::<[u32; 2]>();
    let event = output(|event| cuEventCreate(event, 0)).unwrap();
    // SAFETY: the pinned memory has two words, and outlives the copies.
    unsafe {
        pinned.write([0, 0]);
        check(cuMemcpyDtoHAsync_v2(pinned.cast(), data.0, 4, stream.0)).unwrap();
        check(cuEventRecord(event, stream.0)).unwrap();
        check(cuMemcpyDtoHAsync_v2(pinned.byte_add(4).cast(), data.0 + 4, 4, stream.0)).unwrap();
        check(cuStreamSynchronize(other.0)).unwrap();
        assert_eq!(pinned.read(), [0, 0]);
        check(cuEventSynchronize(event)).unwrap();
        assert_eq!(pinned.read(), [7, 0]);
        check(cuStreamSynchronize(stream.0)).unwrap();
        assert_eq!(pinned.read(), [7, 8]);
    }
    check(cuEventDestroy_v2(event)).unwrap();
    check(cuMemFreeHost(pinned.cast())).unwrap();
}

#[test]
fn pointer_queries_tell_device_memory_from_the_hosts() {
    let gpu = Gpu::new();
    let (data, mut start, mut size) = (gpu.allocate(100).unwrap(), 0, 0);
    check(cuMemGetAddressRange_v2((&mut start).into(), (&mut size).into(), data.0 + 99)).unwrap();
    assert_eq!((start, size), (data.0, 100));
    let mut context: Handle = 0;
    // SAFETY: the attribute is a context handle.
    let mut query =
        |address| check(unsafe { cuPointerGetAttribute((&raw mut context).cast(), 1, address) });
    assert_fault(query((&raw const size).addr() as u64), "InvalidValue");
    query(data.0 + 99).unwrap();
    assert_eq!(Ok(context), output(|current| cuCtxGetCurrent(current)));
}

/// Runs a graph `times` times, and destroys it.
fn replay(graph: Handle, stream: Handle, times: usize) -> Outcome {
    let executable = output(|out| cuGraphInstantiate_v2(out, graph, null_mut(), null_mut(), 0))?;
    check(cuGraphDestroy(graph))?;
    let outcome = (0..times).try_for_each(|_| check(cuGraphLaunch(executable, stream)));
    check(cuGraphExecDestroy(executable)).and(outcome)
}

fn add_kernel(graph: Handle, after: &[Handle], kernel: &Kernel, threads: u32, data: u64) -> Handle {
    let arguments = [(&raw const data).cast()];
    let parameters = KernelParameters {
        function: kernel.function,
        grid: [1; 3],
        block: [threads, 1, 1],
        shared_bytes: 0,
        arguments: arguments.as_ptr(),
        extra: null(),
    };
    // SAFETY: the kernel takes one address.
    output(|node| unsafe {
        cuGraphAddKernelNode(node, graph, after.as_ptr(), after.len(), &parameters)
    })
    .unwrap()
}

#[test]
fn graph_nodes_keep_only_the_order_that_they_declare() {
    let gpu = Gpu::new();
    let kernel = gpu.kernel(APPEND);
    let orders = (0..16).map(|seed| {
        set(c"seed", seed);
        let (data, graph) = (gpu.upload(&[0]), output(|graph| cuGraphCreate(graph, 0)).unwrap());
        let first = add_kernel(graph, &[], &kernel, 1, data.0);
        let middle = [2, 3].map(|digit| add_kernel(graph, &[first], &kernel, digit, data.0));
        add_kernel(graph, &middle, &kernel, 4, data.0);
        replay(graph, 0, 1).unwrap();
        data.read(1).unwrap()[0]
    });
    assert_eq!(orders.collect::<std::collections::BTreeSet<_>>(), [1234, 1324].into());
    assert_eq!([&report()["launches"], &report()["graph_launches"]], [64, 16]);
}

#[test]
fn a_copy_node_copies_each_time_that_its_graph_runs() {
    let gpu = Gpu::new();
    let (data, kernel) = (gpu.upload(&[0, 0]), gpu.kernel(APPEND));
    let graph = output(|graph| cuGraphCreate(graph, 0)).unwrap();
    let first = add_kernel(graph, &[], &kernel, 5, data.0);
    let end = |x| CopyEnd { x, memory_type: 2, device: data.0, ..CopyEnd::default() };
    let copy = CopyParameters { source: end(0), target: end(4), extent: [4, 1, 1] };
    // SAFETY: there is one dependency, and no host memory.
    output(|node| unsafe { cuGraphAddMemcpyNode(node, graph, &first, 1, &copy, 0) }).unwrap();
    replay(graph, 0, 2).unwrap();
    assert_eq!(data.read(2).unwrap(), [55, 55]);
}

#[test]
fn a_capture_records_work_without_running_it() {
    let gpu = Gpu::new();
    let (data, kernel, stream) = (gpu.upload(&[0]), gpu.kernel(APPEND), gpu.stream());
    check(cuStreamBeginCapture_v2(stream.0, THREAD_LOCAL_MODE)).unwrap();
    for digit in [1, 2] {
        kernel.launch_on(stream.0, [1; 3], [digit, 1, 1], 0, data.0).unwrap();
    }
    replay(output(|graph| cuStreamEndCapture(stream.0, graph)).unwrap(), stream.0, 2).unwrap();
    check(cuStreamSynchronize(stream.0)).unwrap();
    assert_eq!(data.read(1).unwrap(), [1212]);
}

#[test]
fn a_call_that_is_illegal_in_a_capture_is_caught_and_spoils_it() {
    let gpu = Gpu::new();
    let stream = gpu.stream();
    let calls: [&dyn Fn() -> Outcome; 2] =
        [&|| check(cuStreamSynchronize(stream.0)), &|| gpu.allocate(4).map(drop)];
    for call in calls {
        check(cuStreamBeginCapture_v2(stream.0, THREAD_LOCAL_MODE)).unwrap();
        assert_fault(call(), "illegal during a capture");
        assert_fault(output(|graph| cuStreamEndCapture(stream.0, graph)), "CaptureInvalidated");
        call().unwrap();
    }
}
