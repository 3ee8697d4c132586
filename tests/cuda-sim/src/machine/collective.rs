//! Shuffles, votes and matches.

use super::LaneFault;
use super::registers::{Registers, Slot, WARP, lanes, mask_where};
use crate::fault::Status;
use crate::program::{Collective, Operands, Shuffle};

/// Runs `collective` for the lanes of `members`, which have all arrived.
pub fn run(
    registers: &mut Registers,
    collective: Collective,
    operands: &Operands,
    members: u32,
) -> Result<(), LaneFault> {
    let [values, distances, limits] = [1, 2, 3].map(|index| registers.get(operands.sources[index]));
    let (mut results, mut flags) = ([0; WARP], [0; WARP]);
    for lane in lanes(members) {
        let peers =
            |bits: u64| members & mask_where(values, |other| (other ^ values[lane]) & bits == 0);
        let (result, flag) = match collective {
            Collective::Synchronize => return Ok(()),
            Collective::Shuffle(mode) => {
                let found =
                    shuffle_source(mode, lane as i32, distances[lane] as i32, limits[lane] as i32);
                let source = found.unwrap_or(lane);
                if members >> source & 1 == 0 {
                    let cause = format!("the shuffle reads absent lane {source}");
                    return Err(Status::IllegalInstruction.because(cause).in_lane(lane));
                }
                (values[source], found.is_some())
            }
            Collective::Vote(tally) => {
                (tally(members & mask_where(values, |vote| vote & 1 == 1), members).into(), false)
            }
            Collective::MatchAny(ty) => (peers(ty.mask()).into(), false),
            Collective::MatchAll(ty) if peers(ty.mask()) == members => (members.into(), true),
            Collective::MatchAll(_) => (0, false),
        };
        (results[lane], flags[lane]) = (result, flag.into());
    }
    registers.set(operands.targets[0], &results, members);
    if operands.targets[1] != Slot::default() {
        registers.set(operands.targets[1], &flags, members);
    }
    Ok(())
}

/// The lane that `lane` reads, if that lies within its part of the warp.
fn shuffle_source(mode: Shuffle, lane: i32, distance: i32, limits: i32) -> Option<usize> {
    let (distance, clamp, part_bits) = (distance & 31, limits & 31, limits >> 8 & 31);
    let first = lane & part_bits;
    let bound = first | clamp & !part_bits;
    let source = match mode {
        Shuffle::Up => return (lane - distance >= bound).then_some((lane - distance) as usize),
        Shuffle::Down => lane + distance,
        Shuffle::Butterfly => lane ^ distance,
        Shuffle::Index => first | distance & !part_bits,
    };
    (source <= bound).then_some(source as usize)
}
