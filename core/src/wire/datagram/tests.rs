use proptest::prelude::*;

use super::*;
use crate::wide::Wide;

const HEADER: Header = Header {
    sender: Instance(0x0102_0304_0506_0708),
    run: 0x1112_1314,
    sequence: 0x2122_2324_2526,
    timestamp: Timestamp(0x3132_3334),
};

fn sealed(codec: &Codec, states: &[Wide]) -> Vec<u8> {
    let mut bytes = Vec::new();
    Codec::begin(&mut bytes);
    put_states(states, &mut bytes);
    codec.seal(Kind::RunState, &HEADER, &mut bytes);
    bytes
}

fn keyed(byte: u8) -> Codec {
    Codec::new("lab", Some(&Key::new([byte; 32])))
}

fn plain(high: f64) -> Wide {
    Wide { high, low: 0.0 }
}

#[test]
fn version_1_is_laid_out_as_documented() {
    let mut expected = vec![1, 3];
    expected.extend(&blake3::hash(b"lab").as_bytes()[..4]);
    expected.extend([
        8, 7, 6, 5, 4, 3, 2, 1, 0x14, 0x13, 0x12, 0x11, 0x26, 0x25, 0x24, 0x23, 0x22, 0x21, 0x34, 0x33, 0x32, 0x31,
    ]);
    expected.extend([0, 0, 0, 0, 0, 0, 0xf0, 0x3f, 0, 0, 0, 0]);
    assert_eq!(sealed(&Codec::new("lab", None), &[plain(1.0)]), expected);
}

#[test]
fn an_authenticated_scalar_takes_80_bytes_and_the_most_lanes_fit() {
    assert_eq!(sealed(&keyed(1), &[plain(1.0); 3]).len(), 80);
    assert!(keyed(1).decode(&sealed(&keyed(1), &[plain(1.0); crate::limits::LANES])).is_ok());
}

#[test]
fn each_fault_has_its_reason() {
    let open = Codec::new("lab", None);
    let good = sealed(&open, &[plain(1.0), plain(2.0)]);
    let reason = |codec: &Codec, bytes: &[u8]| codec.decode(bytes).err();
    assert_eq!(reason(&open, &good[..good.len() - 1]), Some(Rejection::Truncated));
    assert_eq!(reason(&open, &[2; 40]), Some(Rejection::UnknownVersion));
    assert_eq!(reason(&Codec::new("other", None), &good), Some(Rejection::ForeignTestbed));
    assert_eq!(reason(&keyed(1), &good), Some(Rejection::WrongKey));
    assert_eq!(reason(&keyed(1), &sealed(&keyed(2), &[plain(1.0)])), Some(Rejection::WrongKey));
    for bad in [f64::NAN, f64::INFINITY, 1e300] {
        assert_eq!(reason(&open, &sealed(&open, &[plain(1.0), plain(bad)])), Some(Rejection::NonFinite));
    }
}

#[test]
fn no_bit_of_an_authenticated_datagram_can_change() {
    let good = sealed(&keyed(1), &[plain(1.0); 3]);
    for bit in 0..good.len() * 8 {
        let mut bad = good.clone();
        bad[bit / 8] ^= 1 << (bit % 8);
        assert!(keyed(1).decode(&bad).is_err(), "bit {bit}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(500))]
    #[test]
    fn states_keep_76_bits(high in -1e30..1e30f64, fraction in -1e-16..1e-16f64) {
        let state = Wide { high, low: high * fraction };
        let bytes = sealed(&keyed(1), &[state]);
        let Datagram { header, body: Body::RunState(states) } = keyed(1).decode(&bytes).unwrap() else { panic!() };
        prop_assert_eq!(header, HEADER);
        prop_assert!(states.iter().next().unwrap().minus(state).abs() <= high.abs() * 2f64.powi(-76));
    }
}
