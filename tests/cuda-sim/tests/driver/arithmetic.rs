//! Every arithmetic instruction against Rust's own typed arithmetic, or the manual's definition.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::gpu::Gpu;

/// Every pair of awkward values with a random third, and then random triples.
fn operands() -> Vec<[u64; 3]> {
    let mut awkward = vec![0, 1, 2, 7, 31, 32, 33, 63, 64, 255, 256, (1 << 24) + 1, (1 << 53) + 1];
    awkward.extend([15, 16, 31, 32, 63].iter().flat_map(|bit| [1 << bit, (1 << bit) - 1]));
    awkward.extend([u64::MAX, u64::MAX - 6]);
    for value in [0.1, 0.5, 1.5, 2.5, 3e9, 1e19, 1e-42, 1e-300, 1e300, f64::INFINITY, f64::NAN] {
        awkward.extend([value, -value].map(f64::to_bits));
        awkward.extend([value, -value].map(|value| u64::from((value as f32).to_bits())));
    }
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let pairs = awkward.iter().flat_map(|&a| awkward.iter().map(move |&b| (a, b)));
    let mut operands: Vec<_> = pairs.map(|(a, b)| [a, b, random.random()]).collect();
    operands.extend((0..500).map(|_| random.random::<[u64; 3]>()));
    operands
}

/// A value in the low bits of a register.
trait Bits: Copy + std::fmt::Debug {
    fn read(register: u64) -> Self;
    fn same(self, other: Self) -> bool;
}

macro_rules! bits {
    ($($integer:ty)*; $($float:ty)*) => {
        $(impl Bits for $integer {
            fn read(register: u64) -> Self { register as _ }
            fn same(self, other: Self) -> bool { self == other }
        })*
        $(impl Bits for $float {
            fn read(register: u64) -> Self { Self::from_bits(register as _) }
            fn same(self, other: Self) -> bool {
                self.to_bits() == other.to_bits() || self.is_nan() && other.is_nan()
            }
        })*
    };
}
bits!(u8 i8 u16 i16 u32 i32 u64 i64; f32 f64);

/// Runs `code`, which computes `d` from `a`, `b` and `c`, and returns the four for each thread.
/// Blocks of 34 threads make full warps and nearly empty ones.
fn evaluate(code: &str) -> Vec<([u64; 3], u64)> {
    let mut operands = operands();
    operands.resize(operands.len().next_multiple_of(34), [1; 3]);
    let words = operands.iter().flat_map(|&[a, b, c]| [a, b, c, 0]);
    let words: Vec<u32> = words.flat_map(|word| [word as u32, (word >> 32) as u32]).collect();
    let gpu = Gpu::new();
    let data = gpu.upload(&words);
    let body = format!(
        ".reg .b64 a, b, c, d; mad.wide.u32 %own, %index, 32, %data;
        ld.v2.b64 {{a, b}}, [%own]; ld.b64 c, [%own+16]; {code}; st.b64 [%own+24], d;"
    );
    gpu.kernel(&body).launch(operands.len() as u32 / 34, 34, data.0).unwrap();
    let words = data.read(words.len()).unwrap();
    let results = words.chunks(8).map(|row| u64::from(row[6]) | u64::from(row[7]) << 32);
    operands.into_iter().zip(results).collect()
}

/// Checks `code` wherever the oracle has an answer.
#[track_caller]
#[inline(never)]
fn agrees_where<T: Bits, R: Bits>(code: &str, oracle: &dyn Fn(T, T, T) -> Option<R>) {
    for (operands, result) in evaluate(code) {
        let ([a, b, c], found) = (operands.map(T::read), R::read(result));
        let wanted = oracle(a, b, c).unwrap_or(found);
        assert!(found.same(wanted), "{code} of {a:?}, {b:?}, {c:?} is {found:?}, not {wanted:?}");
    }
}

#[track_caller]
fn agrees<T: Bits, R: Bits>(code: &str, oracle: impl Fn(T, T, T) -> R) {
    agrees_where(code, &|a, b, c| Some(oracle(a, b, c)));
}

#[track_caller]
fn unary<T: Bits, R: Bits>(mnemonic: &str, oracle: impl Fn(T) -> R) {
    agrees(&format!("{mnemonic} d, a"), |a, _, _| oracle(a));
}

