//! Describes a program as p4c does.

use segscope_p4runtime::bytestring;
use segscope_p4runtime::proto::p4info::{self as info, P4Info, Preamble};

use crate::ir::{self, Identity, MatchKind, Program, Unit};

/// The P4Runtime ID of each object, by its index in the program. A hidden one has 0.
#[derive(Debug)]
pub(crate) struct Ids {
    pub(crate) actions: Vec<u32>,
    pub(crate) tables: Vec<u32>,
    pub(crate) selectors: Vec<u32>,
    pub(crate) counters: Vec<u32>,
    pub(crate) meters: Vec<u32>,
    direct_counters: Vec<u32>,
    controller_headers: Vec<u32>,
}

impl Ids {
    pub(crate) fn of(program: &Program) -> Self {
        let unused = Identity { hidden: true, ..Identity::default() };
        Self {
            actions: assign(0x01, program.actions.iter().map(|a| if a.is_used { &a.identity } else { &unused })),
            tables: assign(0x02, program.tables.iter().map(|table| &table.identity)),
            controller_headers: assign(0x04, program.controller_headers.iter().map(|header| &header.identity)),
            selectors: assign(0x11, program.selectors.iter().map(|selector| &selector.identity)),
            counters: assign(0x12, program.counters.iter().map(|counter| &counter.identity)),
            direct_counters: assign(0x13, program.direct_counters.iter().map(|counter| &counter.identity)),
            meters: assign(0x14, program.meters.iter().map(|meter| &meter.identity)),
        }
    }
}

/// The top byte is the kind of object. The rest is its `@id`, or else a hash of its name.
fn assign<'a>(kind: u32, objects: impl Iterator<Item = &'a Identity>) -> Vec<u32> {
    let with_kind = |id: u32| kind << 24 | id & 0xff_ffff;
    let objects: Vec<_> = objects.collect();
    let mut ids: Vec<u32> = objects.iter().map(|o| o.id.filter(|_| !o.hidden).map_or(0, with_kind)).collect();
    let mut unnumbered: Vec<usize> = (0..ids.len()).filter(|&i| ids[i] == 0 && !objects[i].hidden).collect();
    unnumbered.sort_by_key(|&i| &objects[i].name);
    for i in unnumbered {
        let hash = one_at_a_time(&objects[i].name);
        ids[i] = (0..).map(|probe| with_kind(hash.wrapping_add(probe))).find(|id| !ids.contains(id)).unwrap_or(0);
    }
    ids
}

/// Bob Jenkins's hash.
fn one_at_a_time(name: &str) -> u32 {
    let mix = |hash: u32, left: u32, right: u32| {
        let hash = hash.wrapping_add(hash << left);
        hash ^ hash >> right
    };
    let hash = mix(name.bytes().fold(0, |hash: u32, byte| mix(hash.wrapping_add(byte.into()), 10, 6)), 3, 11);
    hash.wrapping_add(hash << 15)
}

struct Describer<'a> {
    program: &'a Program,
    ids: Ids,
}

pub(crate) fn derive(program: &Program) -> P4Info {
    let d = Describer { program, ids: Ids::of(program) };
    let tables_where = |wanted: &dyn Fn(&ir::Table) -> bool| -> Vec<u32> {
        visible(&program.tables, &d.ids.tables).filter(|(_, table, _)| wanted(table)).map(|(.., id)| id).collect()
    };
    P4Info {
        pkg_info: Some(info::PkgInfo { arch: program.architecture.name().into() }),
        tables: visible(&program.tables, &d.ids.tables).map(|(_, table, id)| d.table(table, id)).collect(),
        actions: visible(&program.actions, &d.ids.actions).map(|(_, action, id)| d.action(action, id)).collect(),
        action_profiles: visible(&program.selectors, &d.ids.selectors)
            .map(|(index, selector, id)| info::ActionProfile {
                preamble: d.preamble(&selector.identity, id),
                table_ids: tables_where(&|table| table.selector == Some(index)),
                with_selector: true,
                size: selector.size as i64,
                max_group_size: selector.max_group_size as i32,
            })
            .collect(),
        counters: visible(&program.counters, &d.ids.counters)
            .map(|(_, counter, id)| info::Counter {
                preamble: d.preamble(&counter.identity, id),
                spec: Some(info::CounterSpec { unit: unit(counter.unit) }),
                size: counter.size as i64,
            })
            .collect(),
        direct_counters: visible(&program.direct_counters, &d.ids.direct_counters)
            .map(|(index, counter, id)| info::DirectCounter {
                preamble: d.preamble(&counter.identity, id),
                spec: Some(info::CounterSpec { unit: unit(counter.unit) }),
                direct_table_id: tables_where(&|table| table.direct_counter == Some(index)).pop().unwrap_or(0),
            })
            .collect(),
        meters: visible(&program.meters, &d.ids.meters)
            .map(|(_, meter, id)| info::Meter {
                preamble: d.preamble(&meter.identity, id),
                spec: Some(info::MeterSpec { unit: unit(meter.unit) }),
                size: meter.size as i64,
            })
            .collect(),
        controller_packet_metadata: visible(&program.controller_headers, &d.ids.controller_headers)
            .map(|(_, header, id)| d.controller_header(header, id))
            .collect(),
    }
}

