//! The kernels of the checked system.

use crate::base::step;
use crate::check::{inspect, parts, permute, symmetry, tidy};

kernels! {
    steps {
        fill: step::Fill,
        scale: step::Scale,
        average_mirrors: symmetry::AverageMirrors,
        symmetrise: symmetry::Symmetrise,
        sort_row: tidy::SortRow,
        merge_row: tidy::MergeRow,
        place_row: permute::PlaceRow,
        invert_order: symmetry::InvertOrder,
        plant: parts::Plant,
        unite: parts::Unite,
        flag_run_end: parts::FlagRunEnd,
    }
    reductions {
        inspect: inspect::Inspect,
        bound: inspect::Bound,
        measure_reach: inspect::MeasureReach,
        permute: permute::Permute,
        compare_mirror: symmetry::CompareMirror,
        find_sink: parts::FindSink,
        count_root: parts::CountRoot,
        part_key: parts::PartKey,
    }
}
