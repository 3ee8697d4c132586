//! What the timings are taken on.

use auxamg::Backend;

use crate::Result;

/// One line that names the hardware.
pub fn describe(backend: Backend) -> Result<String> {
    let details = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = details.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let model = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
    let cpu = format!("CPU: {model}. Threads: {}.", rayon::current_num_threads());
    match backend {
        Backend::Cpu => Ok(cpu),
        Backend::Cuda => Ok(format!("GPU: {}. {cpu}", real_device(device_name()?)?)),
        _ => Err("name the back end to time: --backend cpu or --backend cuda".into()),
    }
}

fn real_device(name: String) -> Result<String> {
    if name.contains("cuda-sim") {
        return Err(format!(
            "the device is \"{name}\", the stand-in driver, whose speed says nothing about a GPU; \
             no timings are printed"
        )
        .into());
    }
    Ok(name)
}

#[cfg(feature = "cuda")]
fn device_name() -> Result<String> {
    cust::init(cust::CudaFlags::empty())
        .and_then(|()| cust::device::Device::get_device(0)?.name())
        .map_err(|error| format!("no usable CUDA device: {error}").into())
}

#[cfg(not(feature = "cuda"))]
fn device_name() -> Result<String> {
    Err("built without the feature cuda; run cargo xtask bench --backend cuda".into())
}

#[test]
fn the_stand_in_is_refused_and_a_gpu_is_not() {
    assert!(
        real_device("cuda-sim (sm_80)".into()).is_err_and(|e| e.to_string().contains("stand-in"))
    );
    assert!(real_device("NVIDIA A100".into()).is_ok());
}
