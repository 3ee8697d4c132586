//! The syntax of PTX. What an instruction means is left to `decode`.

mod parser;
mod tokens;

pub use parser::parse;

/// A whole PTX file.
#[derive(Default)]
pub struct Module<'a> {
    pub variables: Vec<Variable<'a>>,
    pub functions: Vec<Function<'a>>,
}

/// An `.entry` or a `.func` with a body.
#[derive(Default)]
pub struct Function<'a> {
    pub name: &'a str,
    pub is_entry: bool,
    pub results: Vec<Variable<'a>>,
    pub parameters: Vec<Variable<'a>>,
    /// The product of `.maxntid`.
    pub most_threads: Option<u32>,
    /// `.reqntid`.
    pub required_block: Option<[u32; 3]>,
    pub body: Vec<Statement<'a>>,
}

/// A declaration in any state space, registers included.
pub struct Variable<'a> {
    pub name: &'a str,
    /// The state space without its dot.
    pub space: &'a str,
    pub element: Type,
    pub align: usize,
    /// Elements; 0 for `name[]`.
    pub len: usize,
    /// The `n` of `%r<n>`.
    pub numbered: Option<u32>,
    pub initial: Vec<Initial<'a>>,
}

impl Variable<'_> {
    pub fn size(&self) -> usize {
        self.len * self.element.bytes()
    }
}

/// One element of an initialiser: `(address of symbol + number) >> shift`.
pub struct Initial<'a> {
    pub symbol: Option<&'a str>,
    pub number: u64,
    pub shift: u32,
}

pub enum Statement<'a> {
    Declare(Variable<'a>),
    Label(&'a str),
    BranchTargets(&'a str, Vec<&'a str>),
    Scope(Vec<Statement<'a>>),
    Instruction(Instruction<'a>),
}

pub struct Instruction<'a> {
    pub line: u32,
    pub guard: Option<Operand<'a>>,
    /// The opcode with its modifiers, such as `ld.global.u32`.
    pub mnemonic: &'a str,
    pub operands: Vec<Operand<'a>>,
}

#[derive(Debug)]
pub enum Operand<'a> {
    Name(&'a str),
    /// `!p`
    Not(&'a str),
    /// An integer, or the bits of a float.
    Number(u64),
    /// `[base+offset]`
    Address(Box<Operand<'a>>, u64),
    /// `{a, b}`, `(a, b)` or `a|b`
    List(Vec<Operand<'a>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Bits,
    Unsigned,
    Signed,
    Float,
    Predicate,
}

/// A fundamental type. A register holds its value in the low bits; the others are arbitrary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Type {
    pub kind: Kind,
    pub bits: u32,
}

impl Type {
    /// The type that a modifier such as `u32` names.
    pub fn named(name: &str) -> Option<Self> {
        let (kind, bits) = match name.split_at_checked(1)? {
            ("p", "red") => (Kind::Predicate, "1"),
            ("f", bits @ ("32" | "64")) => (Kind::Float, bits),
            ("b", bits @ ("8" | "16" | "32" | "64")) => (Kind::Bits, bits),
            ("u", bits @ ("8" | "16" | "32" | "64")) => (Kind::Unsigned, bits),
            ("s", bits @ ("8" | "16" | "32" | "64")) => (Kind::Signed, bits),
            _ => return None,
        };
        Some(Self { kind, bits: bits.parse().ok()? })
    }

    pub fn bytes(self) -> usize {
        self.bits.div_ceil(8) as usize
    }

    /// Ones in the bits that hold a value.
    #[inline(always)]
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits)
    }

    /// The sign bit of a signed integer, and otherwise 0.
    #[inline(always)]
    pub fn sign(self) -> u64 {
        u64::from(self.kind == Kind::Signed) << (self.bits - 1)
    }

    /// The value in a register, sign- or zero-extended to 64 bits.
    #[inline(always)]
    pub fn extend(self, register: u64) -> u64 {
        self.rank(register).wrapping_sub(self.sign())
    }

    /// A number that orders integers of this type when compared as unsigned.
    #[inline(always)]
    pub fn rank(self, register: u64) -> u64 {
        (register & self.mask()) ^ self.sign()
    }

    /// The integer in a register.
    #[inline(always)]
    pub fn integer(self, register: u64) -> i128 {
        i128::from(self.rank(register)) - i128::from(self.sign())
    }

    /// The nearest integer of this type.
    #[inline(always)]
    pub fn saturate(self, value: i128) -> u64 {
        value.clamp(-i128::from(self.sign()), i128::from(self.mask() - self.sign())) as u64
    }
}
