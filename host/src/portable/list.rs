//! The list of all setup steps, from which their kernels and the kernels' names are made.

/// Calls `$callback!` with every step and reduction as `kernel_name: module::Type`.
macro_rules! with_setup_steps {
    ($callback:ident) => {
        $callback! {
            steps {
                join: aggregates::Join,
                look_up: aggregates::LookUp,
                aggregate_key: aggregates::AggregateKey,
                mark_start: aggregates::MarkStart,
                dense_from_matrix: dense::DenseFromMatrix,
                dense_from_stencil: dense::DenseFromStencil,
                eliminate: dense::Eliminate,
                invert: dense::Invert,
                sort_long_row: galerkin::SortLongRow,
                copy_long_row: galerkin::CopyLongRow,
                make_key: keys::MakeKey,
                compliance: pairs::Compliance,
                joint_compliance: pairs::JointCompliance,
                propose_first: pairs::ProposeFirst,
                accept: pairs::Accept,
                settle: pairs::Settle,
                plant: parts::Plant,
                unite: parts::Unite,
                flag_run_end: parts::FlagRunEnd,
                sum_run: parts::SumRun,
                average_part: parts::AveragePart,
                remove_mean: parts::RemoveMean,
                seed: patches::Seed,
                bid: patches::Bid,
                count_found: patches::CountFound,
                enqueue: patches::Enqueue,
                patch_key: patches::PatchKey,
                rank: permute::Rank,
                take_sample: sample::TakeSample,
                fill: step::Fill,
                unrank: symmetry::Unrank,
                sort_row: tidy::SortRow,
                merge_row: tidy::MergeRow,
                mark_leaf: tree::MarkLeaf,
                split_leaf: tree::SplitLeaf,
                inherit_key: tree::InheritKey,
                lift: vectors::Lift,
                correct: vectors::Correct,
                unload: vectors::Unload,
            }
            reductions {
                probe_cell: cohesion::ProbeCell,
                place_entries: galerkin::PlaceEntries,
                sum_row: galerkin::SumRow,
                assign_cell: grid::AssignCell,
                sum_stencil: grid::SumStencil,
                coarsen_stencil: grid::CoarsenStencil,
                inspect: inspect::Inspect,
                bound: inspect::Bound,
                measure_reach: inspect::MeasureReach,
                propose_again: pairs::ProposeAgain,
                find_sink: parts::FindSink,
                count_root: parts::CountRoot,
                part_key: parts::PartKey,
                permute: permute::Permute,
                compare_mirror: symmetry::CompareMirror,
                load: vectors::Load,
                residual: vectors::Residual,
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
