//! Hellos, with the three-way handshake (RFC 5303) and restart signalling (RFC 8706).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::pdu::{PduType, tlvs, write_list};
use super::{Area, Level, Levels, NodeId, SystemId};
use crate::ethernet::Mac;
use crate::reader::{Reader, Result, invalid};

const AREAS: u8 = 1;
const NEIGHBORS: u8 = 6;
const PADDING: u8 = 8;
const PROTOCOLS: u8 = 129;
const IPV4_ADDRESSES: u8 = 132;
const RESTART: u8 = 211;
const TOPOLOGIES: u8 = 229;
const IPV6_ADDRESSES: u8 = 232;
const THREE_WAY: u8 = 240;

/// A hello goes no further than its link, so the TLVs that are not known here are not kept.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hello {
    /// `None` on a point-to-point circuit.
    pub lan: Option<LanHello>,
    pub circuit_type: Levels,
    pub source: SystemId,
    /// In seconds.
    pub holding_time: u16,
    pub areas: Vec<Area>,
    /// NLPIDs.
    pub protocols: Vec<u8>,
    pub ipv4: Vec<Ipv4Addr>,
    pub ipv6: Vec<Ipv6Addr>,
    /// None stands for the standard topology alone.
    pub topologies: Vec<u16>,
    /// Those that the sender has heard on the LAN.
    pub neighbors: Vec<Mac>,
    pub three_way: Option<ThreeWay>,
    pub restart: Option<Restart>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LanHello {
    pub level: Level,
    pub priority: u8,
    pub lan_id: NodeId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AdjacencyState {
    Up = 0,
    Initializing = 1,
    Down = 2,
}

/// Each field is sent only with those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ThreeWay {
    pub state: AdjacencyState,
    pub circuit_id: Option<u32>,
    pub neighbor: Option<SystemId>,
    pub neighbor_circuit_id: Option<u32>,
}

/// Each field is sent only with those before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Restart {
    pub flags: u8,
    /// Seconds until the sender would give the adjacency up.
    pub remaining_time: Option<u16>,
    pub restarting_neighbor: Option<SystemId>,
}

impl Restart {
    pub const REQUEST: u8 = 0x01;
    pub const ACKNOWLEDGEMENT: u8 = 0x02;
    pub const SUPPRESS_ADJACENCY: u8 = 0x04;
    pub const PLANNED: u8 = 0x08;
    pub const PLANNED_ACKNOWLEDGEMENT: u8 = 0x10;
}

impl Hello {
    /// With no TLVs.
    pub fn new(lan: Option<LanHello>, circuit_type: Levels, source: SystemId, holding_time: u16) -> Self {
        Self {
            lan,
            circuit_type,
            source,
            holding_time,
            areas: Vec::new(),
            protocols: Vec::new(),
            ipv4: Vec::new(),
            ipv6: Vec::new(),
            topologies: Vec::new(),
            neighbors: Vec::new(),
            three_way: None,
            restart: None,
        }
    }

    pub(super) fn decode(kind: PduType, pdu: &[u8]) -> Result<Self> {
        let r = &mut Reader::new(&pdu[8..], "the hello");
        let circuit_type = match r.u8()? & 3 {
            1 => Levels::L1,
            2 => Levels::L2,
            3 => Levels::Both,
            _ => return invalid("the circuit type", 0u8),
        };
        let (source, holding_time, _length, priority) = (SystemId(r.array()?), r.u16()?, r.u16()?, r.u8()? & 0x7f);
        let lan = match kind {
            PduType::LanHello(level) => Some(LanHello { level, priority, lan_id: NodeId::read(r)? }),
            _ => None,
        };
        let mut hello = Self::new(lan, circuit_type, source, holding_time);
        for (kind, value) in tlvs(r.rest())? {
            hello.read_tlv(kind, &mut Reader::new(value, "a TLV of the hello"))?;
        }
        Ok(hello)
    }

