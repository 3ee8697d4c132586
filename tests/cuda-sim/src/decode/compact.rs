//! Shrinks a kernel's registers. PTX spends a new one on each value, and at 256 bytes apiece they
//! would drive everything else out of the host's cache.

use crate::machine::registers::Slot;
use crate::program::{Action, Instruction, Kernel};

pub fn compact(kernel: &mut Kernel) {
    fold_constants(kernel);
    share_temporaries(kernel);
}

/// Every slot that an instruction reads, and then every one that it writes.
fn slots(instruction: &mut Instruction) -> impl Iterator<Item = (&mut Slot, bool)> {
    let Instruction { guard, operands, .. } = instruction;
    let reads = operands.sources.iter_mut().chain(guard.as_mut().map(|guard| &mut guard.0));
    reads.map(|slot| (slot, false)).chain(operands.targets.iter_mut().map(|slot| (slot, true)))
}

/// Replaces each register whose only write copies a constant by that constant.
fn fold_constants(kernel: &mut Kernel) {
    let mut writes = vec![0; kernel.register_count];
    let targets = kernel.code.iter().flat_map(|instruction| instruction.operands.targets);
    targets.filter_map(Slot::register_index).for_each(|register| writes[register] += 1);

    let mut constants = vec![None; kernel.register_count];
    let mut positions = Vec::with_capacity(kernel.code.len());
    let mut kept = 0;
    kernel.code.retain(|Instruction { action, guard, operands, .. }| {
        positions.push(kept);
        let source = operands.sources[0];
        if let (Action::Copy, None, None) = (action, guard, source.register_index())
            && let Some(register) = operands.targets[0].register_index()
            && writes[register] == 1
        {
            constants[register] = Some(source);
            return false;
        }
        kept += 1;
        true
    });
    kernel.labels.iter_mut().for_each(|label| *label = positions[*label]);
    for (slot, _) in kernel.code.iter_mut().flat_map(slots) {
        *slot = slot.register_index().and_then(|register| constants[register]).unwrap_or(*slot);
    }
}

/// Lets temporaries share registers. A temporary is first written unconditionally, and no label
/// lies between there and its last use, so no thread can bring a value to it from elsewhere.
fn share_temporaries(kernel: &mut Kernel) {
    let mut last_label = vec![0; kernel.code.len()];
    kernel.labels.iter().for_each(|&position| last_label[position] = position);
    for position in 1..last_label.len() {
        last_label[position] = last_label[position].max(last_label[position - 1]);
    }

    // The first and last position of each register, and whether the first is a sure write.
    let mut lives: Vec<Option<(usize, usize, bool)>> = vec![None; kernel.register_count];
    for (position, instruction) in kernel.code.iter_mut().enumerate() {
        let is_sure = instruction.guard.is_none();
        for (slot, is_written) in slots(instruction) {
            if let Some(register) = slot.register_index() {
                lives[register].get_or_insert((position, 0, is_sure && is_written)).1 = position;
            }
        }
    }
    let end_of_temporary = |register: usize| {
        let (first, last, is_written) = lives[register]?;
        (is_written && last_label[last] <= first).then_some(last)
    };

    let mut renamed: Vec<Option<Slot>> = vec![None; kernel.register_count];
    let (mut free, mut count) = (Vec::new(), 0);
    let mut unused = || {
        count += 1;
        Slot::register(count - 1)
    };
    for (slot, _) in &mut kernel.specials {
        let register = slot.register_index().expect("specials are registers");
        *slot = *renamed[register].insert(unused());
    }
    for (position, instruction) in kernel.code.iter_mut().enumerate() {
        let mut ended = Vec::new();
        for (slot, _) in slots(instruction) {
            let Some(register) = slot.register_index() else { continue };
            let end = end_of_temporary(register);
            *slot = *renamed[register]
                .get_or_insert_with(|| end.and_then(|_| free.pop()).unwrap_or_else(&mut unused));
            if end == Some(position) && !ended.contains(slot) {
                ended.push(*slot);
            }
        }
        free.append(&mut ended);
    }
    kernel.register_count = count;
}
