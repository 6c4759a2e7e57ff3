//! The routes of one peer.

use std::collections::BTreeMap;
use std::sync::Arc;

use segscope_wire::bgp::{Attributes, Nlri, Update};

#[derive(Debug, Clone)]
pub(super) struct Route {
    pub(super) label_field: u32,
    /// The routes of one update share them.
    pub(super) attributes: Arc<Attributes>,
    /// Of that update.
    size: usize,
}

/// Only routes that tell of link state or of SIDs are kept.
#[derive(Debug, Clone, Default)]
pub struct Rib {
    pub(super) routes: BTreeMap<Nlri, Route>,
    /// Of the updates that it still holds something of.
    bytes: usize,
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
        // Each pays for all of it, since any one can keep it alive. The other prefixes of an update cost next to nothing.
        let size = if update.attributes.link_state.is_empty() { size / update.reached.len().max(1) } else { size };
        let attributes = Arc::new(update.attributes);
        let withdrawn = update.withdrawn.into_iter().map(|nlri| (nlri, None));
        for (nlri, label_field) in withdrawn.chain(update.reached.into_iter().map(|(nlri, label)| (nlri, Some(label))))
        {
            self.bytes -= self.routes.remove(&nlri).map_or(0, |old| old.size);
            let says_something = matches!(nlri, Nlri::LinkState(_)) || attributes.prefix_sid.is_some();
            if let Some(label_field) = label_field.filter(|_| says_something && is_wanted(&nlri)) {
                self.bytes += size;
                self.routes.insert(nlri, Route { label_field, attributes: attributes.clone(), size });
            }
        }
    }
}

/// Each route with its peer. Of several peers that have one, the first counts.
pub(super) fn merged<'a>(ribs: &[(&'a str, &'a Rib)]) -> BTreeMap<&'a Nlri, (&'a str, &'a Route)> {
    ribs.iter().rev().flat_map(|(peer, rib)| rib.routes.iter().map(|(nlri, route)| (nlri, (*peer, route)))).collect()
}
