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
                mark_run: runs::MarkRun,
                start_run: runs::StartRun,
                link_run: runs::LinkRun,
                defer_hub: colouring::DeferHub,
                colour_key: colouring::ColourKey,
                find_colour_start: colouring::FindStart,
                measure_slice: ell::MeasureSlice,
                store_row_f32: ell::StoreRow<f32>,
                store_row_f64: ell::StoreRow<f64>,
                store_cell_f32: stencil::StoreCell<f32>,
                store_cell_f64: stencil::StoreCell<f64>,
                invert_block_f32: blocks::InvertBlock<f32>,
                invert_block_f64: blocks::InvertBlock<f64>,
            }
            reductions {
                colour_vertex: colouring::Colour,
                cut_blocks: blocks::CutBlocks,
            }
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
