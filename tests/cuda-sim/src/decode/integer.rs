//! Integer, bit and predicate arithmetic. One closure serves every width, because only the low
//! bits of a register count.

use super::{Builder, Source, not_implemented};
use crate::fault::{Result, require};
use crate::ptx::{Kind, Type};

pub fn arithmetic(builder: &mut Builder, source: &mut Source, ty: Type) -> Result {
    let sets_carry = source.modifiers.take("cc");
    if sets_carry || matches!(source.opcode, "addc" | "subc" | "madc") {
        return with_carry(builder, source, ty, sets_carry);
    }
    let Source { opcode, ref mut modifiers, operands } = *source;
    let bits = u64::from(ty.bits);
    let low = move |a: u64| a & ty.mask();
    let amount = |a: u64| u64::from(a as u32);
    let wide = move |a, b| ty.extend(a).wrapping_mul(ty.extend(b));
    match opcode {
        "add" => builder.map(operands, |[a, b]| a.wrapping_add(b)),
        "sub" => builder.map(operands, |[a, b]| a.wrapping_sub(b)),
        "mul" | "mad" => match (opcode, modifiers.require(&["lo", "hi", "wide"])?) {
            ("mul", "hi") => builder.map(operands, move |[a, b]| high_product(ty, a, b)),
            // Nearly all index arithmetic is of this kind, for which the host has a vector multiply.
            (_, part) if ty.bits == 32 && (part == "lo" || part == "wide" && ty.sign() == 0) => {
                let product = |a: u64, b: u64| u64::from(a as u32) * u64::from(b as u32);
                match opcode {
                    "mul" => builder.map(operands, move |[a, b]| product(a, b)),
                    _ => builder.map(operands, move |[a, b, c]| product(a, b).wrapping_add(c)),
                }
            }
            ("mul", _) => builder.map(operands, move |[a, b]| wide(a, b)),
            (_, "hi") => {
                builder.map(operands, move |[a, b, c]| high_product(ty, a, b).wrapping_add(c))
            }
            _ => builder.map(operands, move |[a, b, c]| wide(a, b).wrapping_add(c)),
        },
        "div" => builder.map(operands, move |[a, b]| divide(ty, a, b).0),
        "rem" => builder.map(operands, move |[a, b]| divide(ty, a, b).1),
        "min" => builder.map(operands, move |[a, b]| if ty.rank(a) < ty.rank(b) { a } else { b }),
        "max" => builder.map(operands, move |[a, b]| if ty.rank(a) > ty.rank(b) { a } else { b }),
        "abs" => builder.map(operands, move |[a]| (ty.extend(a) as i64).unsigned_abs()),
        "neg" => builder.map(operands, |[a]| a.wrapping_neg()),
        "and" => builder.map(operands, |[a, b]| a & b),
        "or" => builder.map(operands, |[a, b]| a | b),
        "xor" => builder.map(operands, |[a, b]| a ^ b),
        "not" => builder.map(operands, |[a]| !a),
        "cnot" => builder.map(operands, move |[a]| u64::from(low(a) == 0)),
        "shl" => {
            builder.map(operands, move |[a, n]| if amount(n) < 64 { a << amount(n) } else { 0 })
        }
        "shr" => builder.map(operands, move |[a, n]| shift_right(ty, a, amount(n))),
        "shf" => {
            let is_left = modifiers.require(&["l", "r"])? == "l";
            let wraps = modifiers.require(&["wrap", "clamp"])? == "wrap";
            builder.map(operands, move |[a, b, n]| {
                let (both, n) = (b << 32 | low(a), if wraps { n & 31 } else { amount(n).min(32) });
                if is_left { both << n >> 32 } else { both >> n }
            })
        }
        "popc" => builder.map(operands, move |[a]| low(a).count_ones().into()),
        "clz" => builder.map(operands, move |[a]| u64::from(low(a).leading_zeros()) + bits - 64),
        "brev" => builder.map(operands, move |[a]| a.reverse_bits() >> (64 - bits)),
        "bfind" => {
            let counts_down = modifiers.take("shiftamt");
            builder.map(operands, move |[a]| {
                let found = low(if a & ty.sign() == 0 { a } else { !a }).checked_ilog2();
                let found = found.map(|bit| if counts_down { ty.bits - 1 - bit } else { bit });
                found.unwrap_or(u32::MAX).into()
            })
        }
        "bfe" => builder.map(operands, move |[a, start, len]| {
            let (shifted, len) = (shift_right(ty, a, start & 0xff), (len & 0xff).min(64) as u32);
            if len == 0 { 0 } else { Type { bits: len, ..ty }.extend(shifted) }
        }),
        "bfi" => builder.map(operands, |[field, base, start, len]| {
            let (start, len) = (start as u32 & 0xff, len as u32 & 0xff);
            let mask = (!u64::MAX.unbounded_shl(len)).unbounded_shl(start);
            base & !mask | field.unbounded_shl(start) & mask
        }),
        "prmt" => builder.map(operands, move |[a, b, selectors]| {
            (0..4).fold(0, |result, place| {
                let selector = selectors >> (4 * place);
                let byte = (b << 32 | low(a)) >> (8 * (selector & 7)) & 0xff;
                let byte = if selector & 8 == 0 { byte } else { (byte >> 7) * 0xff };
                result | byte << (8 * place)
            })
        }),
        _ => Err(not_implemented()),
    }
}

