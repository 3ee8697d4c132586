//! The first byte is the number of rows. The second picks a banner, so that most inputs reach the body.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let &[rows, choice, ref rest @ ..] = data else { return };
    let choice = usize::from(choice);
    let object = ["matrix", "vector"][choice % 2];
    let layout = ["coordinate", "array"][choice / 2 % 2];
    let field = ["real", "pattern"][choice / 4 % 2];
    let banner = match ["general", "symmetric", "skew-symmetric"].get(choice / 8 % 4) {
        Some(symmetry) => format!("%%MatrixMarket {object} {layout} {field} {symmetry}\n"),
        None => "%%MatrixMarket ".to_owned(),
    };
    auxamg_fuzz::read_every_way(&[banner.as_bytes(), rest].concat(), usize::from(rows % 16));
});
