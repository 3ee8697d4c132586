//! Numbers as C, Python, MATLAB and Fortran print them.

use super::error::{ErrorKind, Fault, quoted};

/// The value of the whole of `token`, correctly rounded. It may be NaN or infinite.
pub(super) fn parse(token: &[u8]) -> Option<f64> {
    let (value, length) = fast_float2::parse_partial(token).ok()?;
    let (mantissa, rest) = token.split_at(length);
    let exponent = match rest {
        [] => return Some(value),
        [b'D' | b'd', exponent @ ..] => exponent,
        // Fortran drops the letter to make room for a third digit: 0.1234-100.
        [b'+' | b'-', b'1'..=b'9', _, _] if mantissa.contains(&b'.') => rest,
        _ => return None,
    };
    fast_float2::parse([mantissa, b"e", exponent].concat()).ok()
}

/// `value`, which [`parse`] made of `token`, or what is wrong with `token`.
pub(super) fn finite(value: Option<f64>, token: &[u8]) -> Result<f64, Fault> {
    match value {
        Some(value) if value.is_finite() => Ok(value),
        Some(_) => Err(Fault::new(
            ErrorKind::NotFinite,
            format!("{} is not finite; NaN and infinity cannot be solved for", quoted(token)),
        )),
        None if is_complex(token) => Err(Fault::complex()),
        None => Err(Fault::malformed(format!("{} is not a number", quoted(token)))),
    }
}

/// Whether `token` is like MATLAB's `1+2i` or NumPy's `(1+2j)`.
pub(super) fn is_complex(token: &[u8]) -> bool {
    let token = token.strip_prefix(b"(").unwrap_or(token);
    let token = token.strip_suffix(b")").unwrap_or(token);
    matches!(token, [b'0'..=b'9' | b'+' | b'-' | b'.', .., b'0'..=b'9' | b'.', b'i' | b'j'])
}

/// The value of `token` if it is a whole number and not negative, in any notation: MATLAB's `save`
/// and NumPy's `savetxt` print an index as `1.0e+00`. It saturates.
pub(super) fn whole(token: &[u8]) -> Option<u64> {
    parse(token).filter(|value| *value >= 0.0 && value.fract() == 0.0).map(|value| value as u64)
}
