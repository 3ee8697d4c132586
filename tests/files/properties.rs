//! Seeded property tests: whatever is written reads back, and no damage makes a reader panic.

use std::collections::BTreeMap;

use auxamg::io;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::npy::{doubles, npy};
use crate::{encodings, file, gzip, matrix, points};

fn finite() -> impl Strategy<Value = f64> {
    let any_bits = any::<u64>().prop_map(f64::from_bits);
    prop_oneof![any_bits.prop_filter("finite", |value| value.is_finite()), -10.0..10.0]
}

/// Four spellings that all keep every bit.
fn spell(value: f64, style: u8) -> String {
    match style % 4 {
        0 => format!("{value:e}"),
        1 => format!("{value:+.17E}"),
        2 => format!("{value:.16e}").replace('e', "D"),
        _ => format!("{value:?}"),
    }
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// A valid file of each kind, with three rows.
fn samples() -> Vec<Vec<u8>> {
    let market =
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 2.5\n3 1 -1e-3\n3 3 4\n";
    let mut samples = vec![
        b"%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n".to_vec(),
        b"%%MatrixMarket vector coordinate pattern general\n3 2\n1\n3\n".to_vec(),
        b"id,x,y\n0,0.5,1\n1,\"2.5\",3\n2,4,5\n".to_vec(),
        npy("<f8", true, "(3, 2)", &doubles(&[1.0; 6])),
        gzip(npy(">i2", false, "(3,)", &[1; 6])),
    ];
    samples.extend(encodings(market));
    samples.extend(encodings("title\n1,5;2\n3;4,25\n5;6\n"));
    samples
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(20),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_matrix_equals_the_sum_of_its_entries(
        rows in prop_oneof![1..6usize, 1..5000usize],
        entries in vec((any::<Index>(), any::<Index>(), -1e9..1e9, any::<u8>()), 0..80),
        symmetric: bool,
        upper: bool,
        encoding: Index,
    ) {
        let symmetry = if symmetric { "symmetric" } else { "general" };
        let mut text = format!("%%MatrixMarket matrix coordinate real {symmetry}\n");
        text += &format!("{rows} {rows} {}\n", entries.len());
        let mut expected = BTreeMap::new();
        for (row, column, value, style) in entries {
            let (mut row, mut column) = (row.index(rows), column.index(rows));
            if symmetric && (row < column) != upper {
                (row, column) = (column, row);
            }
            let gap = [" ", "\t", "   "][usize::from(style) % 3];
            let end = ["\n", " \n", "\n\n", "\n% note\n", "\n  "][usize::from(style) % 5];
            text += &format!("{}{gap}{}{gap}{}{end}", row + 1, column + 1, spell(value, style));
            *expected.entry((row, column)).or_insert(0.0) += value;
            if symmetric && row != column {
                *expected.entry((column, row)).or_insert(0.0) += value;
            }
        }
        let found = matrix(encoding.get(&encodings(&text))).unwrap();
        let found = found.triplet_iter().map(|(row, column, &value)| ((row, column), value));
        prop_assert_eq!(Vec::from_iter(found), Vec::from_iter(expected));
    }

    #[test]
    fn points_in_any_dialect_of_text_keep_every_bit(
        all in vec([finite(), finite(), finite()], 4..20),
        dimension in 1..=3usize,
        (separator, mark) in select(&[
            (" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", "."),
            (" ", ","), ("\t", ","), (";", ","),
        ][..]),
        title in select(&["", "# note\n", "Mesh 7\n\n"][..]),
        transposed: bool,
        style in 1..3u8,
        encoding: Index,
    ) {
        let lines: Vec<Vec<f64>> = if transposed {
            (0..dimension).map(|axis| all.iter().map(|point| point[axis]).collect()).collect()
        } else {
            all.iter().map(|point| point[..dimension].to_vec()).collect()
        };
        let mut text = title.to_owned();
        for line in lines {
            let fields = line.iter().map(|&value| spell(value, style).replace('.', mark));
            text += &(Vec::from_iter(fields).join(separator) + "\n");
        }
        let (found, found_dimension) = points(encoding.get(&encodings(&text)), all.len()).unwrap();
        let expected: Vec<f64> = all.iter().flat_map(|point| &point[..dimension]).copied().collect();
        prop_assert_eq!((bits(&found), found_dimension), (bits(&expected), dimension));
    }

    #[test]
    fn points_in_npy_keep_every_bit(all in vec([finite(), finite()], 1..20), fortran_order: bool) {
        let by_axis = (0..2).flat_map(|axis| all.iter().map(move |point| point[axis]));
        let stored = if fortran_order { by_axis.collect() } else { all.concat() };
        let content = npy("<f8", fortran_order, &format!("({}, 2)", all.len()), &doubles(&stored));
        prop_assert_eq!(bits(&points(content, all.len()).unwrap().0), bits(&all.concat()));
    }

    #[test]
    fn a_written_vector_keeps_every_bit(
        values in vec(finite(), 1..30),
        name in select(&["x.mtx", "x.npy", "x.csv", "x", "x.mtx.gz", "x.npy.gz"][..]),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        io::write_vector(&path, &values).unwrap();
        prop_assert_eq!(bits(&io::read_vector(&path, values.len()).unwrap()), bits(&values));
    }

    #[test]
    fn a_damaged_file_gives_finite_values_of_the_right_size_or_an_error(
        mut content in select(samples()),
        edits in vec((any::<Index>(), 0..3usize, "[-0-9.,;e%\" \n\0é]{0,3}|9{9,25}|nan"), 1..12),
    ) {
        for (place, removed, inserted) in edits {
            let start = place.index(content.len() + 1);
            content.splice(start..content.len().min(start + removed), inserted.bytes());
            let file = file(&content);
            let is_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
            if let Ok(matrix) = io::read_matrix(&file) {
                prop_assert!(is_finite(matrix.values()));
            }
            if let Ok(values) = io::read_vector(&file, 3) {
                prop_assert!(values.len() == 3 && is_finite(&values));
            }
            if let Ok((values, dimension)) = io::read_points(&file, 3) {
                prop_assert!(values.len() == 3 * dimension && is_finite(&values));
            }
        }
    }
}
