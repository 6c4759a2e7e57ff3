//! Link state from routing protocols, and the capture reader. Nothing here does I/O.

pub mod capture;
pub mod isis;
mod link_layer;

use segscope_model::link_state::LinkState;
use segscope_p4src::CodePoints;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("it is not a pcap or pcapng file")]
    NotACapture,
    #[error("it cannot give the topology: none of its {frames} frames is an IS-IS LSP, and no other IGP is read")]
    NoLinkState { frames: usize },
}

/// The link state that a capture of flooding ends with. What it lacks goes into `warnings`.
pub fn link_state(capture: &[u8], code_points: &CodePoints, warnings: &mut Vec<String>) -> Result<LinkState, Error> {
    let frames = capture::read(capture, warnings)?;
    let mut database = isis::Database::default();
    let mut decoder = segscope_wire::isis::Decoder::new(code_points.isis_microtap_sid);
    for (frame, number) in frames.iter().zip(1..) {
        match frame.osi_pdu().map(|pdu| decoder.lsp(pdu)) {
            Some(Ok(Some(lsp))) => {
                let problems = decoder.take_problems().into_iter();
                warnings.extend(problems.map(|problem| format!("frame {number}: in LSP {}, {problem}", lsp.id)));
                database.receive(lsp);
            }
            Some(Err(error)) => warnings.push(format!("frame {number}: an LSP is skipped: {error}")),
            Some(Ok(None)) | None => {}
        }
    }
    if database.is_empty() {
        return Err(Error::NoLinkState { frames: frames.len() });
    }
    Ok(database.link_state(code_points, warnings))
}
