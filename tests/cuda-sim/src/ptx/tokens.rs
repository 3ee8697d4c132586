//! Splits PTX into words, strings and punctuation.

use crate::fault::{Fault, Result, invalid_ptx};

/// The tokens of a text with their lines, and a position among them.
pub struct Tokens<'a> {
    tokens: Vec<(&'a str, u32)>,
    position: usize,
}

fn is_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_$%.".contains(character)
}

impl<'a> Tokens<'a> {
    pub fn new(mut text: &'a str) -> Self {
        let (mut tokens, mut line) = (Vec::new(), 1);
        while let Some(first) = text.chars().next() {
            let through = |end: &str| {
                text[1..].find(end).map_or(text.len(), |position| 1 + position + end.len())
            };
            let (len, is_token) = match first {
                '/' if text.starts_with("//") => (through("\n"), false),
                '/' if text.starts_with("/*") => (through("*/"), false),
                '"' => (through("\""), true),
                _ if is_word(first) => (text.find(|c| !is_word(c)).unwrap_or(text.len()), true),
                _ => (first.len_utf8(), !first.is_whitespace()),
            };
            let (token, rest) = text.split_at(len);
            if is_token {
                tokens.push((token, line));
            }
            line += token.bytes().filter(|&byte| byte == b'\n').count() as u32;
            text = rest;
        }
        Self { tokens, position: 0 }
    }

    /// The next token; empty at the end.
    pub fn peek(&self) -> &'a str {
        self.tokens.get(self.position).map_or("", |token| token.0)
    }

    /// The line of the next token.
    pub fn line(&self) -> u32 {
        self.tokens.get(self.position).or(self.tokens.last()).map_or(1, |token| token.1)
    }

    pub fn unexpected(&self, wanted: &str) -> Fault {
        invalid_ptx(format!("line {}: expected {wanted}, found `{}`", self.line(), self.peek()))
    }

    /// Passes the next token if it is `token`.
    pub fn accept(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.position += usize::from(found);
        found
    }

    pub fn expect(&mut self, token: &str) -> Result {
        if self.accept(token) { Ok(()) } else { Err(self.unexpected(&format!("`{token}`"))) }
    }

    /// Passes the next token if `read` makes something of it.
    pub fn read<T>(&mut self, wanted: &str, read: impl FnOnce(&'a str) -> Option<T>) -> Result<T> {
        let value = read(self.peek()).ok_or_else(|| self.unexpected(wanted))?;
        self.position += 1;
        Ok(value)
    }

    pub fn word(&mut self) -> Result<&'a str> {
        self.read("a name", |token| token.starts_with(is_word).then_some(token))
    }

    pub fn at_number(&self) -> bool {
        self.peek().starts_with(|first: char| first == '-' || first.is_ascii_digit())
    }

    /// An integer in two's complement, or the bits of a `0f` or `0d` float.
    pub fn number(&mut self) -> Result<u64> {
        let is_negative = self.accept("-");
        let magnitude = self.read("an integer or a hexadecimal float", |token| {
            let token = token.trim_end_matches('U');
            let (digits, radix) = match token.split_at_checked(2) {
                Some(("0x" | "0X", digits)) => (digits, 16),
                Some(("0f" | "0F" | "0d" | "0D", digits)) if !is_negative => (digits, 16),
                Some(("0b" | "0B", digits)) => (digits, 2),
                _ => (token, if token.starts_with('0') { 8 } else { 10 }),
            };
            u64::from_str_radix(digits, radix).ok()
        })?;
        Ok(if is_negative { magnitude.wrapping_neg() } else { magnitude })
    }

    pub fn skip_line(&mut self) {
        let line = self.line();
        while !self.peek().is_empty() && self.line() == line {
            self.position += 1;
        }
    }

    pub fn skip_through(&mut self, end: &str) -> Result {
        while !self.accept(end) {
            self.read(end, |token| (!token.is_empty()).then_some(()))?;
        }
        Ok(())
    }

    /// Items between commas, through the token `end`.
    pub fn list<T>(&mut self, end: &str, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.accept(end) {
            if !items.is_empty() {
                self.expect(",")?;
            }
            items.push(item(self)?);
        }
        Ok(items)
    }
}
