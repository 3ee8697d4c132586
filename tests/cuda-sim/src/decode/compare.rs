//! Comparison and selection.

use super::float::widen;
use super::{Builder, Source};
use crate::fault::{Result, require};
use crate::machine::registers::Slot;
use crate::ptx::{Kind, Type};

/// `setp` and `set`.
pub fn set(builder: &mut Builder, source: &mut Source) -> Result {
    let truth = match source.opcode {
        "set" => Some(source.modifiers.take_type()?),
        _ => None,
    };
    let ty = source.modifiers.take_type()?;
    let logic = source.modifiers.take_any(&["and", "or", "xor"]);
    let count = 3 + usize::from(logic.is_some());
    require!(source.operands.len() == count, InvalidPtx, "expected {count} operands");
    let targets = builder.targets(source.operands[0].items())?;
    let sources = builder.sources(&source.operands[1..])?;
    if let (&[target], None, None) = (&targets[..], logic, truth) {
        return compare(builder, source, ty, target, [sources[0], sources[1]]);
    }
    let (outcome, other) = (builder.temporary(), builder.temporary());
    compare(builder, source, ty, outcome, [sources[0], sources[1]])?;
    builder.copy(other, sources.get(2).copied().unwrap_or_default());
    // Bit `outcome + 2 * other` of the table is the result.
    let table = match logic {
        Some("and") => 0b1000,
        Some("or") => 0b1110,
        _ => 0b0110,
    };
    let truth = match truth {
        Some(Type { kind: Kind::Float, .. }) => 1_f32.to_bits().into(),
        _ => u64::MAX,
    };
    // The second target of `p|q` starts from the opposite outcome.
    for (flip, target) in (0..2).zip(targets) {
        builder.compute(target, [outcome, other], move |[outcome, other]| {
            (table >> ((outcome ^ flip) & 1 | (other & 1) << 1) & 1) * truth
        });
    }
    Ok(())
}

fn compare(
    builder: &mut Builder,
    source: &mut Source,
    ty: Type,
    target: Slot,
    [a, b]: [Slot; 2],
) -> Result {
    const FLOAT: [&str; 14] = [
        "eq", "ne", "lt", "le", "gt", "ge", "equ", "neu", "ltu", "leu", "gtu", "geu", "num", "nan",
    ];
    let relation = source.modifiers.require(match ty.kind {
        Kind::Float => &FLOAT,
        Kind::Unsigned => &["eq", "ne", "lt", "le", "gt", "ge", "lo", "ls", "hi", "hs"],
        Kind::Signed => &FLOAT[..6],
        Kind::Bits | Kind::Predicate => &FLOAT[..2],
    })?;
    if ty.kind == Kind::Float {
        let holds = |names: &[&str]| names.contains(&relation.trim_end_matches('u'));
        let less = holds(&["ne", "lt", "le", "num"]);
        let equal = holds(&["eq", "le", "ge", "num"]);
        let greater = holds(&["ne", "gt", "ge", "num"]);
        let unordered = relation.ends_with('u') || relation == "nan";
        builder.compute(target, [a, b], move |[a, b]| {
            let (a, b) = (widen(ty.bits, a), widen(ty.bits, b));
            let ordered = less & (a < b) | equal & (a == b) | greater & (a > b);
            u64::from(ordered | unordered & (a.is_nan() | b.is_nan()))
        });
    } else if let "eq" | "ne" = relation {
        let flip = u64::from(relation == "ne");
        builder.compute(target, [a, b], move |[a, b]| u64::from((a ^ b) & ty.mask() == 0) ^ flip);
    } else {
        let (sources, flip) = match relation {
            "lt" | "lo" => ([a, b], 0),
            "ge" | "hs" => ([a, b], 1),
            "gt" | "hi" => ([b, a], 0),
            _ => ([b, a], 1),
        };
        builder.compute(target, sources, move |[a, b]| u64::from(ty.rank(a) < ty.rank(b)) ^ flip);
    }
    Ok(())
}

/// `selp`.
pub fn select(builder: &mut Builder, source: &mut Source) -> Result {
    source.modifiers.take_type()?;
    builder.map(source.operands, |[a, b, predicate]| if predicate & 1 == 1 { a } else { b })
}