fn visible<'a, T>(objects: &'a [T], ids: &'a [u32]) -> impl Iterator<Item = (usize, &'a T, u32)> {
    objects
        .iter()
        .zip(ids)
        .enumerate()
        .filter(|(_, (_, id))| **id != 0)
        .map(|(index, (object, id))| (index, object, *id))
}

/// Counters and meters number their units alike.
fn unit(unit: Unit) -> i32 {
    i32::from(match unit {
        Unit::Bytes => info::counter_spec::Unit::Bytes,
        Unit::Packets => info::counter_spec::Unit::Packets,
        Unit::Both => info::counter_spec::Unit::Both,
    })
}

impl Describer<'_> {
    /// The alias is the shortest tail of the name that no other name has.
    fn preamble(&self, identity: &Identity, id: u32) -> Option<Preamble> {
        let (program, name) = (self.program, &identity.name);
        let arrays =
            program.counters.iter().chain(&program.direct_counters).chain(&program.meters).map(|a| &a.identity);
        let all = arrays
            .chain(program.actions.iter().filter(|action| action.is_used).map(|action| &action.identity))
            .chain(program.tables.iter().map(|table| &table.identity))
            .chain(program.selectors.iter().map(|selector| &selector.identity));
        let others: Vec<_> =
            all.filter(|other| !other.hidden && other.name != *name).map(|o| format!(".{}", o.name)).collect();
        let mut tails = name.rmatch_indices('.').map(|(dot, _)| &name[dot..]);
        let alias =
            tails.find(|tail| others.iter().all(|other| !other.ends_with(tail))).map_or(&**name, |tail| &tail[1..]);
        Some(Preamble { id, name: name.clone(), alias: alias.into(), annotations: identity.annotations.clone() })
    }

    fn table(&self, table: &ir::Table, id: u32) -> info::Table {
        use info::match_field::{Match, MatchType};
        let match_fields = table.keys.iter().zip(1..).map(|(key, id)| {
            let kind = match key.kind {
                MatchKind::Exact => MatchType::Exact,
                MatchKind::Lpm => MatchType::Lpm,
                MatchKind::Ternary => MatchType::Ternary,
                MatchKind::Range => MatchType::Range,
                MatchKind::Optional => MatchType::Optional,
            };
            let r#match = Some(Match::MatchType(kind.into()));
            info::MatchField {
                id,
                name: key.name.clone(),
                bitwidth: key.width as i32,
                r#match,
                annotations: Vec::new(),
            }
        });
        let action_refs = table.actions.iter().map(|&ir::TableAction { action, default_only, .. }| info::ActionRef {
            id: self.ids.actions[action],
            annotations: default_only.then(|| "@defaultonly".to_owned()).into_iter().collect(),
            scope: if default_only { info::action_ref::Scope::DefaultOnly.into() } else { 0 },
        });
        let default_id = self.ids.actions[table.default.action];
        let arguments = table.default.arguments.iter().zip(1..);
        let arguments = arguments
            .map(|(value, param_id)| info::table_action_call::Argument { param_id, value: bytestring::encode(*value) });
        info::Table {
            preamble: self.preamble(&table.identity, id),
            match_fields: match_fields.collect(),
            action_refs: action_refs.collect(),
            const_default_action_id: if table.default_is_const { default_id } else { 0 },
            initial_default_action: Some(info::TableActionCall {
                action_id: default_id,
                arguments: arguments.collect(),
            }),
            implementation_id: table.selector.map_or(0, |selector| self.ids.selectors[selector]),
            direct_resource_ids: table
                .direct_counter
                .iter()
                .map(|counter| self.ids.direct_counters[*counter])
                .collect(),
            size: table.size as i64,
            is_const_table: table.const_entries.is_some(),
            has_initial_entries: table.const_entries.as_ref().is_some_and(|entries| !entries.is_empty()),
        }
    }

    fn action(&self, action: &ir::Action, id: u32) -> info::Action {
        let params = action.parameters.iter().zip(1..).map(|((name, _, width), id)| info::action::Param {
            id,
            name: name.clone(),
            bitwidth: *width as i32,
            annotations: Vec::new(),
        });
        info::Action { preamble: self.preamble(&action.identity, id), params: params.collect() }
    }

    fn controller_header(&self, header: &ir::ControllerHeader, id: u32) -> info::ControllerPacketMetadata {
        let metadata =
            header.fields.iter().zip(1..).map(|((name, width), id)| info::controller_packet_metadata::Metadata {
                id,
                name: name.clone(),
                bitwidth: *width as i32,
                annotations: Vec::new(),
            });
        info::ControllerPacketMetadata { preamble: self.preamble(&header.identity, id), metadata: metadata.collect() }
    }
}
