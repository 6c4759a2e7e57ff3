//! The LSPs of a capture. Only the newest sound copy of each is decoded, and only for as long as it is being read:
//! getting fresh memory is much of the time that a large capture takes.

use std::cmp::Reverse;

use segscope_model::link_state::LinkState;
use segscope_p4src::CodePoints;
use segscope_wire::isis::{Decoder, Level, Lsp, LspEntry};

use super::database::{add, advertisements};
use crate::graph::Graph;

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
        // The newest first: by its sequence number, and then if it is a purge (ISO 10589 section 7.3.16).
        self.0
            .sort_by_key(|it| (it.level, it.entry.id, Reverse((it.entry.sequence, it.entry.remaining_lifetime == 0))));
        let (mut decoder, mut graph) = (Decoder::new(code_points.isis_microtap_sid), None);
        for of_node in
            self.0.chunk_by(|one, other| (one.level, one.entry.id.node) == (other.level, other.entry.id.node))
        {
            let fragments = of_node.chunk_by(|one, other| one.entry.id == other.entry.id);
            let lsps: Vec<_> =
                fragments.filter_map(|copies| copies.iter().find_map(|it| it.decode(&mut decoder, faults))).collect();
            if !lsps.is_empty() {
                let graph = graph.get_or_insert_with(Graph::default);
                add(graph, &advertisements(lsps.iter(), warnings), code_points, warnings);
            }
        }
        Some(graph?.link_state(None, code_points, warnings).0)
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
