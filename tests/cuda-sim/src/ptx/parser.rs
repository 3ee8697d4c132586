//! The grammar of PTX, by recursive descent.

use super::tokens::Tokens;
use super::{Function, Initial, Instruction, Module, Operand, Statement, Type, Variable};
use crate::fault::Result;

const SPACES: [&str; 6] = [".reg", ".param", ".local", ".shared", ".global", ".const"];

/// Parses a module. A directive that is not known here is an error.
pub fn parse(text: &str) -> Result<Module<'_>> {
    let tokens = &mut Tokens::new(text);
    let mut module = Module::default();
    tokens.expect(".version")?;
    tokens.word()?;
    tokens.expect(".target")?;
    tokens.word()?;
    while tokens.accept(",") {
        tokens.word()?;
    }
    tokens.expect(".address_size")?;
    tokens.expect("64")?;
    loop {
        match tokens.peek() {
            "" => return Ok(module),
            linkage @ (".visible" | ".extern" | ".weak") => tokens.expect(linkage)?,
            ".file" => tokens.skip_line(),
            ".section" => tokens.skip_through("}")?,
            ".pragma" => tokens.skip_through(";")?,
            ".entry" | ".func" => module.functions.extend(function(tokens)?),
            _ => {
                module.variables.push(variable(tokens)?);
                tokens.expect(";")?;
            }
        }
    }
}

/// A function, or `None` for a prototype.
fn function<'a>(tokens: &mut Tokens<'a>) -> Result<Option<Function<'a>>> {
    let mut function = Function { is_entry: tokens.word()? == ".entry", ..Function::default() };
    if tokens.accept("(") {
        function.results = tokens.list(")", variable)?;
    }
    function.name = tokens.word()?;
    if tokens.accept("(") {
        function.parameters = tokens.list(")", variable)?;
    }
    loop {
        if tokens.accept(";") {
            return Ok(None);
        } else if tokens.accept(".maxntid") {
            function.most_threads = Some(extents(tokens)?.iter().product());
        } else if tokens.accept(".reqntid") {
            function.required_block = Some(extents(tokens)?);
        } else if tokens.accept(".minnctapersm") || tokens.accept(".maxnreg") {
            tokens.number()?;
        } else if !tokens.accept(".noreturn") {
            tokens.expect("{")?;
            function.body = scope(tokens)?;
            return Ok(Some(function));
        }
    }
}

fn extents(tokens: &mut Tokens) -> Result<[u32; 3]> {
    let mut extents = [1; 3];
    for extent in &mut extents {
        *extent = tokens.number()? as u32;
        if !tokens.accept(",") {
            break;
        }
    }
    Ok(extents)
}

fn variable<'a>(tokens: &mut Tokens<'a>) -> Result<Variable<'a>> {
    let space = tokens.read("a declaration", |word| SPACES.contains(&word).then(|| &word[1..]))?;
    let align = if tokens.accept(".align") { Some(tokens.number()? as usize) } else { None };
    let element = tokens.read("a type", |word| Type::named(word.strip_prefix('.')?))?;
    // What follows `.ptr` describes the memory that is pointed at.
    if tokens.accept(".ptr") {
        tokens.accept(".global");
        if tokens.accept(".align") {
            tokens.number()?;
        }
    }
    let name = tokens.word()?;
    let align = align.unwrap_or(element.bytes());
    let mut variable =
        Variable { name, space, element, align, len: 1, numbered: None, initial: Vec::new() };
    if tokens.accept("<") {
        variable.numbered = Some(tokens.number()? as u32);
        tokens.expect(">")?;
    }
    while tokens.accept("[") {
        variable.len *= if tokens.at_number() { tokens.number()? as usize } else { 0 };
        tokens.expect("]")?;
    }
    if tokens.accept("=") {
        variable.initial =
            if tokens.accept("{") { tokens.list("}", initial)? } else { vec![initial(tokens)?] };
        variable.len = variable.len.max(variable.initial.len());
    }
    Ok(variable)
}

/// `7`, `name+8`, `generic(name)+8`, or one byte of those: `0xFF00(name)`.
fn initial<'a>(tokens: &mut Tokens<'a>) -> Result<Initial<'a>> {
    if tokens.at_number() {
        let number = tokens.number()?;
        if !tokens.accept("(") {
            return Ok(Initial { symbol: None, number, shift: 0 });
        }
        let whole = initial(tokens)?;
        tokens.expect(")")?;
        return Ok(Initial { shift: number.trailing_zeros() % 64, ..whole });
    }
    let mut symbol = tokens.word()?;
    if symbol == "generic" && tokens.accept("(") {
        symbol = tokens.word()?;
        tokens.expect(")")?;
    }
    Ok(Initial { symbol: Some(symbol), number: offset(tokens)?, shift: 0 })
}

fn offset(tokens: &mut Tokens) -> Result<u64> {
    if tokens.accept("+") || tokens.peek() == "-" { tokens.number() } else { Ok(0) }
}

/// The statements after a `{`, through its `}`.
fn scope<'a>(tokens: &mut Tokens<'a>) -> Result<Vec<Statement<'a>>> {
    let mut statements = Vec::new();
    while !tokens.accept("}") {
        match tokens.peek() {
            ".loc" => tokens.skip_line(),
            ".pragma" => tokens.skip_through(";")?,
            "{" => {
                tokens.expect("{")?;
                statements.push(Statement::Scope(scope(tokens)?));
            }
            word if word.starts_with('.') => {
                let first = variable(tokens)?;
                while tokens.accept(",") {
                    let name = tokens.word()?;
                    statements.push(Statement::Declare(Variable {
                        name,
                        initial: vec![],
                        ..first
                    }));
                }
                statements.push(Statement::Declare(first));
                tokens.expect(";")?;
            }
            _ => statements.push(label_or_instruction(tokens)?),
        }
    }
    Ok(statements)
}

fn label_or_instruction<'a>(tokens: &mut Tokens<'a>) -> Result<Statement<'a>> {
    let line = tokens.line();
    let guard = if tokens.accept("@") { Some(operand(tokens)?) } else { None };
    let word = tokens.word()?;
    Ok(if guard.is_some() || !tokens.accept(":") {
        let operands = tokens.list(";", operand)?;
        Statement::Instruction(Instruction { line, guard, mnemonic: word, operands })
    } else if tokens.accept(".branchtargets") {
        Statement::BranchTargets(word, tokens.list(";", Tokens::word)?)
    } else {
        Statement::Label(word)
    })
}

fn operand<'a>(tokens: &mut Tokens<'a>) -> Result<Operand<'a>> {
    Ok(if tokens.at_number() {
        Operand::Number(tokens.number()?)
    } else if tokens.accept("!") {
        Operand::Not(tokens.word()?)
    } else if tokens.accept("{") {
        Operand::List(tokens.list("}", operand)?)
    } else if tokens.accept("(") {
        Operand::List(tokens.list(")", operand)?)
    } else if tokens.accept("[") {
        let address = Operand::Address(Box::new(operand(tokens)?), offset(tokens)?);
        tokens.expect("]")?;
        address
    } else {
        let name = Operand::Name(tokens.word()?);
        if tokens.accept("|") { Operand::List(vec![name, operand(tokens)?]) } else { name }
    })
}
