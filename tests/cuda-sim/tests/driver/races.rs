//! Data races, under several orders of blocks and warps.

use crate::gpu::{Gpu, Outcome, assert_fault, run, set};

fn under_each_seed(
    blocks: u32,
    threads: u32,
    body: &str,
) -> impl Iterator<Item = Outcome<Vec<u32>>> {
    (0..6).map(move |seed| {
        set(c"seed", seed);
        run(blocks, threads, body)
    })
}

#[track_caller]
fn races(blocks: u32, threads: u32, body: &str) {
    under_each_seed(blocks, threads, body).for_each(|outcome| assert_fault(outcome, "race with"));
}

#[track_caller]
fn passes(blocks: u32, threads: u32, body: &str) -> Vec<u32> {
    under_each_seed(blocks, threads, body).map(Result::unwrap).last().unwrap()
}

/// Sets `%rd0` to the word of `base` that belongs to the thread `%index ^ distance`.
fn partner(base: &str, distance: u32) -> String {
    format!("xor.b32 %r0, %index, {distance}; mad.wide.u32 %rd0, %r0, 4, {base};")
}

#[test]
fn threads_of_a_block_race_unless_a_barrier_parts_them() {
    for (base, distance) in [("%data", 1), ("%data", 32), ("%tile", 1), ("%tile", 32)] {
        let start = format!(
            "{} mad.wide.u32 %own, %index, 4, {base}; st.u32 [%own], 0; bar.sync 0;",
            partner(base, distance)
        );
        let (write, read, overwrite) =
            ("st.u32 [%own], 1;", "ld.u32 %r1, [%rd0];", "st.u32 [%rd0], 2;");
        for (first, second) in [(write, read), (read, write), (write, overwrite)] {
            races(1, 64, &format!("{start} {first} {second}"));
            passes(1, 64, &format!("{start} {first} bar.sync 0; {second}"));
        }
    }
}

#[test]
fn blocks_race_whatever_barriers_they_pass() {
    let body = |distance| {
        format!("{} ld.u32 %r1, [%rd0]; bar.sync 0; st.u32 [%own], 1;", partner("%data", distance))
    };
    races(2, 64, &body(64));
    passes(2, 64, &body(32));
}

#[test]
fn the_end_of_a_launch_orders_its_blocks() {
    let gpu = Gpu::new();
    let data = gpu.allocate(8).unwrap();
    gpu.kernel("st.u32 [%own], %block;").launch(2, 1, data.0).unwrap();
    let read = format!("{} ld.u32 %r1, [%rd0];", partner("%data", 1));
    gpu.kernel(&read).launch(2, 1, data.0).unwrap();
    assert_eq!(data.read(2).unwrap(), [0, 1]);
}

#[test]
fn a_race_names_both_threads() {
    let message = run(1, 2, "st.u32 [%data], 1;").unwrap_err();
    assert!(
        message
            .contains("thread [1, 0, 0] of block [0, 0, 0]: race with a write by thread [0, 0, 0]")
    );
}

#[test]
fn a_write_races_with_readers_that_the_writer_was_one_of() {
    for (blocks, threads) in [(1, 2), (1, 33), (2, 1)] {
        for writer in [0, blocks * threads - 1] {
            let write = format!("setp.eq.u32 %p0, %index, {writer}; @%p0 st.u32 [%data], 1;");
            races(blocks, threads, &format!("ld.u32 %r0, [%data]; {write}"));
            passes(
                blocks,
                threads,
                &format!("ld.u32 %r0, [%own]; {}", write.replace("%data", "%own")),
            );
        }
    }
}

#[test]
fn races_are_exact_to_the_byte() {
    let bytes = "mad.wide.u32 %rd0, %index, 1, %data; st.u8 [%rd0], %index;";
    assert_eq!(passes(2, 2, bytes)[0], 0x0302_0100);
    races(1, 2, &format!("{bytes} ld.u16 %h0, [%data];"));
    races(1, 2, &format!("ld.u64 %rd1, [%data]; {bytes}"));
}

#[test]
fn strong_accesses_race_only_with_plain_ones() {
    let strong =
        "red.max.u32 [%data], 1; ld.volatile.u32 %r0, [%data]; st.relaxed.gpu.u32 [%data], 1;";
    for (blocks, threads) in [(1, 2), (1, 33), (2, 1)] {
        passes(blocks, threads, strong);
        for plain in ["ld.u32 %r0, [%data];", "st.u32 [%data], 1;"] {
            let once = format!("setp.eq.u32 %p0, %index, 0; @%p0 {plain}");
            races(blocks, threads, &format!("{strong} {once}"));
            races(blocks, threads, &format!("{once} {strong}"));
        }
    }
    passes(1, 64, &format!("{strong} bar.sync 0; ld.u32 %r0, [%data];"));
}

