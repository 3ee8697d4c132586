//! Branches, calls, barriers, fences and the instructions that a warp runs together.

use super::builder::Symbol;
use super::{Builder, Source};
use crate::fault::{Result, invalid_ptx, require};
use crate::program::{Action, Collective, Poll, Shuffle};
use crate::ptx::Operand::{List, Name, Number};

impl Builder<'_> {
    pub fn fence(&mut self, spans_device: bool) {
        self.kernel.has_fence = true;
        self.emit(Action::Fence { spans_device }, &[], &[]);
    }
}

/// `bra`, `brx`, `call`, `ret`, `exit` and `trap`.
pub fn transfer(builder: &mut Builder, source: &mut Source) -> Result {
    source.modifiers.take("uni");
    let mut sources = Vec::new();
    let action = match (source.opcode, source.operands) {
        ("bra", [Name(label)]) => Action::Branch(builder.label(label)?),
        ("brx", [index, Name(table)]) => {
            source.modifiers.require(&["idx"])?;
            let Symbol::BranchTargets(names) = builder.symbol(table)? else {
                return Err(invalid_ptx(format!("{table} is no list of branch targets")));
            };
            sources.push(builder.source(index)?);
            let labels = names.iter().map(|name| builder.label(name));
            Action::BranchIndexed(labels.collect::<Result<_>>()?)
        }
        ("call", [Name(name)]) => return builder.inline(name, &[], &[]),
        ("call", [Name(name), List(arguments)]) => return builder.inline(name, &[], arguments),
        ("call", [List(results), Name(name)]) => return builder.inline(name, results, &[]),
        ("call", [List(results), Name(name), List(arguments)]) => {
            return builder.inline(name, results, arguments);
        }
        ("ret", []) => builder.return_action(),
        ("exit", []) => Action::Exit,
        ("trap", []) => Action::Trap,
        _ => return Err(invalid_ptx("these operands are not implemented")),
    };
    builder.emit(action, &[], &sources);
    Ok(())
}

/// `bar` and `barrier`, for a whole block or part of a warp.
pub fn barrier(builder: &mut Builder, source: &mut Source) -> Result {
    let modifiers = &mut source.modifiers;
    if modifiers.take("warp") {
        modifiers.require(&["sync"])?;
        let members = builder.sources(source.exactly::<1>()?)?;
        builder.emit(Action::Collective(Collective::Synchronize), &[], &members);
        return Ok(());
    }
    modifiers.take("cta");
    modifiers.take("aligned");
    match (modifiers.require(&["sync", "red"])?, source.operands) {
        ("sync", [Number(0..16)]) => builder.emit(Action::Barrier(None), &[], &[]),
        ("red", [target, Number(0..16), predicate]) => {
            modifiers.require(&["u32", "pred"])?;
            let poll = match modifiers.require(&["popc", "and", "or"])? {
                "popc" => Poll::Count,
                "and" => Poll::All,
                _ => Poll::Any,
            };
            let (target, predicate) = (builder.target(target)?, builder.source(predicate)?);
            builder.emit(Action::Barrier(Some(poll)), &[target], &[predicate]);
        }
        _ => return Err(invalid_ptx("a barrier for part of a block is not implemented")),
    }
    Ok(())
}

/// `membar` and `fence`.
pub fn fence(builder: &mut Builder, source: &mut Source) -> Result {
    source.exactly::<0>()?;
    source.modifiers.take_any(&["sc", "acq_rel"]);
    builder.fence(source.modifiers.require(&["cta", "gl", "gpu", "sys"])? != "cta");
    Ok(())
}

/// `shfl`, `vote`, `match` and `activemask`.
pub fn collective(builder: &mut Builder, source: &mut Source) -> Result {
    let ty = source.modifiers.take_type()?;
    if source.opcode == "activemask" {
        let (target, []) = builder.resolve(source.operands)?;
        builder.emit(Action::ActiveMask, &[target], &[]);
        return Ok(());
    }
    let modifiers = &mut source.modifiers;
    modifiers.require(&["sync"])?;
    let collective = match source.opcode {
        "shfl" => Collective::Shuffle(match modifiers.require(&["up", "down", "bfly", "idx"])? {
            "up" => Shuffle::Up,
            "down" => Shuffle::Down,
            "bfly" => Shuffle::Butterfly,
            _ => Shuffle::Index,
        }),
        "vote" => Collective::Vote(match modifiers.require(&["all", "any", "uni", "ballot"])? {
            "all" => |yes, voters| (yes == voters).into(),
            "any" => |yes, _| (yes != 0).into(),
            "uni" => |yes, voters| (yes == 0 || yes == voters).into(),
            _ => |yes, _| yes,
        }),
        _ if modifiers.require(&["any", "all"])? == "any" => Collective::MatchAny(ty),
        _ => Collective::MatchAll(ty),
    };
    let count = if source.opcode == "shfl" { 5 } else { 3 };
    require!(source.operands.len() == count, InvalidPtx, "expected {count} operands");
    let targets = builder.targets(source.operands[0].items())?;
    require!(matches!(targets.len(), 1 | 2), InvalidPtx, "expected one or two results");
    // The member mask comes last in the text and first in the program.
    let mut sources = builder.sources(&source.operands[1..])?;
    sources.rotate_right(1);
    builder.emit(Action::Collective(collective), &targets, &sources);
    Ok(())
}