#[inline(always)]
fn shift_right(ty: Type, a: u64, amount: u64) -> u64 {
    // Complementing a negative number on both sides of a logical shift makes it arithmetic.
    let fill = if a & ty.sign() == 0 { 0 } else { u64::MAX };
    fill ^ if amount < 64 { (ty.extend(a) ^ fill) >> amount } else { 0 }
}

#[inline(always)]
fn high_product(ty: Type, a: u64, b: u64) -> u64 {
    if ty.bits < 64 {
        ty.extend(a).wrapping_mul(ty.extend(b)) >> ty.bits
    } else {
        (ty.integer(a).wrapping_mul(ty.integer(b)) >> 64) as u64
    }
}

/// The quotient and the remainder. Those of a division by zero are unspecified.
#[inline(always)]
fn divide(ty: Type, a: u64, b: u64) -> (u64, u64) {
    let (a, b) = (ty.extend(a), ty.extend(b));
    if b == 0 {
        (u64::MAX, u64::MAX)
    } else if ty.kind == Kind::Signed {
        ((a as i64).wrapping_div(b as i64) as u64, (a as i64).wrapping_rem(b as i64) as u64)
    } else {
        (a / b, a % b)
    }
}

fn with_carry(builder: &mut Builder, source: &mut Source, ty: Type, sets_carry: bool) -> Result {
    require!(ty.bits >= 32, InvalidPtx, "only 32- and 64-bit integers carry");
    let (target, [a, b]) = match source.opcode {
        "add" | "addc" | "sub" | "subc" => builder.resolve(source.operands)?,
        "mad" | "madc" => {
            let (target, [a, b, c]) = builder.resolve(source.operands)?;
            let product = builder.temporary();
            let is_high = source.modifiers.require(&["lo", "hi"])? == "hi";
            builder.compute(product, [a, b], move |[a, b]| {
                if is_high { high_product(ty, a, b) } else { a.wrapping_mul(b) }
            });
            (target, [product, c])
        }
        _ => return Err(not_implemented()),
    };
    let subtracts = source.opcode.starts_with("sub");
    let total = move |[a, b, carry]: [u64; 3]| {
        let (a, b) = (i128::from(a & ty.mask()), i128::from(b & ty.mask()) + i128::from(carry & 1));
        if subtracts { a - b } else { a + b }
    };
    let carry = if source.opcode.ends_with('c') { builder.carry } else { builder.number(0) };
    // The target may be a source too, so it is written last.
    let result = builder.temporary();
    builder.compute(result, [a, b, carry], move |terms| total(terms) as u64);
    if sets_carry {
        builder
            .compute(builder.carry, [a, b, carry], move |terms| (total(terms) >> ty.bits) as u64);
    }
    builder.copy(target, result);
    Ok(())
}