#[track_caller]
fn binary<T: Bits, R: Bits>(mnemonic: &str, oracle: impl Fn(T, T) -> R) {
    agrees(&format!("{mnemonic} d, a, b"), |a, b, _| oracle(a, b));
}

#[track_caller]
fn relation<T: Bits>(name: &str, ty: &str, oracle: impl Fn(T, T) -> bool) {
    let code = format!("setp.{name}.{ty} %p0, a, b; selp.b32 d, 1, 0, %p0");
    agrees(&code, |a, b, _| u32::from(oracle(a, b)));
}

macro_rules! for_types {
    ($alias:ident $name:ident in $($ty:ty = $text:literal),* => $body:block) => {$({
        type $alias = $ty;
        let $name = $text;
        $body
    })*};
}

#[test]
fn integer_arithmetic_matches_rust() {
    for_types!(T ty in u16 = "u16", i16 = "s16", u32 = "u32", i32 = "s32", u64 = "u64", i64 = "s64" => {
        binary(&format!("add.{ty}"), T::wrapping_add);
        binary(&format!("sub.{ty}"), T::wrapping_sub);
        binary(&format!("mul.lo.{ty}"), T::wrapping_mul);
        binary(&format!("mul.hi.{ty}"), |a: T, b| ((a as i128).wrapping_mul(b as i128) >> T::BITS) as T);
        agrees(&format!("mad.lo.{ty} d, a, b, c"), |a: T, b, c| a.wrapping_mul(b).wrapping_add(c));
        agrees_where(&format!("div.{ty} d, a, b"), &|a: T, b, _| a.checked_div(b));
        agrees_where(&format!("rem.{ty} d, a, b"), &|a: T, b, _| a.checked_rem(b));
        binary(&format!("min.{ty}"), T::min);
        binary(&format!("max.{ty}"), T::max);
        binary(&format!("shr.{ty}"), |a: u64, n| (a as T).unbounded_shr(n as u32));
        binary(&format!("shl.b{}", T::BITS), |a: u64, n| (a as T).unbounded_shl(n as u32));
        relation("eq", ty, |a: T, b| a == b);
        relation("ne", ty, |a: T, b| a != b);
        relation("lt", ty, |a: T, b| a < b);
        relation("le", ty, |a: T, b| a <= b);
        relation("gt", ty, |a: T, b| a > b);
        relation("ge", ty, |a: T, b| a >= b);
    });
    binary("mul.wide.s32", |a: i32, b| i64::from(a) * i64::from(b));
    binary("mul.wide.u16", |a: u16, b| u32::from(a) * u32::from(b));
    unary("abs.s32", i32::wrapping_abs);
    unary("neg.s64", i64::wrapping_neg);
}

#[test]
fn carries_chain_into_wide_arithmetic() {
    let wide = |high: u64, low: u64| u128::from(high) << 64 | u128::from(low);
    agrees("add.cc.u64 a, a, b; addc.u64 d, c, 5", |a, b, c| {
        (wide(c, a).wrapping_add(wide(5, b)) >> 64) as u64
    });
    agrees("sub.cc.s64 a, a, b; subc.cc.s64 d, c, 5", |a, b, c| {
        (wide(c, a).wrapping_sub(wide(5, b)) >> 64) as u64
    });
    agrees("mad.lo.cc.u32 d, a, b, c; madc.hi.u32 d, a, b, 0", |a: u32, b, c| {
        ((u64::from(a) * u64::from(b) + u64::from(c)) >> 32) as u32
    });
}

