//! Watches links by echoes, since P4Runtime reports no port state. It does no I/O.
//!
//! The neighbour's data plane returns them, so its controller may be away. Time is counted in ticks, so a
//! controller that stalls blames no link.

use std::collections::BTreeMap;

use segscope_model::network::Port;
use segscope_wire::ethernet::{Frame, Mac};

/// Locally administered groups.
pub(crate) const REQUEST: Mac = Mac([0x03, 0x53, 0x52, 0x00, 0x00, 0x01]);
pub(crate) const REPLY: Mac = Mac([0x03, 0x53, 0x52, 0x00, 0x00, 0x02]);
const ETHER_TYPE_LOOPBACK: u16 = 0x9000;
/// In Ethernet's loopback protocol: nothing to skip, "reply", and a receipt number.
const HEADER: [u8; 6] = [0, 0, 1, 0, 0, 0];

pub(crate) const TICKS_PER_ECHO: u32 = 4;
/// From here on every tick sends two echoes, so that a lossy link is not taken for a dead one.
const OVERDUE: u32 = TICKS_PER_ECHO + 1;
/// On one port, whatever is sent to it.
const MOST_NEIGHBORS: usize = 256;
const FAILED: u32 = 3 * TICKS_PER_ECHO;

#[derive(Debug)]
pub(crate) struct LinkWatch {
    mac: Mac,
    /// Ticks since each neighbour's last reply. One is watched from its first on: other routers return no echoes.
    silence: BTreeMap<Port, BTreeMap<Mac, u32>>,
    ticks: u32,
    has_switch_answered: bool,
    awaits_switch: bool,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Tick {
    pub(crate) echoes: Vec<Port>,
    /// Our own switch should be asked for a sign of life, behind the echoes.
    pub(crate) asks_switch: bool,
    pub(crate) failed: Vec<(Port, Mac)>,
}

impl LinkWatch {
    pub(crate) fn new(mac: Mac, ports: impl IntoIterator<Item = Port>) -> Self {
        Self {
            mac,
            silence: ports.into_iter().map(|port| (port, BTreeMap::new())).collect(),
            ticks: 0,
            has_switch_answered: false,
            awaits_switch: false,
        }
    }

    /// Goes on with the links that an earlier watch knew to work.
    pub(crate) fn after(mut self, earlier: Option<Self>) -> Self {
        for (port, silence) in earlier.into_iter().flat_map(|earlier| earlier.silence) {
            self.silence.entry(port).and_modify(|own| *own = silence);
        }
        self
    }

    pub(crate) fn echo(&self) -> Vec<u8> {
        let payload = [&HEADER[..], &self.mac.0, &[0; 34]].concat();
        Frame { dst: REQUEST, src: self.mac, ether_type: ETHER_TYPE_LOOPBACK, payload: &payload }.encode()
    }

    /// Says whether the link was not known to work. A late reply counts too, since a full queue is no failure.
    pub(crate) fn on_reply(&mut self, port: Port, frame: &[u8]) -> bool {
        let (Ok(frame), Some(neighbors)) = (Frame::decode(frame), self.silence.get_mut(&port)) else { return false };
        let is_ours = frame.payload.strip_prefix(&HEADER).is_some_and(|origin| origin.starts_with(&self.mac.0));
        let has_room = neighbors.len() < MOST_NEIGHBORS || neighbors.contains_key(&frame.src);
        is_ours && has_room && neighbors.insert(frame.src, 0).is_none()
    }

    pub(crate) fn on_switch_answer(&mut self) {
        (self.has_switch_answered, self.awaits_switch) = (true, false);
    }

    pub(crate) fn tick(&mut self) -> Tick {
        let (mut tick, has_switch_answered) = (Tick::default(), std::mem::take(&mut self.has_switch_answered));
        // What is sent to a switch that hangs reaches it all at once, so that gets no more than the usual.
        let is_usual = self.ticks.is_multiple_of(TICKS_PER_ECHO);
        for (port, neighbors) in &mut self.silence {
            // While our own switch is silent, so is every link.
            neighbors.values_mut().for_each(|ticks| *ticks += u32::from(*ticks < OVERDUE || has_switch_answered));
            tick.failed.extend(neighbors.extract_if(.., |_, ticks| *ticks >= FAILED).map(|(mac, _)| (*port, mac)));
            let is_overdue = neighbors.values().any(|ticks| *ticks >= OVERDUE);
            let echoes = if is_overdue && !self.awaits_switch { 2 } else { usize::from(is_usual) };
            tick.echoes.extend(std::iter::repeat_n(*port, echoes));
            tick.asks_switch |= is_overdue && echoes > 0;
        }
        self.awaits_switch |= tick.asks_switch;
        self.ticks = self.ticks.wrapping_add(1);
        tick
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PORT: Port = Port(1);

    /// The tick, counted from 1, at which the link fails when no reply comes.
    fn fails_at(watch: &mut LinkWatch, switch_answers: bool) -> Option<u32> {
        (1..1000).find(|_| {
            let tick = watch.tick();
            if tick.asks_switch && switch_answers {
                watch.on_switch_answer();
            }
            !tick.failed.is_empty()
        })
    }

    #[test]
    fn a_link_fails_after_three_intervals_but_only_if_it_answered_and_our_switch_does() {
        let mut watch = LinkWatch::new(Mac([2, 0, 0, 0, 0, 1]), [PORT]);
        assert!(!watch.on_reply(PORT, &LinkWatch::new(Mac([2, 0, 0, 0, 0, 2]), []).echo()), "another's, on a LAN");
        assert_eq!(fails_at(&mut watch, true), None);
        assert!(watch.on_reply(PORT, &watch.echo()));
        assert_eq!(fails_at(&mut watch, false), None);
        assert_eq!((0..10 * TICKS_PER_ECHO).flat_map(|_| watch.tick().echoes).count(), 10);
        watch.on_switch_answer();
        assert!(!watch.on_reply(PORT, &watch.echo()));
        assert_eq!(fails_at(&mut watch, true), Some(3 * TICKS_PER_ECHO));
    }

    #[test]
    fn on_a_lan_each_neighbour_fails_by_itself() {
        let (mut watch, [dead, alive]) = (LinkWatch::new(Mac([2; 6]), [PORT]), [Mac([4; 6]), Mac([6; 6])]);
        let [from_dead, from_alive] = [dead, alive].map(|mac| [&REPLY.0[..], &mac.0, &watch.echo()[12..]].concat());
        watch.on_reply(PORT, &from_dead);
        let failed = (0..100).flat_map(|_| {
            watch.on_reply(PORT, &from_alive);
            watch.on_switch_answer();
            watch.tick().failed
        });
        assert_eq!(failed.collect::<Vec<_>>(), [(PORT, dead)]);
    }
}
