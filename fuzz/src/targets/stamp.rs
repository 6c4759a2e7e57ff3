//! An input is a request to a reflector, and also a reply to a sender. Its first byte says how they are protected.

use std::num::NonZeroU16;
use std::time::Duration;

use segscope_telemetry::stamp::{Arrival, Clock, Reflector, ReflectorSettings, Sender, SenderSettings};
use segscope_wire::stamp::{Key, Protection, ReturnPath, SegmentList};

const NOW: Duration = Duration::from_secs(1_700_000_000);
const CLOCK: Clock = Clock { error: Some(Duration::from_millis(1)), tai_offset: 37 };

fn protection(first: u8) -> Protection {
    [|_| Protection::None, Protection::Tlvs, Protection::All][usize::from(first % 3)](Key::new(b"key"))
}

fn sender(first: u8) -> Sender {
    let mut settings = SenderSettings::new(NonZeroU16::MIN);
    (settings.protection, settings.is_stateful, settings.padding) = (protection(first), true, Some(4));
    (settings.timestamp_information, settings.direct_measurement) = (true, true);
    settings.destination_node = "2001:db8::2".parse().ok();
    let sids = SegmentList::Sids(vec![[0xfc00, 0, 1, 0, 0, 0, 0, 0].into()]);
    settings.return_path = Some(ReturnPath::Explicit { address: None, segments: Some(sids) });
    Sender::new(settings)
}

fn reflect(first: u8, request: &[u8]) -> Option<Vec<u8>> {
    let mut settings = ReflectorSettings::default();
    (settings.protection, settings.return_path_from) = (protection(first), Vec::from_iter("2001:db8::/64".parse()));
    let mut reflector = Reflector::new(settings);
    let [source, destination] = ["[2001:db8::1]:5000", "[2001:db8::2]:862"].map(|it| it.parse().expect("an address"));
    let mut reply =
        reflector.reflect(request, Arrival { source, destination, ttl: 64, time: NOW }, CLOCK, |_| true).ok()??;
    Some(reflector.seal(&mut reply, NOW, CLOCK))
}

pub(crate) fn run(input: &[u8]) {
    let Some((&first, packet)) = input.split_first() else { return };
    let (reply, mut sender) = (reflect(first, packet), sender(first));
    // A reflector must not amplify. Only TWAMP Light's shortest requests are padded.
    assert!(reply.as_ref().is_none_or(|reply| reply.len() <= packet.len().max(44)));
    sender.send(NOW, CLOCK);
    reply.iter().map(Vec::as_slice).chain([packet]).for_each(|reply| sender.receive(reply, NOW, CLOCK));
    sender.report();
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let exchange = |first| {
        let request = sender(first).send(NOW, CLOCK);
        [reflect(first, &request).expect("a reply"), request].map(|packet| [vec![first], packet].concat())
    };
    (0..3).flat_map(exchange).collect()
}