#[test]
fn bit_operations_match_their_definitions() {
    for_types!(T ty in u32 = "b32", u64 = "b64" => {
        binary(&format!("and.{ty}"), |a: T, b| a & b);
        binary(&format!("or.{ty}"), |a: T, b| a | b);
        binary(&format!("xor.{ty}"), |a: T, b| a ^ b);
        unary(&format!("not.{ty}"), |a: T| !a);
        unary(&format!("popc.{ty}"), T::count_ones);
        unary(&format!("clz.{ty}"), T::leading_zeros);
        unary(&format!("brev.{ty}"), T::reverse_bits);
    });
    unary("bfind.u32", |a: u32| 31_u32.wrapping_sub(a.leading_zeros()));
    agrees("shf.l.wrap.b32 d, a, a, b", |a: u32, n, _| a.rotate_left(n));
    agrees("shf.r.clamp.b32 d, a, c, b", |a: u32, n, c| {
        if n >= 32 { c } else { a >> n | c.unbounded_shl(32 - n) }
    });
    agrees("prmt.b32 d, a, b, 0x0123", |a: u32, _, _| a.swap_bytes());
    agrees("prmt.b32 d, a, b, 0xccc4", |_, b: u32, _| i32::from(b as i8));
    agrees("bfe.u32 d, c, a, b", |start: u32, len, c| {
        let places = (0..32).filter(|i| *i < len % 256 && start % 256 + i < 32);
        places.map(|i| (c >> (start % 256 + i) & 1) << i).sum::<u32>()
    });
    agrees("bfe.s64 d, c, a, b", |start: u64, len, c| {
        let bit = |i: u64| c >> (start % 256 + i.min(len % 256 - 1)).min(63) & 1;
        if len % 256 == 0 { 0 } else { (0..64).map(|i| bit(i) << i).sum::<u64>() }
    });
    agrees("bfi.b32 d, c, 0x55555555, a, b", |start: u32, len, c| {
        let field = start % 256..start % 256 + len % 256;
        let bit = |i| if field.contains(&i) { c >> (i - field.start) } else { 0x5555_5555 >> i };
        (0..32).map(|i| (bit(i) & 1) << i).sum::<u32>()
    });
    agrees("mov.b64 {%r0, %r1}, a; mov.b64 d, {%r1, %r0}", |a: u64, _, _| a.rotate_left(32));
    agrees("mov.b64 {%h0, %h1, _, %h3}, a; mov.b64 d, {%h3, %h0, %h1, 0}", |a: u64, _, _| {
        a >> 48 | (a & 0xffff_ffff) << 16
    });
}

#[test]
fn predicates_combine() {
    let code = "setp.lt.u32 %p0, c, a; setp.lo.and.u32 %p1|%p2, a, b, !%p0;
        selp.b32 %r1, 1, 0, %p1; selp.b32 %r2, 2, 0, %p2; or.b32 d, %r1, %r2";
    agrees(code, |a: u32, b, c| [2, 1][usize::from(a < b)] * u32::from(c >= a));
    let code = "setp.lt.u32 %p0, a, b; mov.pred %p1, -1; xor.pred %p1, %p1, %p0; not.pred %p1, %p1;
        mov.b32 d, c; @%p1 mov.b32 d, a; @!%p0 add.u32 d, d, 1";
    agrees(code, |a: u32, b, c| if a < b { a } else { c.wrapping_add(1) });
    binary("set.gt.u32.f32", |a: f32, b| -i32::from(a > b));
}

#[test]
fn float_arithmetic_is_ieee_exact() {
    use std::cmp::Ordering::{Equal, Greater, Less};
    for_types!(T ty in f32 = "f32", f64 = "f64" => {
        binary(&format!("add.rn.{ty}"), |a: T, b| a + b);
        binary(&format!("sub.rn.{ty}"), |a: T, b| a - b);
        binary(&format!("mul.rn.{ty}"), |a: T, b| a * b);
        binary(&format!("div.rn.{ty}"), |a: T, b| a / b);
        agrees(&format!("fma.rn.{ty} d, a, b, c"), T::mul_add);
        unary(&format!("sqrt.rn.{ty}"), T::sqrt);
        unary(&format!("rcp.rn.{ty}"), |a: T| 1.0 / a);
        unary(&format!("abs.{ty}"), T::abs);
        unary(&format!("neg.{ty}"), |a: T| -a);
        binary(&format!("copysign.{ty}"), |a: T, b: T| b.copysign(a));
        let numbers = |a: T, b: T| [a, b].into_iter().filter(|value| !value.is_nan());
        binary(&format!("min.{ty}"), |a, b| numbers(a, b).min_by(T::total_cmp).unwrap_or(a));
        binary(&format!("max.{ty}"), |a, b| numbers(a, b).max_by(T::total_cmp).unwrap_or(a));
        for (name, orders) in [
            ("eq", &[Equal][..]), ("ne", &[Less, Greater]), ("lt", &[Less]),
            ("le", &[Less, Equal]), ("gt", &[Greater]), ("ge", &[Greater, Equal]),
        ] {
            relation(name, ty, |a: T, b| a.partial_cmp(&b).is_some_and(|o| orders.contains(&o)));
            relation(&format!("{name}u"), ty, |a: T, b| a.partial_cmp(&b).is_none_or(|o| orders.contains(&o)));
        }
        relation("num", ty, |a: T, b| a.partial_cmp(&b).is_some());
        relation("nan", ty, |a: T, b| a.partial_cmp(&b).is_none());
    });
}

