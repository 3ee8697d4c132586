//! `mov` and `cvt`.

use std::cmp::Ordering;

use super::float::widen;
use super::{Builder, Source};
use crate::fault::{Result, require};
use crate::machine::registers::Slot;
use crate::program::Action;
use crate::ptx::{Kind, Type};

impl Builder<'_> {
    pub fn copy(&mut self, target: Slot, source: Slot) {
        self.emit(Action::Copy, &[target], &[source]);
    }
}

/// `mov`, which also packs and unpacks vectors.
pub fn copy(builder: &mut Builder, source: &mut Source) -> Result {
    let ty = source.modifiers.take_type()?;
    let [to, from] = source.exactly()?;
    let (targets, sources) = (builder.targets(to.items())?, builder.sources(from.items())?);
    let parts = (targets.len() * sources.len()) as u32;
    let fits = matches!((targets.len(), sources.len()), (1, 1 | 2 | 4) | (2 | 4, 1));
    require!(fits && parts <= ty.bits, InvalidPtx, "these vectors cannot be moved");
    let (bits, mask) = (ty.bits / parts, Type { bits: ty.bits / parts, ..ty }.mask());
    match (&targets[..], &sources[..]) {
        (&[target], &[source]) => builder.copy(target, source),
        (&[target], &[a, b]) => builder.compute(target, [a, b], move |[a, b]| a & mask | b << bits),
        (&[target], &[a, b, c, d]) => builder.compute(target, [a, b, c, d], move |parts| {
            parts.iter().rev().fold(0, |whole, part| whole << bits | part & mask)
        }),
        _ => {
            for (place, &target) in (0..).zip(&targets) {
                builder.compute(target, [sources[0]], move |[whole]| whole >> (place * bits));
            }
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Rounding {
    Nearest,
    Zero,
    Down,
    Up,
}

impl Rounding {
    fn take(source: &mut Source, names: [&str; 4]) -> Result<Self> {
        Ok(match &source.modifiers.require(&names)?[..2] {
            "rn" => Self::Nearest,
            "rz" => Self::Zero,
            "rm" => Self::Down,
            _ => Self::Up,
        })
    }

    #[inline(always)]
    fn to_integer(self, value: f64) -> f64 {
        match self {
            Self::Nearest => value.round_ties_even(),
            Self::Zero => value.trunc(),
            Self::Down => value.floor(),
            Self::Up => value.ceil(),
        }
    }

    /// Corrects the nearest float, which is on the side `error` of the exact value. Adding one to
    /// a float's bits moves it away from zero.
    fn correct(self, bits: u32, nearest: u64, error: Option<Ordering>) -> u64 {
        let is_negative = widen(bits, nearest).is_sign_negative();
        let outwards = if is_negative { Ordering::Less } else { Ordering::Greater };
        let wanted = match self {
            Self::Nearest => return nearest,
            Self::Zero => outwards.reverse(),
            Self::Down => Ordering::Less,
            Self::Up => Ordering::Greater,
        };
        match error {
            Some(error) if error == wanted.reverse() && wanted == outwards => nearest + 1,
            Some(error) if error == wanted.reverse() => nearest - 1,
            _ => nearest,
        }
    }
}

/// The nearest float of `bits` bits.
#[inline(always)]
fn narrow(bits: u32, value: f64) -> u64 {
    if bits == 32 { (value as f32).to_bits().into() } else { value.to_bits() }
}

pub fn convert(builder: &mut Builder, source: &mut Source) -> Result {
    const TO_FLOAT: [&str; 4] = ["rn", "rz", "rm", "rp"];
    const TO_INTEGER: [&str; 4] = ["rni", "rzi", "rmi", "rpi"];
    let (to, from) = (source.modifiers.take_type()?, source.modifiers.take_type()?);
    let saturates = source.modifiers.take("sat");
    let (target, a) = builder.resolve(source.operands)?;
    match (to.kind == Kind::Float, from.kind == Kind::Float) {
        (false, false) if saturates => {
            builder.compute(target, a, move |[a]| to.saturate(from.integer(a)))
        }
        (false, false) => builder.compute(target, a, move |[a]| to.extend(from.extend(a))),
        (false, true) => {
            let rounding = Rounding::take(source, TO_INTEGER)?;
            // Unlike Rust's `as`, a NaN gives 0 only when neither type has 64 bits.
            let of_nan = to.extend(u64::from(from.bits == 64 || to.bits == 64) << (to.bits - 1));
            builder.compute(target, a, move |[a]| {
                let value = rounding.to_integer(widen(from.bits, a));
                if value.is_nan() { of_nan } else { to.saturate(value as i128) }
            });
        }
        (true, false) => {
            let rounding = Rounding::take(source, TO_FLOAT)?;
            builder.compute(target, a, move |[a]| {
                let exact = from.integer(a);
                let nearest = match to.bits {
                    32 => (exact as f32).to_bits().into(),
                    _ => (exact as f64).to_bits(),
                };
                let error = (widen(to.bits, nearest) as i128).cmp(&exact);
                rounding.correct(to.bits, nearest, Some(error))
            });
        }
        (true, true) if to.bits < from.bits => match Rounding::take(source, TO_FLOAT)? {
            Rounding::Nearest => builder.compute(target, a, |[a]| narrow(32, widen(64, a))),
            rounding => builder.compute(target, a, move |[a]| {
                let nearest = narrow(32, widen(64, a));
                rounding.correct(32, nearest, widen(32, nearest).partial_cmp(&widen(64, a)))
            }),
        },
        (true, true) if to.bits > from.bits => {
            builder.compute(target, a, |[a]| narrow(64, widen(32, a)))
        }
        (true, true) => match Rounding::take(source, TO_INTEGER) {
            Ok(rounding) => builder.compute(target, a, move |[a]| {
                narrow(to.bits, rounding.to_integer(widen(to.bits, a)))
            }),
            Err(_) => builder.copy(target, a[0]),
        },
    }
    if saturates && to.kind == Kind::Float {
        builder.compute(target, [target], move |[a]| {
            let value = widen(to.bits, a);
            narrow(to.bits, if value > 0.0 { value.min(1.0) } else { 0.0 })
        });
    }
    Ok(())
}
