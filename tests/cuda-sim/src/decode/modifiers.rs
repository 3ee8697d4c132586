//! The dotted suffixes of an opcode. Each must be taken by the code that honours it.

use crate::fault::{Result, invalid_ptx};
use crate::ptx::Type;

pub struct Modifiers<'a>(Vec<&'a str>);

impl<'a> Modifiers<'a> {
    /// Splits a mnemonic into its opcode and the rest.
    pub fn split(mnemonic: &'a str) -> (&'a str, Self) {
        let mut parts = mnemonic.split('.');
        (parts.next().unwrap_or_default(), Self(parts.collect()))
    }

    pub fn take(&mut self, name: &str) -> bool {
        self.take_any(&[name]).is_some()
    }

    pub fn take_any(&mut self, names: &[&str]) -> Option<&'a str> {
        let position = self.0.iter().position(|modifier| names.contains(modifier))?;
        Some(self.0.remove(position))
    }

    /// Takes one of `names`, without which the instruction is not implemented.
    pub fn require(&mut self, names: &[&str]) -> Result<&'a str> {
        let missing = || invalid_ptx(format!("not implemented without .{}", names.join(" or .")));
        self.take_any(names).ok_or_else(missing)
    }

    /// Takes the first type.
    pub fn take_type(&mut self) -> Result<Type> {
        let mut types = self.0.iter().enumerate().filter_map(|(i, m)| Some((i, Type::named(m)?)));
        let (position, ty) = types.next().ok_or_else(|| invalid_ptx("type not implemented"))?;
        self.0.remove(position);
        Ok(ty)
    }

    pub fn finish(&self) -> Result {
        match self.0.first() {
            Some(name) => Err(invalid_ptx(format!("the modifier .{name} is not implemented"))),
            None => Ok(()),
        }
    }
}
