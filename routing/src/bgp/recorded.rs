//! The routes of a capture.

use std::collections::BTreeMap;

use segscope_p4src::CodePoints;
use segscope_wire::bgp::{Context, MARKER, Message};

use super::Rib;
use crate::streams::{Run, Streams};

/// By the address of the sender: those that it has not withdrawn in its last session.
pub(crate) fn recorded(streams: Streams, code_points: &CodePoints, warnings: &mut Vec<String>) -> Vec<(String, Rib)> {
    let microtap_sid = (code_points.bgp_ls_microtap_sid, code_points.bgp_microtap_sid);
    let (context, mut ribs) = (Context { has_four_octet_as: None, is_internal: true, microtap_sid }, BTreeMap::new());
    for stream in &streams.all {
        let (ends, mut is_new_session) = (stream.ends.map(|end| end.ip()), false);
        for (run, place) in stream.runs().iter().zip(0..) {
            if place > 0 {
                warnings.push(format!(
                    "frame {}: bytes from {} are missing before it, and so may routes be",
                    run.frame_at(0),
                    ends[0]
                ));
            }
            for (message, size) in messages(run, &context, warnings) {
                match message {
                    Message::Open(_) => is_new_session = true,
                    Message::Update(update) => {
                        let rib: &mut Rib = ribs.entry(ends).or_default();
                        if std::mem::take(&mut is_new_session) {
                            *rib = Rib::default();
                        }
                        rib.apply(*update, size, |_| true);
                    }
                    _ => {}
                }
            }
        }
    }
    ribs.into_iter().map(|([sender, _], rib)| (sender.to_string(), rib)).collect()
}

/// Each with its size. A capture may begin in the middle of one, so the next is found by its marker.
fn messages(run: &Run, context: &Context, warnings: &mut Vec<String>) -> Vec<(Message, usize)> {
    let (mut all, mut at) = (Vec::new(), 0);
    while let Some(rest @ [_, ..]) = run.bytes.get(at..) {
        let mut problems = Vec::new();
        // A length never begins with 0xff, so a longer row of those has the marker at its end.
        let step = match Message::length(rest, 0xfeff) {
            Ok(Some(size)) => {
                match Message::decode(&rest[..size], context, &mut problems) {
                    Ok(message) => all.push((message, size)),
                    Err(why) => problems.push(format!("a BGP message is skipped: {why}")),
                }
                size
            }
            Ok(None) => {
                problems.push("the capture has only the beginning of a BGP message".into());
                rest.len()
            }
            Err(_) => {
                let is_start = |bytes: &[u8]| bytes.starts_with(&MARKER) && bytes[MARKER.len()] != 0xff;
                let skipped = rest[1..].windows(MARKER.len() + 1).position(is_start).map_or(rest.len(), |at| at + 1);
                problems.push(format!("{skipped} bytes are no whole BGP message, and are skipped"));
                skipped
            }
        };
        warnings.extend(problems.into_iter().map(|problem| format!("frame {}: {problem}", run.frame_at(at))));
        at += step;
    }
    all
}
