//! Control flow, calls and state spaces, and the refusal of what is not implemented.

use crate::gpu::{Gpu, assert_fault, module, run, run_module, set};

#[test]
fn an_unknown_instruction_or_modifier_fails_the_module() {
    assert_fault(run(1, 1, "sin.approx.f32 %r0, %r0;"), "sin.approx.f32: the instruction is not");
    assert_fault(run(1, 1, "add.rn.ftz.f32 %r0, %r0, %r0;"), "modifier .ftz is not implemented");
    assert_fault(run(1, 1, "ret; wmma.mma.sync %r0;"), "InvalidPtx");
    assert_fault(run(1, 1, "add.u32 %r0, %r0, %r8;"), "%r8 is not declared");
    run(1, 1, "add.rn.f32 %r0, %r0, %r7;").unwrap();
}

#[test]
fn float_arithmetic_that_an_assembler_may_change_is_refused() {
    assert_fault(run(1, 1, "mul.f64 %rd0, %rd0, %rd0;"), "without .rn");
    assert_fault(run(1, 1, "div.approx.f32 %r0, %r0, %r0;"), "without .rn");
    run(1, 1, "mul.rn.f64 %rd0, %rd0, %rd0;").unwrap();
}

#[test]
fn float_atomics_are_refused() {
    assert_fault(run(1, 32, "red.add.f32 [%data], 0f3F800000;"), "float atomics are refused");
    assert_eq!(run(3, 40, "red.add.u32 [%data], 1;").unwrap()[0], 120);
}

#[test]
fn no_prefix_of_a_module_upsets_the_parser() {
    let (gpu, text) =
        (Gpu::new(), module("", "L: @%p0 bra L; /* é */ st.v2.u32 [%own+-8], {1, 2};"));
    for (end, _) in text.char_indices().skip_while(|&(_, character)| character != '(') {
        assert_fault(gpu.load(&text[..end]), "InvalidPtx");
    }
    gpu.load(&text).unwrap();
}

#[test]
fn a_trap_names_its_kernel_line_and_thread() {
    let body = "setp.eq.u32 %p0, %index, 101;\n@%p0 trap;";
    let line = module("", body).lines().position(|line| line.contains("trap")).unwrap() + 1;
    let place = format!("kernel test: line {line}, thread [37, 0, 0] of block [1, 0, 0]: trap");
    assert_fault(run(2, 64, body), &place);
    run(1, 64, body).unwrap();
}

#[test]
fn an_endless_loop_is_caught() {
    set(c"jump_limit", 1000);
    let count_to = |end| {
        format!("mov.u32 %r0, 0; L: add.u32 %r0, %r0, 2; setp.ne.u32 %p0, %r0, {end}; @%p0 bra L;")
    };
    assert_fault(run(1, 32, &count_to(101)), "an endless loop");
    run(1, 32, &count_to(100)).unwrap();
}

#[test]
fn divergent_loops_give_each_thread_its_own_result() {
    // The exit and the odd step come before the loop, as LLVM often lays them out.
    let collatz = "add.u32 %r0, %index, 1; mov.u32 %r1, 0; bra.uni HEAD;
        DONE: st.u32 [%own], %r1; ret;
        ODD: mad.lo.u32 %r0, %r0, 3, 1;
        LATCH: add.u32 %r1, %r1, 1;
        HEAD: .pragma \"nounroll\"; setp.eq.u32 %p0, %r0, 1; @%p0 bra DONE;
        and.b32 %r2, %r0, 1; setp.eq.u32 %p0, %r2, 1; @%p0 bra ODD;
        shr.u32 %r0, %r0, 1; bra LATCH;";
    let step = |&n: &u32| (n > 1).then_some(if n % 2 == 1 { 3 * n + 1 } else { n / 2 });
    for (start, &steps) in (1..=300).zip(&run(3, 100, collatz).unwrap()) {
        assert_eq!(steps as usize, std::iter::successors(Some(start), step).count() - 1);
    }
}

#[test]
fn an_indexed_branch_takes_each_thread_to_its_label() {
    let body = "TABLE: .branchtargets B, A, B; brx.idx %thread, TABLE;
        A: st.u32 [%own], 10; ret; B: st.u32 [%own], 20;";
    assert_eq!(run(1, 3, body).unwrap()[..3], [20, 10, 20]);
    assert_fault(run(1, 4, body), "branch index 3 is out of bounds");
}

