use std::net::IpAddr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use segscope_wire::stamp::{Key, Protection, ReturnPath, SegmentList};
use serde_json::{Value, json};

use super::*;

/// Half a second past 14 November 2023, 22:13:20 UTC. That second is 0xe8fe6f80 to NTP, and 0x6553f100 since 1970.
const START: Duration = Duration::new(1_700_000_000, 500_000_000);
/// Its error is 2^-9 s.
const CLOCK: Clock = Clock { error: Some(Duration::from_nanos(1_953_125)), tai_offset: 37 };
const BASE: &str = "00000007 e8fe6f80 40000000 8103 0102 00000000000000000000000000000000000000000000000000000000";

fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn arrival(source: &str, time: Duration) -> Arrival {
    Arrival { source: (ip(source), 5000).into(), destination: (ip("2001:db8::2"), 862).into(), ttl: 253, time }
}

fn reflector(protection: Protection) -> Reflector {
    let return_path_from = vec!["2001:db8::/64".parse().unwrap()];
    Reflector::new(ReflectorSettings { protection, is_stateless: false, return_path_from })
}

fn reflect(reflector: &mut Reflector, request: &[u8], arrival: Arrival) -> Result<Option<(Vec<u8>, Route)>, Refusal> {
    let reply = reflector.reflect(request, arrival, CLOCK, |address| address == ip("2001:db8::9"))?;
    let t3 = arrival.time + Duration::from_millis(250);
    Ok(reply.map(|mut reply| (reflector.seal(&mut reply, t3, CLOCK), reply.route().clone())))
}

/// The reply's TLVs and route.
fn answer(tlvs: &str, source: &str) -> Option<(Vec<u8>, Route)> {
    let request = bytes(&format!("{BASE}{tlvs}"));
    let reply = reflect(&mut reflector(Protection::None), &request, arrival(source, START)).unwrap();
    reply.map(|(payload, route)| (payload[44..].to_vec(), route))
}

#[test]
fn a_reply_has_the_layout_of_rfc_8972_in_the_senders_format() {
    let mut reflector = reflector(Protection::None);
    let mut reply = |request: &str| reflect(&mut reflector, &bytes(request), arrival("2001:db8::1", START)).unwrap();
    let ntp = "00000000 e8fe6f80c0000000 9080 0102 e8fe6f8080000000 00000007 e8fe6f8040000000 8103 0000 fd 000000";
    assert_eq!(reply(BASE).unwrap().0, bytes(ntp));
    // 37 seconds on, with 750,000,000 and 500,000,000 ns.
    let ptp = "00000001 6553f1252cb41780 d080 0102 6553f1251dcd6500 00000007 e8fe6f8040000000 c103 0000 fd 000000";
    assert_eq!(reply(&BASE.replace("8103", "c103")).unwrap().0, bytes(ptp));
}

#[test]
fn tlvs_come_back_as_rfc_8972_section_4_says() {
    for (sent, returned) in [
        ("80010002abcd 9fc80001ff", "00010002abcd 80c80001ff"),
        ("8003000400000000", "0003000401020102"),
        ("8005000c 00000009 ffffffff ffffffff", "0005000c 00000009 00000001 00000000"),
        // What follows a malformed TLV is copied.
        ("80010000 80050001ff 8003000400000000", "00010000 40050001ff 8003000400000000"),
        ("80010000 80010009ff", "00010000 40010009ff"),
        ("00c80009ff", "c0c80009ff"),
        ("800a0005 80040001ff", "400a0005 80040001ff"),
        // It has no key to check this with.
        (
            "8003000400000000 80080010 00000000000000000000000000000000",
            "a003000400000000 a0080010 00000000000000000000000000000000",
        ),
    ] {
        assert_eq!(answer(sent, "2001:db8::1").unwrap().0, bytes(returned), "{sent}");
    }
}

#[test]
fn a_reply_comes_from_the_destination_node_address_if_that_is_ours() {
    let outcome = |last: &str| {
        let (tlvs, route) = answer(&format!("80090010 20010db80000000000000000000000{last}"), "2001:db8::1").unwrap();
        (tlvs[0], route.source)
    };
    assert_eq!([outcome("09"), outcome("0a")], [(0x00, ip("2001:db8::9")), (0x80, ip("2001:db8::2"))]);
}

