//! The kernels of coarsening.

use crate::coarsening::{aggregates, cohesion, grid, groups, pairs, sample, tree};

kernels! {
    steps {
        take_sample: sample::TakeSample,
        lead: aggregates::Lead,
        join: aggregates::Join,
        look_up: aggregates::LookUp,
        aggregate_key: aggregates::AggregateKey,
        mark_start: aggregates::MarkStart,
        compliance: pairs::Compliance,
        propose_first: pairs::ProposeFirst,
        propose_again: pairs::ProposeAgain,
        accept: pairs::Accept,
        pair: groups::Pair,
        rank_neighbours: groups::RankNeighbours,
        fall_back: groups::FallBack,
        settle: groups::Settle,
        mark_leaf: tree::MarkLeaf,
        find_ties: tree::FindTies,
        split_leaf: tree::SplitLeaf,
        inherit_key: tree::InheritKey,
    }
    reductions {
        probe_cell: cohesion::ProbeCell,
        assign_cell: grid::AssignCell,
    }
}
