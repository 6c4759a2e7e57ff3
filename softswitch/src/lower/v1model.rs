//! The package of v1model.

use super::types::{Place, Type};
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir;
use crate::syntax::ast::Expression;

impl<'a> Lowerer<'a> {
    pub(super) fn v1model_package(&mut self, arguments: &'a [Expression], at: &Position) -> Result<()> {
        let blocks = self.package_blocks("V1Switch", arguments, at)?;
        let [_, headers, metadata, standard] = &blocks[0].1.parameters[..] else {
            return at.error("the parser of `V1Switch` takes four parameters");
        };
        let (headers, metadata) = (self.variable_for(headers)?, self.variable_for(metadata)?);
        let standard = self.variable_for(standard)?;
        self.note_standard(&standard, &metadata, at)?;
        self.note_field_lists(&metadata);

        let [h, m, s] = [headers, metadata, standard].map(Binding::variable);
        let p = Binding::Packet;
        let signatures: [&[&Binding]; 6] =
            [&[&p, &h, &m, &s], &[&h, &m], &[&h, &m, &s], &[&h, &m, &s], &[&h, &m], &[&p, &h]];
        for (stage, ((name, block), signature)) in blocks.into_iter().zip(signatures).enumerate() {
            if block.parameters.len() != signature.len() {
                return at.error(format!("`{name}` must take {} parameters", signature.len()));
            }
            self.stage(stage, name, block, signature.iter().copied().cloned().collect(), at)?;
        }
        Ok(())
    }

    fn note_standard(&mut self, standard: &Place, user: &Place, at: &Position) -> Result<()> {
        let slot =
            |name| standard.field(name).map_or_else(|| at.error("`standard_metadata_t` is missing"), |f| Ok(f.slot));
        self.program.frame = ir::Frame::V1Model(ir::Standard {
            ingress_port: slot("ingress_port")?,
            egress_spec: slot("egress_spec")?,
            egress_port: slot("egress_port")?,
            instance_type: slot("instance_type")?,
            packet_length: slot("packet_length")?,
            ingress_global_timestamp: slot("ingress_global_timestamp")?,
            egress_global_timestamp: slot("egress_global_timestamp")?,
            egress_rid: slot("egress_rid")?,
            checksum_error: slot("checksum_error")?,
            parser_error: slot("parser_error")?,
            metadata: [standard.range(), user.range()],
        });
        Ok(())
    }

    fn note_field_lists(&mut self, place: &Place) {
        let Type::Record(record) = &place.ty else { return };
        for field in &record.fields {
            let Some(part) = place.field(&field.name) else { continue };
            self.program.field_lists.extend(field.field_lists.iter().map(|list| (*list, part.range())));
            self.note_field_lists(&part);
        }
    }
}