#[test]
fn a_return_path_is_obeyed_only_from_allowed_sources() {
    let [a, b, c] = ["0a", "0b", "0c"].map(|last| format!("20010db80000000000000000000000{last}"));
    let [no_reply, same_link] = ["800a0008 80010004 00000000", "800a0008 80010004 00000001"];
    let explicit = format!("800a0038 80020010{a} 80040020{b}{c}");
    for tlv in [no_reply, same_link, &explicit] {
        let (tlvs, route) = answer(tlv, "2001:db8:1::1").unwrap();
        assert_eq!((tlvs, route.destination.ip()), (bytes(tlv), ip("2001:db8:1::1")));
        assert!(!route.is_same_link && route.sids.is_empty());
    }

    assert_eq!(answer(no_reply, "2001:db8::1"), None);
    let (tlvs, route) = answer(&format!("{same_link}{no_reply}"), "2001:db8::1").unwrap();
    assert_eq!((tlvs[0], tlvs[4], tlvs[12], route.is_same_link), (0x00, 0x00, 0x80, true));
    let (tlvs, route) = answer(&explicit, "2001:db8::1").unwrap();
    assert_eq!((tlvs[0], route.destination), (0x00, (ip("2001:db8::a"), 5000).into()));
    assert_eq!(route.sids, [ip("2001:db8::b"), ip("2001:db8::c")]);

    let labels = "800a000c 80030008 03e810ff 03e821ff";
    let [loopback, multicast] = ["0000", "ff02"].map(|first| format!("800a0014 80020010 {first}{:028x}", 1));
    for unusable in [labels, "800a0008 80020004 c0000201", "800a0000", &loopback, &multicast] {
        assert_eq!(answer(unusable, "2001:db8::1").unwrap().0, bytes(unusable));
    }
    let path = ReturnPath::Explicit { address: None, segments: Some(SegmentList::Labels(vec![16001, 16002])) };
    assert_eq!(path.to_tlv().value, bytes(labels)[4..]);
}

#[test]
fn what_is_short_or_a_reply_is_not_answered() {
    let (mut reflector, arrival) = (reflector(Protection::None), arrival("2001:db8::1", START));
    assert_eq!(reflect(&mut reflector, &bytes(BASE)[..43], arrival), Err(Refusal::TooShort));
    // A sender's zeros are no time, not even when NTP's seconds wrap to 0.
    assert!(
        reflect(&mut reflector, &bytes(BASE), Arrival { time: Duration::from_secs(2_085_978_496), ..arrival }).is_ok()
    );
    let (reply, _) = reflect(&mut reflector, &bytes(BASE), arrival).unwrap().unwrap();
    assert_eq!(reflect(&mut reflector, &reply, arrival), Err(Refusal::IsReply));
}

fn sender(change: impl FnOnce(&mut SenderSettings)) -> Sender {
    let mut settings = SenderSettings::new(9.try_into().unwrap());
    change(&mut settings);
    Sender::new(settings)
}

#[test]
fn no_changed_bit_gets_past_the_hmacs() {
    let protection = Protection::All(Key::new(b"key"));
    let mut sender = sender(|it| (it.protection, it.return_path) = (protection.clone(), Some(ReturnPath::SameLink)));
    let request = sender.send(START, CLOCK);
    let reflect = |request: &[u8]| reflect(&mut reflector(protection.clone()), request, arrival("2001:db8::1", START));
    assert!(reflect(&request).unwrap().unwrap().1.is_same_link);
    // RFC 8972 leaves the flags of the HMAC TLV itself uncovered.
    for bit in (0..8 * request.len()).filter(|bit| bit / 8 != 124) {
        let mut changed = request.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        match reflect(&changed) {
            Ok(Some((reply, route))) => {
                assert!(bit / 8 >= 112 && reply[112] & 0x20 != 0 && !route.is_same_link, "{bit}")
            }
            other => assert_eq!((other, bit / 8 < 112), (Err(Refusal::WrongHmac), true)),
        }
    }
}

#[test]
fn sessions_are_counted_apart_and_forgotten_when_idle() {
    let mut reflector = reflector(Protection::None);
    let mut sequence = |source, minutes: u64| {
        let arrival = arrival(source, START + Duration::from_secs(60 * minutes));
        reflect(&mut reflector, &bytes(BASE), arrival).unwrap().unwrap().0[3]
    };
    let numbers = [("::1", 0), ("::2", 0), ("::1", 14), ("::1", 28), ("::1", 42), ("::1", 56), ("::2", 56)];
    assert_eq!(numbers.map(|(source, minutes)| sequence(source, minutes)), [0, 0, 1, 2, 3, 4, 0]);
}

