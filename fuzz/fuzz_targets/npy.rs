//! The first byte is the number of rows. The second picks how much of a valid header is supplied.
#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let &[rows, choice, ref rest @ ..] = data else { return };
    let mut content = b"\x93NUMPY".to_vec();
    let parts: Vec<&[u8]> = rest.splitn(3, |&byte| byte == b'\n').collect();
    match parts[..] {
        [kind, shape, values] if choice % 4 != 0 => {
            let order: &[u8] = if choice % 2 == 0 { b"True" } else { b"False" };
            let header: [&[u8]; 7] = [
                b"{'descr': '",
                kind,
                b"', 'fortran_order': ",
                order,
                b", 'shape': (",
                shape,
                b")}",
            ];
            let header = header.concat();
            content.extend(
                [&[1, 0], &(header.len() as u16).to_le_bytes()[..], &header, values].concat(),
            );
        }
        _ => content.extend(rest),
    }
    auxamg_fuzz::read_every_way(&content, usize::from(rows % 16));
});
