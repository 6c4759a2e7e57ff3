//! The routes of one peer.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use segscope_wire::bgp::{Attributes, Nlri, Update};

#[derive(Debug, Clone)]
pub(super) struct Route {
    pub(super) label_field: u32,
    /// The routes of one update share them.
    pub(super) attributes: Arc<Attributes>,
    pub(super) update: u64,
}

/// Only routes that tell of link state or of SIDs are kept.
#[derive(Debug, Clone, Default)]
pub struct Rib {
    pub(super) routes: BTreeMap<Nlri, Route>,
    /// Of each update that it still holds something of: its size, and how many routes.
    updates: BTreeMap<u64, (usize, usize)>,
    /// Of all those.
    bytes: usize,
    updates_so_far: u64,
}

impl Rib {
    pub fn len(&self) -> usize {
        self.routes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.routes.is_empty()
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// `size` is that of its message. A route that is not wanted takes the place of an older one all the same.
    pub(super) fn apply(&mut self, update: Update, size: usize, is_wanted: impl Fn(&Nlri) -> bool) {
        let (attributes, number) = (Arc::new(update.attributes), self.updates_so_far);
        self.updates_so_far += 1;
        let withdrawn = update.withdrawn.into_iter().map(|nlri| (nlri, None));
        for (nlri, label_field) in withdrawn.chain(update.reached.into_iter().map(|(nlri, label)| (nlri, Some(label))))
        {
            self.remove(&nlri);
            let says_something = matches!(nlri, Nlri::LinkState(_)) || attributes.prefix_sid.is_some();
            if let Some(label_field) = label_field.filter(|_| says_something && is_wanted(&nlri)) {
                self.updates
                    .entry(number)
                    .or_insert_with(|| {
                        self.bytes += size;
                        (size, 0)
                    })
                    .1 += 1;
                self.routes.insert(nlri, Route { label_field, attributes: attributes.clone(), update: number });
            }
        }
    }

    fn remove(&mut self, nlri: &Nlri) {
        if let Some(Entry::Occupied(mut update)) =
            self.routes.remove(nlri).map(|route| self.updates.entry(route.update))
        {
            update.get_mut().1 -= 1;
            if update.get().1 == 0 {
                self.bytes -= update.remove().0;
            }
        }
    }
}

/// Each route with its peer. Of several peers that have one, the first counts.
pub(super) fn merged<'a>(ribs: &[(&'a str, &'a Rib)]) -> BTreeMap<&'a Nlri, (&'a str, &'a Route)> {
    ribs.iter().rev().flat_map(|(peer, rib)| rib.routes.iter().map(|(nlri, route)| (nlri, (*peer, route)))).collect()
}
