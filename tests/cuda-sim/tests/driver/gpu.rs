//! A small safe layer over the driver's calls.

use std::ffi::{CStr, CString};
use std::ptr::null;

use cuda_sim::Status;
use cuda_sim::driver::*;
use serde_json::Value;

/// A fault's message.
pub type Outcome<T = ()> = Result<T, String>;

/// The words in the buffer that [`run`] passes.
pub const WORDS: usize = 1024;

/// A module whose kernel `test` runs `body`, after `declarations`. It starts with these registers:
/// its parameter `%data`; `%thread`, `%block` and `%index` in the grid; and `%own`, the address of
/// the 32-bit word of `%data` at `%index`. `%tile` is the generic address of 256 shared words.
pub fn module(declarations: &str, body: &str) -> String {
    format!(
        ".version 7.0\n.target sm_70\n.address_size 64
        {declarations}
        .visible .entry test(.param .u64 data) {{
            .reg .pred %p<4>; .reg .b16 %h<4>; .reg .b32 %r<8>; .reg .b64 %rd<8>;
            .reg .b32 %thread, %block, %index; .reg .b64 %data, %own, %tile;
            .shared .align 8 .b8 tile[1024];
            ld.param.u64 %data, [data]; cvta.shared.u64 %tile, tile;
            mov.u32 %thread, %tid.x; mov.u32 %block, %ctaid.x; mov.u32 %index, %ntid.x;
            mad.lo.u32 %index, %index, %block, %thread; mad.wide.u32 %own, %index, 4, %data;
            {body}
            ret;
        }}"
    )
}

/// Runs `body` on a buffer of zeros, and returns the buffer.
pub fn run(blocks: u32, threads: u32, body: &str) -> Outcome<Vec<u32>> {
    run_module(blocks, threads, &module("", body))
}

pub fn run_module(blocks: u32, threads: u32, text: &str) -> Outcome<Vec<u32>> {
    let gpu = Gpu::new();
    let data = gpu.upload(&[0; WORDS]);
    gpu.load(text)?.launch(blocks, threads, data.0)?;
    data.read(WORDS)
}

#[track_caller]
pub fn assert_fault<T>(outcome: Outcome<T>, cause: &str) {
    match outcome {
        Ok(_) => panic!("no fault; expected `{cause}`"),
        Err(message) => assert!(message.contains(cause), "expected `{cause}` in `{message}`"),
    }
}

pub fn report() -> Value {
    // SAFETY: the driver returns a C string that lives until this thread's next report.
    serde_json::from_slice(unsafe { CStr::from_ptr(cuda_sim_report(false)) }.to_bytes()).unwrap()
}

pub fn set(name: &CStr, value: u64) {
    // SAFETY: the name is a C string.
    check(unsafe { cuda_sim_set(name.as_ptr(), value) }).unwrap();
}

pub fn check(status: Status) -> Outcome {
    if status == Status::Success {
        return Ok(());
    }
    let report = report();
    let fault = report["faults"].as_array().unwrap().last().and_then(Value::as_str);
    Err(format!("{status:?}: {}", fault.unwrap_or_default()))
}

/// The result of a call that has one.
pub fn output<T: Default>(call: impl FnOnce(Out<T>) -> Status) -> Outcome<T> {
    let mut value = T::default();
    check(call((&mut value).into()))?;
    Ok(value)
}

/// The context, current on this thread.
pub struct Gpu(());

impl Gpu {
    pub fn new() -> Self {
        check(cuInit(0)).unwrap();
        let context = output(|context| cuDevicePrimaryCtxRetain(context, 0)).unwrap();
        check(cuCtxSetCurrent(context)).unwrap();
        Self(())
    }

    pub fn allocate(&self, bytes: usize) -> Outcome<Buffer> {
        output(|address| cuMemAlloc_v2(address, bytes)).map(Buffer)
    }

    pub fn upload(&self, words: &[u32]) -> Buffer {
        let buffer = self.allocate(size_of_val(words)).unwrap();
        // SAFETY: the slice has that many bytes.
        let status =
            unsafe { cuMemcpyHtoD_v2(buffer.0, words.as_ptr().cast(), size_of_val(words)) };
        check(status).unwrap();
        buffer
    }

    pub fn load(&self, text: &str) -> Outcome<Kernel> {
        let text = CString::new(text).unwrap();
        // SAFETY: both are C strings.
        unsafe {
            let module = output(|module| cuModuleLoadData(module, text.as_ptr()))?;
            let function = output(|out| cuModuleGetFunction(out, module, c"test".as_ptr()))?;
            Ok(Kernel { module, function })
        }
    }

    pub fn kernel(&self, body: &str) -> Kernel {
        self.load(&module("", body)).unwrap()
    }

    /// A stream that does not wait for the default one, on which other tests are running.
    pub fn stream(&self) -> Stream {
        Stream(output(|stream| cuStreamCreate(stream, 1)).unwrap())
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        cuDevicePrimaryCtxRelease_v2(0);
    }
}

pub struct Buffer(pub u64);

impl Buffer {
    pub fn read(&self, count: usize) -> Outcome<Vec<u32>> {
        let mut words = vec![0_u32; count];
        // SAFETY: the vector has that many bytes.
        check(unsafe { cuMemcpyDtoH_v2(words.as_mut_ptr().cast(), self.0, 4 * count) })?;
        Ok(words)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        cuMemFree_v2(self.0);
    }
}

pub struct Stream(pub Handle);

impl Drop for Stream {
    fn drop(&mut self) {
        cuStreamDestroy_v2(self.0);
    }
}

pub struct Kernel {
    module: Handle,
    pub function: Handle,
}

impl Kernel {
    /// `argument` is as large as the kernel's one parameter.
    pub fn launch<T>(&self, blocks: u32, threads: u32, argument: T) -> Outcome {
        self.launch_on(0, [blocks, 1, 1], [threads, 1, 1], 0, argument)
    }

    pub fn launch_on<T>(
        &self,
        stream: Handle,
        grid: [u32; 3],
        block: [u32; 3],
        shared: u32,
        argument: T,
    ) -> Outcome {
        let arguments = [(&raw const argument).cast()];
        let ([a, b, c], [x, y, z]) = (grid, block);
        // SAFETY: each test's kernel has one parameter, of this size.
        check(unsafe {
            cuLaunchKernel(
                self.function,
                a,
                b,
                c,
                x,
                y,
                z,
                shared,
                stream,
                arguments.as_ptr(),
                null(),
            )
        })
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        cuModuleUnload(self.module);
    }
}