#[test]
fn conversions_round_and_saturate() {
    for_types!(F float in f32 = "f32", f64 = "f64" => {
        let roundings = [F::round_ties_even, F::trunc, F::floor, F::ceil];
        for (name, round) in ["rni", "rzi", "rmi", "rpi"].into_iter().zip(roundings) {
            unary(&format!("cvt.{name}.{float}.{float}"), round);
            for_types!(T ty in i16 = "s16", u32 = "u32", i32 = "s32", u64 = "u64", i64 = "s64" => {
                let of_nan: T = if float == "f64" || T::BITS == 64 { 1 << (T::BITS - 1) } else { 0 };
                unary(&format!("cvt.{name}.{ty}.{float}"), |a: F| if a.is_nan() { of_nan } else { round(a) as T });
            });
        }
        for_types!(T ty in u32 = "u32", i32 = "s32", u64 = "u64", i64 = "s64" => {
            let down = |a: T| if a as F as i128 > a as i128 { (a as F).next_down() } else { a as F };
            let up = |a: T| if (a as F as i128) < a as i128 { (a as F).next_up() } else { a as F };
            unary(&format!("cvt.rn.{float}.{ty}"), |a: T| a as F);
            unary(&format!("cvt.rm.{float}.{ty}"), down);
            unary(&format!("cvt.rp.{float}.{ty}"), up);
            unary(&format!("cvt.rz.{float}.{ty}"), |a: T| if a > 0 { down(a) } else { up(a) });
        });
    });
    let down = |a: f64| if f64::from(a as f32) > a { (a as f32).next_down() } else { a as f32 };
    unary("cvt.rn.f32.f64", |a: f64| a as f32);
    unary("cvt.rm.f32.f64", down);
    unary("cvt.rp.f32.f64", |a: f64| -down(-a));
    unary("cvt.rz.f32.f64", |a: f64| down(a.abs()).copysign(a as f32));
    unary("cvt.f64.f32", |a: f32| f64::from(a));
    unary("cvt.sat.f32.f32", |a: f32| if a.is_nan() { 0.0 } else { a.clamp(0.0, 1.0).abs() });
    unary("cvt.s64.s8", |a: i8| i64::from(a));
    unary("cvt.u64.s32", |a: i32| a as u64);
    unary("cvt.s64.u16", |a: u16| i64::from(a));
    unary("cvt.sat.u8.s32", |a: i32| a.clamp(0, 255) as u8);
    unary("cvt.sat.s32.u64", |a: u64| i32::try_from(a).unwrap_or(i32::MAX));
}

#[test]
fn atomics_store_the_combined_value_and_return_the_old_one() {
    let atomic = |operation: &str, oracle: fn(u32, u32, u32) -> u32| {
        let operands = if operation.starts_with("cas") { "b, c" } else { "b" };
        let code = format!(
            "atom.{operation} %r0, [%own], {operands}; ld.b32 %r1, [%own]; mov.b64 d, {{%r0, %r1}}"
        );
        agrees(&code, |a: u32, b, c| u64::from(a) | u64::from(oracle(a, b, c)) << 32);
    };
    atomic("add.u32", |a, b, _| a.wrapping_add(b));
    atomic("min.s32", |a, b, _| (a as i32).min(b as i32) as u32);
    atomic("max.u32", |a, b, _| a.max(b));
    atomic("and.b32", |a, b, _| a & b);
    atomic("or.b32", |a, b, _| a | b);
    atomic("xor.b32", |a, b, _| a ^ b);
    atomic("exch.b32", |_, b, _| b);
    atomic("cas.b32", |a, b, c| if a == b { c } else { a });
    atomic("inc.u32", |a, b, _| if a < b { a + 1 } else { 0 });
    atomic("dec.u32", |a, b, _| a.checked_sub(1).map_or(b, |less| less.min(b)));
    agrees("red.global.add.u64 [%own], b; ld.b64 d, [%own]", |a: u64, b, _| a.wrapping_add(b));
}
