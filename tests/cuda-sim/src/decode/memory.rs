//! Loads, stores, atomics and address conversion.

use super::builder::Symbol;
use super::{Builder, Source};
use crate::fault::{Result, invalid_ptx, require};
use crate::machine::address;
use crate::program::{Access, Action, Constant, Direction, Space};
use crate::ptx::{Kind, Operand, Type};

fn space(source: &mut Source) -> Space {
    match source.modifiers.take_any(&["global", "const", "shared", "local", "param"]) {
        Some("global" | "const") => Space::Global,
        Some("shared") => Space::Shared,
        Some(_) => Space::Private,
        None => Space::Generic,
    }
}

/// `cvta`.
pub fn convert_address(builder: &mut Builder, source: &mut Source) -> Result {
    source.modifiers.require(&["u64"])?;
    let window = address::window(space(source));
    let shift = if source.modifiers.take("to") { window.wrapping_neg() } else { window };
    builder.map(source.operands, move |[address]| address.wrapping_add(shift))
}

/// `ld`, `ldu`, `st`, `atom` and `red`.
pub fn access(builder: &mut Builder, source: &mut Source) -> Result {
    let space = space(source);
    let modifiers = &mut source.modifiers;
    let element = modifiers.take_type()?;
    let count = modifiers.take_any(&["v2", "v4"]).map_or(1, |v| if v == "v2" { 2 } else { 4 });
    let order = modifiers.take_any(&["volatile", "relaxed", "acquire", "release", "acq_rel"]);
    let spans_device = modifiers.take_any(&["cta", "gpu", "sys"]) != Some("cta");
    require!(spans_device || space == Space::Shared, InvalidPtx, ".cta needs .shared here");
    let is_incoherent = source.opcode == "ldu" || source.opcode == "ld" && modifiers.take("nc");
    modifiers.take("weak");
    let (direction, targets, place, values) = match (source.opcode, source.operands) {
        ("ld" | "ldu", [targets, place]) => (Direction::Load, targets.items(), place, &[][..]),
        ("st", [place, values]) => (Direction::Store, &[][..], place, values.items()),
        ("atom", [target, place, values @ ..]) => {
            (update(source, element, values)?, target.items(), place, values)
        }
        ("red", [place, values @ ..]) => {
            (update(source, element, values)?, &[Operand::Name("_")][..], place, values)
        }
        _ => return Err(invalid_ptx("wrong number of operands")),
    };
    let registers = if targets.is_empty() { values.len() } else { targets.len() };
    require!(registers == count, InvalidPtx, "expected a vector of {count}");
    let Operand::Address(base, offset) = place else {
        return Err(invalid_ptx("expected an address in brackets"));
    };
    let symbol = base.name().ok().map(|name| builder.symbol(name)).transpose()?;
    // A variable's name stands for its address in its own space, also in a generic access.
    let (space, address_mask) = match (space, symbol) {
        (_, Some(Symbol::Register { bits: 32, .. })) => (space, u32::MAX.into()),
        (Space::Generic | Space::Shared, Some(Symbol::Shared(_))) => (Space::Shared, u64::MAX),
        (Space::Generic | Space::Private, Some(Symbol::Private(_))) => (Space::Private, u64::MAX),
        (_, Some(Symbol::Shared(_) | Symbol::Private(_))) => {
            return Err(invalid_ptx("the variable is in another state space"));
        }
        _ => (space, u64::MAX),
    };
    let is_strong = order.is_some() || matches!(direction, Direction::Update(_));
    let offset = *offset;
    let access =
        Access { direction, space, element, count, address_mask, offset, is_strong, is_incoherent };
    let targets = builder.targets(targets)?;

    // A sound read of a kernel argument is the same in every thread, so it is made once.
    if let (Direction::Load, Some(Symbol::Private(index))) = (direction, symbol)
        && let variable = &builder.kernel.privates[index]
        && variable.is_argument
        && (offset as usize).saturating_add(access.size()) <= variable.size
        && (variable.start + offset as usize).is_multiple_of(access.size())
    {
        let starts = (variable.start + offset as usize..).step_by(element.bytes());
        for (target, start) in targets.into_iter().zip(starts) {
            let value = builder.constant(Constant::Argument(start, element));
            builder.copy(target, value);
        }
        return Ok(());
    }

    let sources = [vec![builder.source(base)?], builder.sources(values)?].concat();
    if matches!(order, Some("release" | "acq_rel")) {
        builder.fence(spans_device);
    }
    builder.emit(Action::Access(access), &targets, &sources);
    if matches!(order, Some("acquire" | "acq_rel")) {
        builder.fence(spans_device);
    }
    Ok(())
}

fn update(source: &mut Source, ty: Type, values: &[Operand]) -> Result<Direction> {
    require!(
        ty.kind != Kind::Float,
        InvalidPtx,
        "float atomics are refused, because their result depends on the order of the threads"
    );
    let names = ["add", "min", "max", "and", "or", "xor", "inc", "dec", "exch", "cas"];
    let name = source.modifiers.require(&names)?;
    require!(
        values.len() == 1 + usize::from(name == "cas"),
        InvalidPtx,
        "wrong number of operands"
    );
    Ok(Direction::Update(match name {
        "add" => |_, old, a, _| old.wrapping_add(a),
        "min" => |ty, old, a, _| if ty.rank(a) < ty.rank(old) { a } else { old },
        "max" => |ty, old, a, _| if ty.rank(a) > ty.rank(old) { a } else { old },
        "and" => |_, old, a, _| old & a,
        "or" => |_, old, a, _| old | a,
        "xor" => |_, old, a, _| old ^ a,
        "inc" => |ty, old, a, _| if ty.rank(old) >= ty.rank(a) { 0 } else { old + 1 },
        "dec" => |ty, old, a, _| if old == 0 || ty.rank(old) > ty.rank(a) { a } else { old - 1 },
        "exch" => |_, _, a, _| a,
        _ => |ty, old, a, b| if ty.rank(old) == ty.rank(a) { b } else { old },
    }))
}
