//! IEEE arithmetic, rounded to nearest.
//!
//! `.rn` is required: without it the assembler may fuse or approximate, and the bits of the result
//! are no longer those of the CPU.

use super::{Builder, Source, not_implemented};
use crate::fault::Result;

macro_rules! arithmetic {
    ($name:ident, $float:ty, $bits:ty) => {
        pub fn $name(builder: &mut Builder, source: &mut Source) -> Result {
            let Source { opcode, ref mut modifiers, operands } = *source;
            let get = |register: u64| <$float>::from_bits(register as $bits);
            let put = |value: $float| u64::from(value.to_bits());
            if matches!(opcode, "add" | "sub" | "mul" | "div" | "fma" | "mad" | "sqrt" | "rcp") {
                modifiers.require(&["rn"])?;
            }
            match opcode {
                "add" => builder.map(operands, move |[a, b]| put(get(a) + get(b))),
                "sub" => builder.map(operands, move |[a, b]| put(get(a) - get(b))),
                "mul" => builder.map(operands, move |[a, b]| put(get(a) * get(b))),
                "div" => builder.map(operands, move |[a, b]| put(get(a) / get(b))),
                "fma" | "mad" => {
                    builder.map(operands, move |[a, b, c]| put(get(a).mul_add(get(b), get(c))))
                }
                "sqrt" => builder.map(operands, move |[a]| put(get(a).sqrt())),
                "rcp" => builder.map(operands, move |[a]| put(get(a).recip())),
                "abs" => builder.map(operands, move |[a]| put(get(a).abs())),
                "neg" => builder.map(operands, move |[a]| put(-get(a))),
                "copysign" => builder.map(operands, move |[a, b]| put(get(b).copysign(get(a)))),
                // A NaN loses to a number, and -0 is less than +0.
                "min" => builder.map(operands, move |[a, b]| {
                    if get(a) == get(b) { a | b } else { put(get(a).min(get(b))) }
                }),
                "max" => builder.map(operands, move |[a, b]| {
                    if get(a) == get(b) { a & b } else { put(get(a).max(get(b))) }
                }),
                "testp" => {
                    let test: fn($float) -> bool = match modifiers.require(&[
                        "finite",
                        "infinite",
                        "number",
                        "notanumber",
                        "subnormal",
                    ])? {
                        "finite" => <$float>::is_finite,
                        "infinite" => <$float>::is_infinite,
                        "number" => |value| !value.is_nan(),
                        "notanumber" => <$float>::is_nan,
                        _ => <$float>::is_subnormal,
                    };
                    builder.map(operands, move |[a]| test(get(a)).into())
                }
                _ => Err(not_implemented()),
            }
        }
    };
}

arithmetic!(single, f32, u32);
arithmetic!(double, f64, u64);

/// The float of `bits` bits in a register. Widening is exact.
#[inline(always)]
pub fn widen(bits: u32, register: u64) -> f64 {
    if bits == 32 { f32::from_bits(register as u32).into() } else { f64::from_bits(register) }
}
