//! The LSPs of a capture. Only the newest sound copy of each is decoded, and only for as long as it is being read:
//! getting fresh memory is much of the time that a large capture takes.

use std::cmp::Reverse;

use segscope_model::link_state::LinkState;
use segscope_p4src::CodePoints;
use segscope_wire::isis::{Decoder, Level, Lsp, LspEntry, NodeId};

use super::database::{Recency, add, advertisements};
use crate::graph::Graph;
use crate::parallel::in_parts;

struct Heard<'a> {
    level: Level,
    entry: LspEntry,
    pdu: &'a [u8],
    frame: usize,
}

#[derive(Default)]
pub(crate) struct Recorded<'a>(Vec<Heard<'a>>);

impl<'a> Recorded<'a> {
    pub(crate) fn receive(&mut self, pdu: &'a [u8], frame: usize, problems: &mut Vec<String>) {
        let Some(level) = Lsp::level_of(pdu) else { return };
        match LspEntry::of_lsp(pdu) {
            Ok(entry) => self.0.push(Heard { level, entry, pdu, frame }),
            Err(error) => problems.push(format!("an LSP is skipped: {error}")),
        }
    }

    /// `None` if no LSP is sound. What is wrong with a frame goes into `faults`.
    pub(crate) fn link_state(
        mut self,
        code_points: &CodePoints,
        faults: &mut Vec<String>,
        warnings: &mut Vec<String>,
    ) -> Option<LinkState> {
        self.0.sort_by_key(|it| (it.entry.id.node, it.level, it.entry.id.fragment, Reverse(Recency::from(&it.entry))));
        let mut nodes: Vec<_> = self.0.chunk_by(|one, other| one.entry.id.node == other.entry.id.node).collect();
        let (mut graph, mut is_any_sound) = (Graph::default(), false);
        for part in in_parts(&mut nodes, |nodes| Part::of(nodes, code_points)) {
            graph.append(part.graph);
            faults.extend(part.faults);
            warnings.extend(part.warnings);
            is_any_sound |= part.is_any_sound;
        }
        is_any_sound.then(|| graph.link_state(None, code_points, warnings).0)
    }
}

/// What some of the routers and LANs say.
#[derive(Default)]
struct Part {
    graph: Graph<NodeId>,
    faults: Vec<String>,
    warnings: Vec<String>,
    is_any_sound: bool,
}

impl Part {
    fn of(nodes: &[&[Heard]], code_points: &CodePoints) -> Self {
        let (mut decoder, mut part) = (Decoder::new(code_points.isis_microtap_sid), Self::default());
        for heard in nodes {
            let fragments = heard.chunk_by(|one, other| (one.level, one.entry.id) == (other.level, other.entry.id));
            let newest_sound =
                |copies: &[Heard]| copies.iter().find_map(|it| it.decode(&mut decoder, &mut part.faults));
            let lsps: Vec<_> = fragments.filter_map(newest_sound).collect();
            part.is_any_sound |= !lsps.is_empty();
            add(&mut part.graph, &advertisements(lsps.iter(), &mut part.warnings), code_points, &mut part.warnings);
        }
        part
    }
}

impl Heard<'_> {
    fn decode(&self, decoder: &mut Decoder, faults: &mut Vec<String>) -> Option<Lsp> {
        let (Self { frame, entry, .. }, lsp) = (self, decoder.lsp(self.pdu));
        faults.extend(
            decoder.take_problems().iter().map(|problem| format!("frame {frame}: in LSP {}, {problem}", entry.id)),
        );
        lsp.map_err(|error| faults.push(format!("frame {frame}: an LSP is skipped: {error}"))).ok()?
    }
}
