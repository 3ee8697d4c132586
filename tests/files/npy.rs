use auxamg::io::ErrorKind::*;

use crate::{assert_refused, gzip, matrix, points, vector};

pub fn npy(kind: &str, fortran_order: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': {shape}, }}  \n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

pub fn doubles(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

#[test]
fn floats_and_integers_read_in_both_byte_orders() {
    for (kind, data) in [
        ("<f8", doubles(&[-2.0, 100.0])),
        (">f8", [-2f64, 100.0].map(f64::to_be_bytes).concat()),
        ("<f4", [-2f32, 100.0].map(f32::to_le_bytes).concat()),
        (">f4", [-2f32, 100.0].map(f32::to_be_bytes).concat()),
        ("<i8", [-2i64, 100].map(i64::to_le_bytes).concat()),
        (">i4", [-2i32, 100].map(i32::to_be_bytes).concat()),
        ("<i2", [-2i16, 100].map(i16::to_le_bytes).concat()),
        ("|i1", vec![254, 100]),
    ] {
        assert_eq!(vector(npy(kind, false, "(2,)", &data), 2).unwrap(), [-2.0, 100.0], "{kind}");
    }
    assert_eq!(vector(npy("|u1", false, "(1, 2)", &[254, 100]), 2).unwrap(), [254.0, 100.0]);
}

#[test]
fn points_read_in_both_orders_and_both_orientations() {
    let (by_point, by_axis) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [1.0, 3.0, 5.0, 2.0, 4.0, 6.0]);
    for (fortran_order, shape, stored) in [
        (false, "(3, 2)", by_point),
        (true, "(3, 2)", by_axis),
        (false, "(2, 3)", by_axis),
        (true, "(2L, 3L)", by_point),
    ] {
        let content = npy("<f8", fortran_order, shape, &doubles(&stored));
        assert_eq!(points(gzip(&content), 3).unwrap(), (by_point.to_vec(), 2));
        assert_eq!(points(content, 3).unwrap(), (by_point.to_vec(), 2));
    }
}

#[test]
fn later_versions_have_a_longer_header_length() {
    let mut content = npy("<f8", false, "(1,)", &doubles(&[2.5]));
    content[6] = 2;
    content.splice(10..10, [0, 0]);
    assert_eq!(vector(&content, 1).unwrap(), [2.5]);
    content[11] = 0x7F;
    assert_refused(vector(&content, 1), Malformed, None, "header");
}

#[test]
fn unsuitable_arrays_are_refused_by_name() {
    let two = doubles(&[1.0, 2.0]);
    for (content, kind, words) in [
        (npy("<c16", false, "(2,)", &two), Unsupported, "complex"),
        (npy("|O", false, "(2,)", &two), Unsupported, "astype"),
        (npy("<f8", false, "(2,)", &two[..12]), Malformed, "cut short"),
        (npy("<f4", false, "(2,)", &two), Malformed, "holds more"),
        (npy("<f8", false, "(2, x)", &two), Malformed, "'shape'"),
        (npy("<f8", false, "(1, 2, 1)", &two), WrongSize, "3 axes"),
        (npy("<f8", false, "(9000000000000,)", &two), WrongSize, "calls for 2"),
        (
            npy("<f8", false, "(2,)", &doubles(&[1.0, f64::NAN])),
            NotFinite,
            "row 1 (counting from 0)",
        ),
    ] {
        assert_refused(vector(content, 2), kind, None, words);
    }
    assert_refused(matrix(npy("<f8", false, "(1, 2)", &two)), Unsupported, None, "mmwrite");
}
