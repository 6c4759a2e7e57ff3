//! The link state that a capture ends with, whichever protocol it has.

use segscope_model::link_state::LinkState;
use segscope_p4src::CodePoints;
use segscope_wire::ip::{PROTOCOL_OSPF, PROTOCOL_TCP};
use segscope_wire::ospf::Version;

use crate::link_layer::IpReader;
use crate::streams::Streams;
use crate::{Error, bgp, capture, isis, ospf};

/// What it lacks goes into `warnings`. Of several protocols that give a topology, the first is taken of IS-IS,
/// OSPFv2, OSPFv3 and BGP-LS. BGP's Prefix-SIDs are added to any.
pub fn link_state(capture: &[u8], code_points: &CodePoints, warnings: &mut Vec<String>) -> Result<LinkState, Error> {
    let frames = capture::frames(capture, warnings)?;
    let cut = frames.iter().filter(|frame| frame.is_cut).count();
    warnings.extend((cut > 0).then(|| format!("a snap length has cut {cut} of its frames short; capture them whole")));
    let (mut lsps, mut lsas, mut streams) = (isis::Recorded::default(), ospf::Recorded::default(), Streams::default());
    let mut ip = IpReader::default();
    for (frame, number) in frames.iter().zip(1..) {
        let mut problems = Vec::new();
        match frame.osi_pdu() {
            Some(pdu) => lsps.receive(pdu, number, &mut problems),
            None => match ip.read(frame) {
                Some(packet) if packet.protocol == PROTOCOL_OSPF => {
                    lsas.receive(&packet.payload, code_points, &mut problems)
                }
                Some(packet) if packet.protocol == PROTOCOL_TCP => streams.add(&packet, number),
                _ => {}
            },
        }
        warnings.extend(problems.into_iter().map(|problem| format!("frame {number}: {problem}")));
    }

    let ribs = bgp::recorded(streams, code_points, warnings);
    let ribs: Vec<_> = ribs.iter().map(|(peer, rib)| (peer.as_str(), rib)).collect();
    let mut said = [const { Vec::new() }; 4];
    let found = [
        ("IS-IS", lsps.link_state(code_points, warnings, &mut said[0])),
        ("OSPFv2", lsas.link_state(Version::V2, code_points, &mut said[1])),
        ("OSPFv3", lsas.link_state(Version::V3, code_points, &mut said[2])),
        ("BGP-LS", bgp::link_state(&ribs, code_points, &mut said[3])),
    ];
    let mut found = found.into_iter().zip(said).filter_map(|((protocol, found), said)| Some((protocol, found?, said)));
    let prefix_sids = bgp::PrefixSids::of(&ribs, code_points);
    let mut link_state = match found.next() {
        Some((taken, link_state, said)) => {
            warnings.extend(said);
            warnings.extend(
                found.map(|(other, ..)| format!("the link state is that of {taken}, so its {other} is not used")),
            );
            link_state
        }
        None if prefix_sids.is_empty() => return Err(Error::NoLinkState { frames: frames.len() }),
        None => {
            warnings.push("it has BGP's SIDs and no link state, so it gives no topology".into());
            LinkState::default()
        }
    };
    prefix_sids.add_to(&mut link_state);
    Ok(link_state)
}
