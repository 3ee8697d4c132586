//! The first byte is the number of rows. The rest is the file, so this also covers gzip and UTF-16.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [rows, content @ ..] = data {
        auxamg_fuzz::read_every_way(content, usize::from(rows % 16));
    }
});
