//! Packs SIDs into NEXT-CSID containers (RFC 9800 section 6.2).

use std::net::Ipv6Addr;

use super::{Domain, LocalAction, LocalSid};
use crate::link_state::RouterId;
use crate::network::{Assigned, Purpose};
use crate::sid::{CONTAINER, Csid, block_of};

pub(super) enum Segment<'a> {
    Known(RouterId, LocalSid<'a>),
    /// Its structure is unknown, so it takes an entry by itself.
    Opaque(Ipv6Addr),
}

/// The last container, while more can go into it.
struct Open<'a> {
    used: usize,
    router: RouterId,
    sid: LocalSid<'a>,
}

fn is_tap(sid: &LocalSid) -> bool {
    matches!(sid.action, LocalAction::Tap(_))
}

/// The groups of 16 bits behind the block, up to the last that is not 0.
fn csids(sid: &LocalSid) -> Vec<u16> {
    let groups = &sid.prefix.addr().segments()[2..];
    groups[..groups.iter().rposition(|group| *group != 0).map_or(0, |last| last + 1)].to_vec()
}

pub(super) fn pack(domain: &Domain, segments: &[Segment]) -> Vec<Ipv6Addr> {
    let mut entries: Vec<Ipv6Addr> = Vec::new();
    let mut open: Option<Open> = None;
    for (index, segment) in segments.iter().enumerate() {
        let (router, sid) = match *segment {
            Segment::Known(router, sid) => (router, sid),
            Segment::Opaque(address) => {
                entries.push(address);
                open = None;
                continue;
            }
        };
        // A node's TIDs stay with it in one container, so that one pass makes all their copies.
        let is_adjacent =
            |next: &&Segment| matches!(next, Segment::Known(at, next) if *at == router && is_tap(&sid) && is_tap(next));
        let kept_free = segments[index + 1..].iter().take_while(is_adjacent).count();

        let joined = open.take().zip(entries.last_mut()).and_then(|(open, entry)| {
            let csids = form_after(domain, &open, router, &sid)
                .filter(|csids| open.used + csids.len() + kept_free <= CONTAINER)?;
            let mut groups = entry.segments();
            groups[2 + open.used..][..csids.len()].copy_from_slice(&csids);
            *entry = groups.into();
            Some(open.used + csids.len())
        });
        let used = joined.unwrap_or_else(|| {
            entries.push(sid.prefix.addr());
            sid.csids.into()
        });
        // A SID that does not shift can end a container, but nothing can follow it there.
        open = (sid.csids > 0).then_some(Open { used, router, sid });
    }
    entries
}

/// The C-SIDs by which a SID can follow the last one of a container, if it can.
fn form_after(domain: &Domain, last: &Open, router: RouterId, sid: &LocalSid) -> Option<Vec<u16>> {
    let address = sid.prefix.addr();
    if block_of(address) != block_of(last.sid.prefix.addr()) || sid.prefix.prefix_len() > 64 {
        return None;
    }
    let is_there = match last.sid.action {
        LocalAction::EndX(_, adjacency) => adjacency.neighbor == router && !is_tap(sid),
        LocalAction::Assigned(Assigned { purpose: Purpose::Binding(_), .. }) => false,
        _ => last.router == router,
    };
    let short =
        domain.local_sids(router).into_iter().find(|other| is_there && other.is_short && other.action == sid.action);
    let form = csids(short.as_ref().unwrap_or(sid));

    // A node's C-SID and the next one may together be another SID of that node, which would win.
    let spelt = Csid(*form.first()?).under(last.sid.prefix);
    let spells_another =
        last.sid.csids == 1 && domain.local_sids(last.router).iter().any(|other| other.prefix == spelt);
    (!spells_another).then_some(form)
}

impl Domain {
    /// What a container has become when it reaches its last SID. A checksum covers that (RFC 9800 section 6.5).
    pub fn final_address(&self, mut address: Ipv6Addr) -> Ipv6Addr {
        let mut here = None;
        while let Some(router) = self.locator_owner(address).or(here) {
            let sids = self.all_local_sids(router);
            let found =
                sids.iter().filter(|sid| sid.prefix.contains(&address)).max_by_key(|sid| sid.prefix.prefix_len());
            let Some(sid) = found.filter(|sid| sid.csids > 0 && sid.prefix.addr() != address) else { break };
            let (mut groups, used) = (address.segments(), usize::from(sid.csids));
            groups[2..].rotate_left(used);
            groups[8 - used..].fill(0);
            address = groups.into();
            here = Some(if let LocalAction::EndX(_, adjacency) = sid.action { adjacency.neighbor } else { router });
        }
        address
    }
}
