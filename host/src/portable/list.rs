//! The list of all setup steps, from which their kernels and the kernels' names are made.

/// Calls `$callback!` with every step and reduction as `kernel_name: module::Type`.
macro_rules! with_setup_steps {
    ($callback:ident) => {
        $callback! {
            steps {
                fill: step::Fill,
            }
            reductions {
                count_keys: step::CountKeys,
            }
        }
    };
}
#[allow(unused_imports, reason = "the kernel crate makes its entry points from it")]
pub(crate) use with_setup_steps;

macro_rules! name_kernels {
    ($($group:ident { $($name:ident: $module:ident::$step:ty,)* })*) => {$($(
        const _: () = {
            use super::$module::*;
            impl super::step::Kernel for $step {
                const NAME: &'static str = stringify!($name);
            }
        };
    )*)*};
}
with_setup_steps!(name_kernels);