#[test]
fn functions_take_and_return_structs_and_keep_their_own_locals() {
    let function = ".func (.param .align 8 .b8 result[8]) swap(.param .align 8 .b8 pair[8]);
        .func (.param .align 8 .b8 result[8]) swap(.param .align 8 .b8 pair[8]) {
            .local .align 8 .b8 depot[8]; .reg .b32 %r<2>; .reg .b64 %SP;
            mov.b64 %SP, depot; cvta.local.u64 %SP, %SP;
            ld.param.v2.b32 {%r0, %r1}, [pair]; st.v2.b32 [%SP], {%r1, %r0};
            ld.local.b64 %SP, [depot]; st.param.b64 [result], %SP; ret;
        }";
    let call = "{ .param .align 8 .b8 x[8]; .param .align 8 .b8 y[8];
        st.param.b32 [x], %r0; st.param.b32 [x+4], %r1;
        @%p0 call (y), swap, (x); @%p0 ld.param.v2.b32 {%r0, %r1}, [y]; }";
    let body = format!(
        "mov.u32 %r0, 100; mov.u32 %r1, %thread; setp.ge.u32 %p0, %thread, 1; {call}
        setp.ge.u32 %p0, %thread, 3; {call} st.u32 [%own], %r0;"
    );
    assert_eq!(run_module(1, 5, &module(function, &body)).unwrap()[..5], [100, 1, 2, 100, 100]);
    let recursive = module(".func again() { call.uni again, (); }", "call.uni again;");
    assert_fault(run_module(1, 1, &recursive), "recursion is not implemented");
}

#[test]
fn a_struct_parameter_can_be_read_by_offset_and_by_address() {
    #[repr(C)]
    struct Parameters(u64, [i16; 4]);
    let text = ".version 7.0\n.target sm_70\n.address_size 64
        .visible .entry test(.param .align 8 .b8 all[16]) .maxntid 8, 1, 1 {
            .reg .b32 %r<4>; .reg .b64 %rd<2>;
            ld.param.b64 %rd0, [all]; ld.param.v2.s16 {%r1, %r2}, [all+12];
            mov.u32 %r0, %tid.x; mov.b64 %rd1, all; mad.wide.u32 %rd1, %r0, 2, %rd1;
            ld.param.s16 %r3, [%rd1+8]; mad.lo.s32 %r3, %r3, %r2, %r1;
            mad.wide.u32 %rd0, %r0, 4, %rd0; st.global.u32 [%rd0], %r3;
        }";
    let gpu = Gpu::new();
    let (data, kernel) = (gpu.upload(&[0; 8]), gpu.load(text).unwrap());
    let launch = |threads| kernel.launch(1, threads, Parameters(data.0, [1, -2, 30, -4]));
    launch(4).unwrap();
    assert_eq!(data.read(4).unwrap(), [26, 38, -90, 46].map(|value: i32| value as u32));
    assert_fault(launch(5), "out of bounds: 2-byte load at offset 16 of all");
    assert_fault(launch(9), "past the limit of 8 threads");
}

#[test]
fn module_variables_hold_their_initialisers() {
    let variables = ".const .align 4 .b8 table[12] = {1, 0, 0, 0, 2, 1};
        .global .align 8 .u64 pointer[1] = {generic(table)+4};";
    let body = "mov.u64 %rd0, table; mad.wide.u32 %rd0, %thread, 4, %rd0; ld.const.u32 %r0, [%rd0];
        ld.global.nc.u64 %rd1, [pointer]; ld.u8 %r1, [%rd1]; add.u32 %r0, %r0, %r1;
        st.u32 [%own], %r0;";
    assert_eq!(run_module(1, 3, &module(variables, body)).unwrap()[..3], [3, 260, 2]);
    assert_fault(run_module(1, 1, &module(variables, "st.u32 [table], 1;")), "read-only");
}

#[test]
fn threads_and_blocks_are_numbered_on_three_axes() {
    let axes = ["%ctaid.z", "%ctaid.y", "%ctaid.x", "%tid.z", "%tid.y", "%tid.x"];
    let steps = axes.map(|axis| {
        format!(
            "mov.u32 %r1, %n{}; mov.u32 %r2, {axis}; mad.lo.u32 %r0, %r0, %r1, %r2;",
            &axis[1..]
        )
    });
    let store = "mad.wide.u32 %own, %r0, 4, %data; mov.u32 %r1, %laneid; st.u32 [%own], %r1;";
    let gpu = Gpu::new();
    let data = gpu.allocate(4 * 12 * 42).unwrap();
    let kernel = gpu.kernel(&format!("mov.u32 %r0, 0; {} {store}", steps.concat()));
    kernel.launch_on(0, [2, 3, 2], [7, 2, 3], 0, data.0).unwrap();
    assert!(data.read(12 * 42).unwrap().into_iter().eq((0..12 * 42).map(|index| index % 42 % 32)));
}
