//! The first pass over the caller's matrix and points: faults, kinds of rows, and extents.

use super::matrix::{Coordinates, NONE, Source, larger, smaller};
use super::span::Span;
use super::step::{Reduction, Summary};

/// An ordinary equation.
pub const FREE: u8 = 0;
/// A row whose diagonal outweighs the rest so much that it all but prescribes its unknown.
pub const PENALTY: u8 = 1;
/// A row that prescribes its unknown to the last bit, or that is empty.
pub const FIXED: u8 = 2;

/// The kind of a row with this diagonal and this total of off-diagonal magnitudes.
#[inline(always)]
pub fn kind_of(diagonal: f64, couplings: f64) -> u8 {
    u8::from(diagonal.abs() >= 1e7 * couplings) + u8::from(diagonal.abs() >= 1e18 * couplings)
}

/// Defines a [`Summary`] from each field's type, empty value and way of merging.
macro_rules! summary {
    ($(#[$doc:meta])* $name:ident {
        $($(#[$field_doc:meta])* $field:ident: $type:ty = $empty:expr => $merge:expr,)+
    }) => {
        $(#[$doc])*
        #[repr(C)]
        #[derive(Clone, Copy, Debug)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)+
        }

        impl super::step::Summary for $name {
            const EMPTY: Self = Self { $($field: $empty,)+ };

            #[inline(always)]
            fn merge(self, other: Self) -> Self {
                Self { $($field: $merge(self.$field, other.$field),)+ }
            }
        }
    };
}
pub(super) use summary;

#[inline(always)]
fn lower(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [smaller(a[0], b[0]), smaller(a[1], b[1]), smaller(a[2], b[2])]
}

#[inline(always)]
fn upper(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [larger(a[0], b[0]), larger(a[1], b[1]), larger(a[2], b[2])]
}

summary! {
    /// What [`Inspect`] finds. A fault is given by its first row, or `NONE`.
    Findings {
        /// The bounding box of the free rows' points.
        low: [f64; 3] = [f64::INFINITY; 3] => lower,
        high: [f64; 3] = [f64::NEG_INFINITY; 3] => upper,
        /// How far the couplings of free rows reach along each axis.
        reach: [f64; 3] = [0.0; 3] => upper,
        /// The range of the magnitudes of the free rows' diagonals.
        least_diagonal: f64 = f64::INFINITY => smaller,
        greatest_diagonal: f64 = 0.0 => larger,
        bad_offsets: u32 = NONE => u32::min,
        bad_column: u32 = NONE => u32::min,
        bad_value: u32 = NONE => u32::min,
        bad_point: u32 = NONE => u32::min,
        /// Rows whose columns do not rise strictly. Their kinds and lengths mean nothing.
        untidy: u32 = 0 => u32::wrapping_add,
        penalty: u32 = 0 => u32::wrapping_add,
        fixed: u32 = 0 => u32::wrapping_add,
        /// Free rows with a negative diagonal.
        negative: u32 = 0 => u32::wrapping_add,
        /// Penalty rows with a negative diagonal.
        negative_penalty: u32 = 0 => u32::wrapping_add,
    }
}

/// Checks and classifies one row of the caller's system.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Inspect {
    pub source: Source,
    pub points: Coordinates,
    /// Out: each row's kind.
    pub kinds: Span<u8>,
    /// Out: each row's number of off-diagonal entries.
    pub lengths: Span<u32>,
}

impl Inspect {
    /// # Safety
    /// As for [`Reduction::run`], with `D` the points' dimension.
    #[inline(always)]
    unsafe fn run_in<const D: u32>(&self, row: u32, found: &mut Findings) {
        let (source, points) = (self.source, Coordinates { dimension: D, ..self.points });
        // SAFETY: offsets and columns are checked before they are followed.
        unsafe {
            let Some(entries) = source.entries(row) else {
                found.bad_offsets = found.bad_offsets.min(row);
                return;
            };
            let here = points.point(row);
            if !(here[0].is_finite() && here[1].is_finite() && here[2].is_finite()) {
                found.bad_point = found.bad_point.min(row);
            }
            let (mut diagonal_at, mut couplings) = (NONE, 0.0);
            let (mut least_next, mut untidy, mut reach) = (0, false, [0.0; 3]);
            for entry in entries.clone() {
                let (column, value) = (source.columns.get(entry), source.values.get(entry));
                if column >= u64::from(source.rows) {
                    found.bad_column = found.bad_column.min(row);
                    return;
                }
                let column = column as u32;
                untidy |= column < least_next;
                least_next = column + 1;
                diagonal_at = if column == row { entry } else { diagonal_at };
                let magnitude = if column == row { 0 } else { value.abs().to_bits() };
                couplings += f64::from_bits(magnitude);
                let there = points.point(if magnitude == 0 { row } else { column });
                for axis in 0..D as usize {
                    reach[axis] = larger(reach[axis], (there[axis] - here[axis]).abs());
                }
            }
            let diagonal = if diagonal_at == NONE { 0.0 } else { source.values.get(diagonal_at) };
            if !(diagonal.is_finite() && couplings.is_finite()) {
                found.bad_value = found.bad_value.min(row);
            }
            let kind = kind_of(diagonal, couplings);
            self.kinds.set(row, kind);
            self.lengths.set(row, entries.len() as u32 - u32::from(diagonal_at != NONE));
            found.untidy += u32::from(untidy);
            if kind == FREE {
                *found = found.merge(Findings {
                    // Adding 0 turns -0 into 0, so that the order of merging cannot show.
                    low: [here[0] + 0.0, here[1] + 0.0, here[2] + 0.0],
                    high: [here[0] + 0.0, here[1] + 0.0, here[2] + 0.0],
                    reach,
                    least_diagonal: diagonal.abs(),
                    greatest_diagonal: diagonal.abs(),
                    negative: u32::from(diagonal < 0.0),
                    ..Findings::EMPTY
                });
            } else {
                found.penalty += u32::from(kind == PENALTY);
                found.fixed += u32::from(kind == FIXED);
                found.negative_penalty += u32::from(kind == PENALTY && diagonal < 0.0);
            }
        }
    }
}

impl Reduction for Inspect {
    type Summary = Findings;

    #[inline(always)]
    unsafe fn run(&self, row: u32, found: &mut Findings) {
        // SAFETY: the caller's.
        unsafe {
            match self.points.dimension {
                0 => self.run_in::<0>(row, found),
                1 => self.run_in::<1>(row, found),
                2 => self.run_in::<2>(row, found),
                _ => self.run_in::<3>(row, found),
            }
        }
    }
}
