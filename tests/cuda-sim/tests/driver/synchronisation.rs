//! Barriers, shuffles and votes.

use crate::gpu::{assert_fault, run};

#[test]
fn a_barrier_duplicated_into_both_arms_of_a_branch_is_caught() {
    // The branch parts lanes of one warp, and then whole warps.
    for boundary in [5, 32] {
        let branch = format!("setp.lt.u32 %p0, %thread, {boundary}; @%p0 bra LOW;");
        let duplicated =
            format!("{branch} bar.sync 0; bra END; LOW: st.u32 [%own], 1; bar.sync 0; END:");
        assert_fault(run(1, 64, &duplicated), "divergent barrier: the thread waits at line");
        let joined = format!("{branch} END: bar.sync 0; ret; LOW: st.u32 [%own], 1; bra END;");
        assert_eq!(run(1, 64, &joined).unwrap().iter().sum::<u32>(), boundary);
    }
}

#[test]
fn a_barrier_that_a_thread_never_reaches_is_caught() {
    for boundary in [5, 32] {
        let leave = format!("setp.ge.u32 %p0, %thread, {boundary}; @%p0 ret;");
        assert_fault(run(1, 64, &format!("{leave} barrier.sync 0;")), "the thread has exited");
        run(1, 64, &format!("barrier.sync 0; {leave}")).unwrap();
    }
}

#[test]
fn a_tree_reduction_sums_each_block() {
    let body = "mad.wide.u32 %rd0, %thread, 4, %tile; st.u32 [%rd0], %index; mov.u32 %r0, 128;
        STEP: bar.sync 0; setp.ge.u32 %p0, %thread, %r0; @%p0 bra NEXT;
        mad.wide.u32 %rd1, %r0, 4, %rd0; ld.u32 %r1, [%rd1]; ld.u32 %r2, [%rd0];
        add.u32 %r1, %r1, %r2; st.u32 [%rd0], %r1;
        NEXT: shr.u32 %r0, %r0, 1; setp.ne.u32 %p0, %r0, 0; @%p0 bra STEP;
        setp.eq.u32 %p0, %thread, 0; @%p0 st.u32 [%own], %r1;";
    let words = run(2, 256, body).unwrap();
    assert_eq!([words[0], words[256]], [(0..256).sum::<u32>(), (256..512).sum()]);
}

#[test]
fn a_barrier_can_poll_the_block() {
    let poll =
        |code| run(1, 70, &format!("setp.lt.u32 %p0, %thread, 40; {code} st.u32 [%own], %r0;"));
    assert_eq!(poll("bar.red.popc.u32 %r0, 0, !%p0;").unwrap()[..70], [30; 70]);
    assert_eq!(poll("bar.red.and.pred %p1, 0, %p0; selp.b32 %r0, 1, 2, %p1;").unwrap()[0], 2);
    assert_eq!(poll("bar.red.or.pred %p1, 0, %p0; selp.b32 %r0, 1, 2, %p1;").unwrap()[69], 1);
}

#[test]
fn a_shuffle_that_names_an_absent_lane_is_caught() {
    let shuffle = |mask| format!("shfl.sync.bfly.b32 %r0, %thread, 1, 31, {mask};");
    assert_fault(run(1, 16, &shuffle("-1")), "absent lanes 0xffff0000");
    run(1, 16, &shuffle("0xffff")).unwrap();
    for leave in ["@%p0 ret;", "@%p0 bra END;"] {
        let body = |mask| format!("setp.ge.u32 %p0, %thread, 8; {leave} {} END:", shuffle(mask));
        assert_fault(run(1, 32, &body("-1")), "absent lanes 0xffffff00");
        run(1, 32, &body("0xff")).unwrap();
    }
    assert_fault(run(1, 15, &shuffle("0x7fff")), "reads absent lane 15");
    assert_fault(run(1, 16, &shuffle("0xff")), "not in its own member mask");
}

#[track_caller]
fn each_lane_gets(code: &str, oracle: impl Fn(u32) -> u32) {
    let words = run(1, 32, &format!("{code} st.u32 [%own], %r0;")).unwrap();
    assert_eq!(words[..32], (0..32).map(oracle).collect::<Vec<_>>(), "{code}");
}

#[test]
fn shuffles_read_the_lanes_that_the_manual_says() {
    each_lane_gets(
        "shfl.sync.down.b32 %r0, %thread, 3, 31, -1;",
        |l| if l < 29 { l + 3 } else { l },
    );
    each_lane_gets("shfl.sync.up.b32 %r0, %thread, 3, 0, -1;", |l| l.checked_sub(3).unwrap_or(l));
    each_lane_gets("shfl.sync.bfly.b32 %r0, %thread, 5, 31, -1;", |l| l ^ 5);
    each_lane_gets("shfl.sync.idx.b32 %r0, %thread, 2, 0x181f, -1;", |l| l / 8 * 8 + 2);
    each_lane_gets(
        "shfl.sync.down.b32 %r0|%p0, %thread, 1, 0x181f, -1; @!%p0 mov.b32 %r0, 99;",
        |l| {
            if l % 8 == 7 { 99 } else { l + 1 }
        },
    );
}

#[test]
fn a_shuffle_waits_for_lanes_that_took_another_path() {
    let code = "mov.u32 %r1, 1; setp.lt.u32 %p0, %thread, 16; @%p0 bra LATE;
        JOIN: shfl.sync.bfly.b32 %r0, %r1, 16, 31, -1; bra END; LATE: mov.u32 %r1, 2; bra JOIN; END:";
    each_lane_gets(code, |lane| 1 + lane / 16);
}

#[test]
fn votes_and_matches_see_the_whole_warp() {
    let low = "setp.lt.u32 %p0, %thread, 5;";
    each_lane_gets(&format!("{low} vote.sync.ballot.b32 %r0, !%p0, -1;"), |_| !31);
    for (mode, result) in [("all", 0), ("any", 1), ("uni", 0)] {
        each_lane_gets(
            &format!("{low} vote.sync.{mode}.pred %p1, %p0, -1; selp.b32 %r0, 1, 0, %p1;"),
            |_| result,
        );
    }
    each_lane_gets("shr.u32 %r0, %thread, 2; match.any.sync.b32 %r0, %r0, -1;", |l| {
        15 << (l / 4 * 4)
    });
    each_lane_gets("match.all.sync.b32 %r0|%p0, %block, -1;", |_| u32::MAX);
    each_lane_gets("match.all.sync.b32 %r0|%p0, %thread, -1;", |_| 0);
    each_lane_gets(&format!("{low} mov.b32 %r0, 0; @%p0 activemask.b32 %r0;"), |l| {
        31 * u32::from(l < 5)
    });
    each_lane_gets("mov.u32 %r0, %lanemask_lt;", |lane| (1 << lane) - 1);
}

#[test]
fn lanes_meet_again_after_a_loop_whose_exit_comes_first() {
    let code = "mov.u32 %r1, 0; bra LOOP; DONE: activemask.b32 %r0; bra END;
        LOOP: add.u32 %r1, %r1, 1; setp.gt.u32 %p0, %r1, %thread; @%p0 bra DONE; bra LOOP; END:";
    each_lane_gets(code, |_| u32::MAX);
}