#[test]
fn a_warp_barrier_orders_only_its_own_lanes() {
    let body = |distance, barrier| {
        let partner = partner("%data", distance);
        format!(
            "{partner} st.u32 [%own], 1; {barrier} ld.u32 %r1, [%rd0]; {barrier} st.u32 [%own], 2;"
        )
    };
    passes(1, 64, &body(1, "bar.warp.sync -1;"));
    races(1, 64, &body(32, "bar.warp.sync -1;"));
    races(1, 64, &body(1, "shfl.sync.bfly.b32 %r2, %index, 1, 31, -1;"));
    let halves =
        "setp.lt.u32 %p0, %thread, 16; selp.b32 %r3, 0xffff, 0xffff0000, %p0; bar.warp.sync %r3;";
    passes(1, 32, &body(8, halves));
    races(1, 32, &body(16, halves));
}

/// Four blocks of 64 write their words. The one that draws the last ticket sums them, and clears
/// the ticket counter.
fn last_block_sums(release: &str, acquire: &str, load: &str) -> String {
    format!(
        "setp.eq.u32 %p0, %thread, 0; {release}
        @%p0 atom.add.u32 %r0, [%data+4000], 1; @%p0 st.shared.u32 [tile], %r0; bar.sync 0;
        ld.shared.u32 %r0, [tile]; setp.ne.u32 %p1, %r0, 3; @%p1 ret; {acquire}
        mad.wide.u32 %rd0, %thread, 16, %data; {load}.v4.u32 {{%r0, %r1, %r2, %r3}}, [%rd0];
        add.u32 %r0, %r0, %r1; add.u32 %r2, %r2, %r3; add.u32 %r0, %r0, %r2;
        red.add.u32 [%data+4004], %r0; @%p0 st.u32 [%data+4000], 0;"
    )
}

#[test]
fn fences_around_an_atomic_order_blocks() {
    let (write, fence) = ("st.u32 [%own], %index;", "membar.gl;");
    for release in
        [format!("{write} {fence} bar.sync 0;"), format!("{write} bar.sync 0; @%p0 {fence}")]
    {
        for (acquire, load) in [(fence, "ld"), ("", "ld.volatile")] {
            let words = passes(4, 64, &last_block_sums(&release, acquire, load));
            assert_eq!(words[1000..1002], [0, (0..256).sum()]);
        }
        races(4, 64, &last_block_sums(&release, "", "ld"));
    }
    for faulty in [
        format!("{write} bar.sync 0;"),
        format!("{fence} {write} bar.sync 0;"),
        format!("{write} membar.cta; bar.sync 0;"),
        format!("{write} @%p0 {fence} bar.sync 0;"),
        format!("{write} {fence}"),
    ] {
        races(4, 64, &last_block_sums(&faulty, fence, "ld"));
    }
}

#[test]
fn release_and_acquire_order_blocks() {
    let body = |order| {
        format!(
            "st.u32 [%own], 1; atom.{order}.gpu.add.u32 %r1, [%data+64], 1;
            setp.eq.u32 %p0, %r1, 1; {} @%p0 ld.u32 %r1, [%rd0];",
            partner("%data", 1)
        )
    };
    passes(2, 1, &body("acq_rel"));
    for half in ["acquire", "release", "relaxed"] {
        races(2, 1, &body(half));
    }
}

#[test]
fn verdicts_stay_the_same_once_the_stand_in_has_restarted_its_clock() {
    let gpu = Gpu::new();
    let data = gpu.allocate(12).unwrap();
    gpu.kernel("st.u32 [%own], 1;").launch(2, 1, data.0).unwrap();
    // The clock restarts after 2²² phases of a warp.
    let spin = "mov.u32 %r0, 0; L: bar.sync 0; add.u32 %r0, %r0, 1;
        setp.le.u32 %p0, %r0, 0x400000; @%p0 bra L; ld.u32 %r0, [%own];";
    gpu.kernel(spin).launch(1, 2, data.0).unwrap();
    let swap = format!("{} ld.u32 %r1, [%rd0]; st.u32 [%rd0], %r1;", partner("%data", 1));
    gpu.kernel(&swap).launch(2, 1, data.0).unwrap();
    assert_fault(gpu.kernel("ld.u32 %r0, [%data+8];").launch(1, 1, data.0), "uninitialised");
    assert_fault(gpu.kernel("st.u32 [%data], 1;").launch(2, 1, data.0), "race with");
}
