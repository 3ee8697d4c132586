//! Joining the connected pieces that ranks have found, where couplings cross between them.
//!
//! Only pieces that touch another rank take part. Every rank gets all their seams, and joins them
//! in the same order.

use std::collections::BTreeMap;

use super::Ranks;

/// A piece: its rank in the high half, and its number there in the low.
pub(crate) type Piece = u64;

pub(crate) fn piece(ranks: &Ranks, number: u32) -> Piece {
    (ranks.rank() as u64) << 32 | u64::from(number)
}

/// The seams of one rank: for each two pieces, the strongest coupling between them.
#[derive(Default)]
pub(crate) struct Seams(BTreeMap<[Piece; 2], [f64; 2]>);

/// For each piece that is not the least of its whole: a lesser piece, and its factor over that one's.
pub(crate) struct Wholes(BTreeMap<Piece, (Piece, f64)>);

impl Seams {
    /// Notes a coupling that wants the first piece's factor to be `ratio` times the second's.
    pub fn add(&mut self, pieces: [Piece; 2], strength: f64, ratio: f64) {
        let strongest = self.0.entry(pieces).or_insert([strength, ratio]);
        if strength > strongest[0] {
            *strongest = [strength, ratio];
        }
    }

    /// Joins along the seams of all ranks, strongest first.
    pub fn stitch(self, ranks: &Ranks) -> Wholes {
        let pieces = ranks.gather_lists(&Vec::from_iter(self.0.keys().copied()));
        let couplings = ranks.gather_lists(&Vec::from_iter(self.0.into_values()));
        let mut seams = Vec::from_iter(pieces.into_iter().zip(couplings));
        seams.sort_by(|(_, [a, _]), (_, [b, _])| b.total_cmp(a));
        let mut wholes = Wholes(BTreeMap::new());
        for ([first, second], [_, ratio]) in seams {
            let ((first, own), (second, other)) = (wholes.of(first), wholes.of(second));
            if first > second {
                wholes.0.insert(first, (second, ratio * other / own));
            } else if first < second {
                wholes.0.insert(second, (first, own / (ratio * other)));
            }
        }
        wholes
    }
}

impl Wholes {
    /// The least piece of a piece's whole, and its factor over that one's.
    pub fn of(&mut self, piece: Piece) -> (Piece, f64) {
        let (mut least, mut factor) = (piece, 1.0);
        while let Some(&(lesser, ratio)) = self.0.get(&least) {
            (least, factor) = (lesser, factor * ratio);
        }
        if least != piece {
            self.0.insert(piece, (least, factor));
        }
        (least, factor)
    }

    /// Each of this rank's pieces that was joined to another: its number, and what [`of`](Self::of)
    /// gives for it.
    pub fn own(mut self, ranks: &Ranks) -> BTreeMap<u32, (Piece, f64)> {
        let joined =
            Vec::from_iter(self.0.iter().flat_map(|(&piece, &(lesser, _))| [piece, lesser]));
        let own = joined.into_iter().filter(|piece| piece >> 32 == ranks.rank() as u64);
        own.map(|piece| (piece as u32, self.of(piece))).collect()
    }
}
