//! Moves the controller headers between the front of a frame and P4Runtime's metadata.

use segscope_p4runtime::bytestring;
use segscope_p4runtime::proto::p4info::controller_packet_metadata::Metadata;
use segscope_p4runtime::proto::v1::{ForwardingPipelineConfig, PacketIn, PacketMetadata, PacketOut};
use tonic::Status;

use super::{Result, convert};
use crate::run::bits;

fn fields<'a>(config: &'a ForwardingPipelineConfig, header: &str) -> &'a [Metadata] {
    let mut headers = config.p4info.iter().flat_map(|p4info| &p4info.controller_packet_metadata);
    headers.find(|found| found.preamble.as_ref().is_some_and(|p| p.name == header)).map_or(&[], |found| &found.metadata)
}

/// `None` if the frame is shorter than the header.
pub(crate) fn packet_in(config: &ForwardingPipelineConfig, frame: &[u8]) -> Option<PacketIn> {
    let fields = fields(config, "packet_in");
    let (header, payload) =
        frame.split_at_checked(fields.iter().map(|field| field.bitwidth as usize).sum::<usize>() / 8)?;
    let mut at = 0;
    let metadata = fields.iter().map(|field| {
        let value = bytestring::encode(bits::read(header, at, field.bitwidth as u32));
        at += field.bitwidth as usize;
        PacketMetadata { metadata_id: field.id, value }
    });
    Some(PacketIn { payload: payload.to_vec(), metadata: metadata.collect() })
}

pub(super) fn packet_out(config: &ForwardingPipelineConfig, packet: &PacketOut) -> Result<Vec<u8>> {
    let fields = fields(config, "packet_out");
    if let Some(stray) = packet.metadata.iter().find(|given| fields.iter().all(|field| field.id != given.metadata_id)) {
        return Err(Status::invalid_argument(format!("packet_out has no field {}", stray.metadata_id)));
    }
    let mut frame = Vec::new();
    let mut writer = bits::Writer::new(&mut frame);
    for field in fields {
        let width = field.bitwidth as u32;
        let given = packet.metadata.iter().find(|given| given.metadata_id == field.id);
        writer.push(given.map_or(Ok(0), |given| convert::number(&given.value, width, &field.name))?, width);
    }
    frame.extend(&packet.payload);
    Ok(frame)
}
