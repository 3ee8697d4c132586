//! One entry point for each step and reduction in the two lists of them.

use crate::block::merge_summaries;
use crate::device::launch::{ForEach, Reduce};
use crate::hardware::{kernel, thread};
use crate::portable::step::{Reduction, Step, Summary};

#[inline(always)]
unsafe fn for_each<S: Step>(launch: ForEach<S>) {
    let index = thread::index_1d();
    if index < launch.count {
        // SAFETY: each index has one thread; the launcher's caller answers for the spans.
        unsafe { launch.step.run(index) }
    }
}

#[inline(always)]
unsafe fn reduce<R: Reduction>(launch: Reduce<R>) {
    let mut summary = R::Summary::EMPTY;
    let stride = thread::grid_dim_x() * thread::block_dim_x();
    let mut index = thread::index_1d();
    while index < launch.count {
        // SAFETY: as in `for_each`.
        unsafe { launch.reduction.run(index, &mut summary) };
        index = index.saturating_add(stride);
    }
    let words = size_of::<R::Summary>().div_ceil(8);
    let target = launch.summaries.part(thread::block_idx_x() as usize * words, words);
    // SAFETY: all threads get here, and each block has its own part of `summaries`.
    unsafe { merge_summaries(summary, target) }
}

macro_rules! entry_points {
    (
        steps { $($step_name:ident: $step_module:ident::$step:ty,)* }
        reductions { $($reduction_name:ident: $reduction_module:ident::$reduction:ty,)* }
    ) => {
        $(entry_points!($step_name, $step_module, for_each, ForEach<$step>);)*
        $(entry_points!($reduction_name, $reduction_module, reduce, Reduce<$reduction>);)*
    };
    ($name:ident, $module:ident, $run:ident, $launch:ty) => {
        const _: () = {
            use listed::$module::*;

            #[kernel]
            pub unsafe fn $name(launch: $launch) {
                // SAFETY: the host launches this entry point only with this parameter type.
                unsafe { super::$run(launch) }
            }
        };
    };
}

mod portable_steps {
    use super::{ForEach, Reduce, kernel};
    use crate::portable as listed;

    listed::list::with_setup_steps!(entry_points);
}

mod device_steps {
    use super::{ForEach, Reduce, kernel};
    use crate::device as listed;

    listed::list::with_device_steps!(entry_points);
}