/// A letter for each packet: `.` comes back, `>` is lost on the way there and `<` on the way back, `2` is doubled on the
/// way there, `x` too but has one reply lost, `r` is overtaken by the rest, and `l` is late. Each takes 5 ms there and 1 ms back, and 1 µs more than the last.
fn session(fates: &str, is_stateless: bool, mut sender: Sender) -> Value {
    let mut reflector = Reflector::new(ReflectorSettings { is_stateless, ..ReflectorSettings::default() });
    let mut overtaken = Vec::new();
    for (fate, place) in fates.chars().zip(0..) {
        let t1 = START + Duration::from_millis(place);
        let (request, t2) = (sender.send(t1, CLOCK), t1 + Duration::from_micros(5000 + place));
        for copy in 0..usize::from(fate != '>') + usize::from("2x".contains(fate)) {
            let (reply, _) = reflect(&mut reflector, &request, arrival("2001:db8::1", t2)).unwrap().unwrap();
            let t4 = t2 + Duration::from_millis(if fate == 'l' { 2000 } else { 251 });
            match fate {
                '<' => {}
                'x' if copy == 1 => {}
                'r' => overtaken.push((reply, t4)),
                _ => sender.receive(&reply, t4, CLOCK),
            }
        }
    }
    overtaken.into_iter().for_each(|(reply, t4)| sender.receive(&reply, t4, CLOCK));
    sender.report()
}

#[test]
fn delays_leave_out_the_time_in_the_reflector() {
    for format in [TimeFormat::Ntp, TimeFormat::Ptp] {
        let report = session(&".".repeat(200), false, sender(|it| it.format = format));
        let spread = |min: f64, step: f64| json!({ "min": min, "median": min + 99.0 * step, "p99": min + 197.0 * step, "variation": 197.0 * step });
        assert_eq!(report["near_end_us"], spread(5000.0, 1.0));
        assert_eq!(report["far_end_us"], spread(1000.0, 0.0));
        assert_eq!(report["round_trip_us"], spread(6000.0, 1.0));
        assert_eq!(report["clock_error_us"], 3907);
    }
}

#[test]
fn loss_gets_a_direction_only_where_that_is_known() {
    let keys = ["lost_near_end", "lost_far_end", "lost_either_way", "duplicates", "reordered", "late"];
    for (fates, is_stateless, is_told, counts) in [
        (">.>.<.", false, false, [2, 1, 0, 0, 0, 0]),
        ("<.>.<>", false, false, [1, 1, 2, 0, 0, 0]),
        (".<.", false, false, [0, 0, 1, 0, 0, 0]),
        (".<.", false, true, [0, 1, 0, 0, 0, 0]),
        (">.<.", true, false, [0, 0, 2, 0, 0, 0]),
        ("2>r<..", false, false, [1, 1, 0, 1, 1, 0]),
        (">.l.", false, false, [1, 0, 1, 0, 0, 1]),
        ("x.>.", false, true, [0, 0, 1, 0, 0, 0]),
        ("><", false, true, [0, 0, 2, 0, 0, 0]),
    ] {
        let report = session(fates, is_stateless, sender(|it| it.is_stateful = is_told));
        assert_eq!(keys.map(|key| report[key].as_u64().unwrap()), counts, "{fates}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn whatever_comes_a_reply_is_as_long_as_its_request(
        base in prop::collection::vec(any::<u8>(), 44),
        tlvs in prop::collection::vec((any::<u8>(), 0..12u8, prop::collection::vec(0..5u8, 0..21)), 0..5),
        cut in 0..6usize,
        has_key: bool,
    ) {
        let tlvs = tlvs.into_iter().flat_map(|(flags, kind, value)| [vec![flags, kind, 0, value.len() as u8], value]);
        let mut request = [base, tlvs.flatten().collect()].concat();
        request.truncate(request.len() - cut);
        let protection = if has_key { Protection::Tlvs(Key::new(b"key")) } else { Protection::None };
        if let Ok(Some((reply, _))) = reflect(&mut reflector(protection), &request, arrival("2001:db8::1", START)) {
            prop_assert_eq!(reply.len(), request.len());
        }

        // And a sender survives it as a reply, given the fields that it checks.
        let mut sender = sender(|it| (it.timestamp_information, it.direct_measurement) = (true, true));
        let sent = sender.send(START, CLOCK);
        if request.len() >= 44 {
            request[14..16].fill(0);
            request[24..36].copy_from_slice(&sent[..12]);
        }
        sender.receive(&request, START, CLOCK);
        prop_assert_eq!(&sender.report()["received"], usize::from(request.len() >= 44));
    }
}
