//! The kernels of finding and undoing scalings and rounding.

use crate::check::{balance, forest, near_null, scaling};

kernels! {
    steps {
        measure_sum: balance::MeasureSum,
        sow: forest::Sow,
        graft: forest::Graft,
        harvest: forest::Harvest,
        multiply_factors: scaling::MultiplyFactors,
        diagonal_factor: scaling::DiagonalFactor,
        relax_near_null: near_null::RelaxNearNull,
        load_diagonal: near_null::LoadDiagonal,
    }
    reductions {
        find_dissent: balance::FindDissent,
        sum_diagonal: balance::SumDiagonal,
        zero_sum: balance::ZeroSum,
        offer_joint: forest::OfferJoint,
        shorten: forest::Shorten,
        try_row_factors: scaling::TryRowFactors,
        count_pushing: scaling::CountPushing,
        rescale: scaling::Rescale,
        take_near_null: near_null::TakeNearNull,
        solution_to_factor: near_null::SolutionToFactor,
    }
}