    fn read_tlv(&mut self, kind: u8, r: &mut Reader) -> Result<()> {
        match kind {
            AREAS => self.areas.extend(r.all(Area::read)?),
            NEIGHBORS => self.neighbors.extend(r.all(|r| r.array().map(Mac))?),
            PROTOCOLS => self.protocols.extend(r.rest()),
            IPV4_ADDRESSES => self.ipv4.extend(r.all(|r| r.array().map(Ipv4Addr::from))?),
            IPV6_ADDRESSES => self.ipv6.extend(r.all(|r| r.array().map(Ipv6Addr::from))?),
            TOPOLOGIES => self.topologies.extend(r.all(|r| Ok(r.u16()? & 0xfff))?),
            RESTART => {
                let (flags, remaining_time) = (r.u8()?, r.u16().ok());
                self.restart =
                    Some(Restart { flags, remaining_time, restarting_neighbor: r.array().ok().map(SystemId) });
            }
            THREE_WAY => {
                let state = match r.u8()? {
                    0 => AdjacencyState::Up,
                    1 => AdjacencyState::Initializing,
                    2 => AdjacencyState::Down,
                    other => return invalid("the three-way state", other),
                };
                let (circuit_id, neighbor) = (r.u32().ok(), r.array().ok().map(SystemId));
                let neighbor_circuit_id = neighbor.and_then(|_| r.u32().ok());
                self.three_way = Some(ThreeWay { state, circuit_id, neighbor, neighbor_circuit_id });
            }
            _ => {}
        }
        Ok(())
    }

    /// Padded to `length`, or to one byte less, if it is shorter.
    pub fn encode(&self, length: u16) -> Vec<u8> {
        let kind = self.lan.map_or(PduType::PointToPointHello, |lan| PduType::LanHello(lan.level));
        let mut out = kind.start();
        out.push(self.circuit_type as u8);
        out.extend(self.source.0);
        out.extend(self.holding_time.to_be_bytes());
        out.extend([0, 0, self.lan.map_or(0, |lan| lan.priority)]);
        self.lan.iter().for_each(|lan| lan.lan_id.write(&mut out));

        write_list(&mut out, PROTOCOLS, self.protocols.chunks(1));
        write_list(&mut out, AREAS, self.areas.iter().map(Area::counted));
        write_list(&mut out, NEIGHBORS, self.neighbors.iter().map(|mac| mac.0));
        write_list(&mut out, TOPOLOGIES, self.topologies.iter().map(|id| id.to_be_bytes()));
        write_list(&mut out, THREE_WAY, self.three_way.map(ThreeWay::value));
        write_list(&mut out, RESTART, self.restart.map(Restart::value));
        write_list(&mut out, IPV4_ADDRESSES, self.ipv4.iter().map(Ipv4Addr::octets));
        write_list(&mut out, IPV6_ADDRESSES, self.ipv6.iter().map(Ipv6Addr::octets));
        while let Some(room) = usize::from(length).checked_sub(out.len() + 2) {
            write_list(&mut out, PADDING, [vec![0; room.min(255)]]);
        }
        kind.set_length(&mut out);
        out
    }
}

impl ThreeWay {
    fn value(self) -> Vec<u8> {
        let mut value = vec![self.state as u8];
        value.extend(self.circuit_id.into_iter().flat_map(u32::to_be_bytes));
        value.extend(self.neighbor.into_iter().flat_map(|id| id.0));
        value.extend(self.neighbor_circuit_id.into_iter().flat_map(u32::to_be_bytes));
        value
    }
}

impl Restart {
    fn value(self) -> Vec<u8> {
        let mut value = vec![self.flags];
        value.extend(self.remaining_time.into_iter().flat_map(u16::to_be_bytes));
        value.extend(self.restarting_neighbor.into_iter().flat_map(|id| id.0));
        value
    }
}
