//! The package of TNA and T2NA.

use super::types::Place;
use super::{Binding, Lowerer};
use crate::error::{Position, Result};
use crate::ir::{Frame, Gress, Tofino};
use crate::syntax::ast::{self, Block, Expression};

/// The intrinsic metadata of one gress, by the names of its types.
struct Intrinsics(Vec<(String, Place)>);

impl Intrinsics {
    fn slot(&self, field: &str, at: &Position) -> Result<usize> {
        let found = self.0.iter().find_map(|(_, place)| place.field(field));
        found.map_or_else(|| at.error(format!("the architecture has no `{field}`")), |field| Ok(field.slot))
    }

    fn gress(&self, at: &Position) -> Result<Gress> {
        Ok(Gress {
            global_tstamp: self.slot("global_tstamp", at)?,
            parser_err: self.slot("parser_err", at)?,
            drop_ctl: self.slot("drop_ctl", at)?,
        })
    }
}

impl<'a> Lowerer<'a> {
    /// `Switch(pipe)`, where `pipe` is a `Pipeline`.
    pub(super) fn tna_package(&mut self, arguments: &'a [Expression], at: &Position) -> Result<()> {
        let [pipe] = arguments else { return at.unsupported("more than one pipeline") };
        let Some(Ok(Binding::Pipeline(arguments))) = pipe.path().map(|name| self.look_up(&name, at)) else {
            return at.unsupported("an argument of `Switch` that is not the name of a `Pipeline`");
        };
        let blocks = self.package_blocks("Pipeline", arguments, at)?;

        let ingress = self.gress(0, &blocks[..3], "ingress", "for_tm", at)?;
        let reads_parser_err = self.reads_parser_err;
        let egress = self.gress(3, &blocks[3..], "egress", "for_output_port", at)?;
        self.program.frame = Frame::Tofino(Tofino {
            ingress: ingress.gress(at)?,
            egress: egress.gress(at)?,
            ucast_egress_port: ingress.slot("ucast_egress_port", at)?,
            bypass_egress: ingress.slot("bypass_egress", at)?,
            reads_parser_err,
        });
        Ok(())
    }

    /// Lowers a parser, a control and a deparser.
    fn gress(
        &mut self,
        first_stage: usize,
        blocks: &[(&'a str, &'a Block)],
        gress: &str,
        output: &str,
        at: &Position,
    ) -> Result<Intrinsics> {
        let mut intrinsics = Intrinsics(Vec::new());
        for part in ["", "from_parser_", "for_deparser_", &format!("{output}_")] {
            let name = format!("{gress}_intrinsic_metadata_{part}t");
            let Binding::Type(ty) = self.look_up(&name, at)? else { return at.error(format!("`{name}` is no type")) };
            intrinsics.0.push((name, self.allocate(ty, at)?));
        }
        let (parser_name, parser) = blocks[0];
        let [_, headers, metadata, ..] = &parser.parameters[..] else {
            return at.error(format!("`{parser_name}` must take a packet, headers and metadata"));
        };
        let [headers, metadata] = [self.variable_for(headers)?, self.variable_for(metadata)?].map(Binding::variable);

        for (offset, (name, block)) in blocks.iter().enumerate() {
            let mut bindings = vec![headers.clone(), metadata.clone()];
            if offset != 1 {
                bindings.insert(0, Binding::Packet);
            }
            let Some(optional) = block.parameters.get(bindings.len()..) else {
                return at.error(format!("`{name}` must take at least {} parameters", bindings.len()));
            };
            // Any of the intrinsic metadata may be left out, so each is known by its type.
            for ast::Parameter { field, .. } in optional {
                let is_its_type = |wanted: &str| matches!(&field.ty, ast::Type::Named(name, _) if name == wanted);
                let Some((_, place)) = intrinsics.0.iter().find(|(name, _)| is_its_type(name)) else {
                    return field.at.error(format!("`{}` is not intrinsic metadata of {gress}", field.name));
                };
                bindings.push(Binding::variable(place.clone()));
            }
            self.stage(first_stage + offset, name, block, bindings, at)?;
        }
        Ok(intrinsics)
    }
}
