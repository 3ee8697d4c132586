//! The list of the steps that only the GPU runs, in the form of `portable::list`.

/// Calls `$callback!` with every step and reduction as `kernel_name: module::Type`.
macro_rules! with_device_steps {
    ($callback:ident) => {
        $callback! {
            steps {
                scan_sum_runs: scan::SumRuns,
                scan_runs: scan::ScanRuns,
                sort_count_digits: sort::CountDigits,
                sort_move_keys: sort::MoveKeys,
            }
            reductions {}
        }
    };
}
#[allow(unused_imports, reason = "the kernel crate makes its entry points from it")]
pub(crate) use with_device_steps;

macro_rules! name_device_kernels {
    ($($group:ident { $($name:ident: $module:ident::$step:ty,)* })*) => {$($(
        const _: () = {
            use super::$module::*;
            impl crate::portable::step::Kernel for $step {
                const NAME: &'static str = stringify!($name);
            }
        };
    )*)*};
}
with_device_steps!(name_device_kernels);
