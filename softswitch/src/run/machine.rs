//! Runs operations on one packet.

use crc::{CRC_16_ARC, CRC_32_ISO_HDLC, Crc};
use rand::Rng;

use super::bits;
use super::state::State;
use super::table::Choice;
use crate::ir::{self, Algorithm, HashField, Header, Op, ParserError, Program, Unit};

/// Why operations end early.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stop {
    Return,
    Exit,
    /// With a member of `error`. It is narrow so that each operation's result fits a register.
    Reject(u32),
}

impl From<ParserError> for Stop {
    fn from(error: ParserError) -> Self {
        Self::Reject(error as u32)
    }
}

const MAX_PARSER_STEPS: usize = 10_000;

/// Everything about one packet. It is used again for the next, so that nothing is allocated.
#[derive(Debug, Default)]
pub(super) struct Context {
    pub(super) slots: Vec<u128>,
    /// Bytes that the parser has consumed.
    pub(super) parsed: usize,
    pub(super) emitted: Vec<u8>,
    pub(super) clone: Option<(u32, Option<u8>)>,
    pub(super) mirror_header: Vec<u8>,
    pub(super) recirculate: Option<u8>,
    pub(super) truncate: Option<usize>,
    key: Vec<u128>,
    masked_key: Vec<u128>,
    hashed: Vec<u8>,
}

impl Context {
    pub(super) fn reset(&mut self, program: &Program) {
        self.slots.clear();
        self.slots.resize(program.slot_count, 0);
        self.emitted.clear();
        (self.parsed, self.clone, self.recirculate, self.truncate) = (0, None, None, None);
    }

    fn hash(&mut self, algorithm: Algorithm, fields: &[HashField]) -> u32 {
        static CRC16: Crc<u16> = Crc::<u16>::new(&CRC_16_ARC);
        static CRC32: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
        self.hashed.clear();
        let mut writer = bits::Writer::new(&mut self.hashed);
        for field in fields.iter().filter(|field| field.only_if.is_none_or(|valid| self.slots[valid] == 1)) {
            writer.push(field.value.value(&self.slots), field.width);
        }
        match algorithm {
            Algorithm::Crc16 => CRC16.checksum(&self.hashed).into(),
            Algorithm::Crc32 => CRC32.checksum(&self.hashed),
            Algorithm::Csum16 => {
                let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(pair.get(1).copied().unwrap_or(0));
                let sum =
                    self.hashed.chunks(2).map(word).fold(0, |sum, word| ((sum + word) & 0xffff) + ((sum + word) >> 16));
                !sum & 0xffff
            }
        }
    }
}

pub(super) struct Machine<'a> {
    pub(super) program: &'a Program,
    pub(super) state: &'a mut State,
    pub(super) context: &'a mut Context,
    pub(super) packet: &'a [u8],
    /// The bytes that counters and meters see.
    pub(super) length: usize,
    pub(super) now_us: u64,
}

impl Machine<'_> {
    pub(super) fn run(&mut self, ops: &[Op]) -> Result<(), Stop> {
        for op in ops {
            let slots = &mut self.context.slots;
            match op {
                Op::Set(slot, value) => slots[*slot] = value.value(slots),
                Op::Copy { from, to } => slots.copy_within(from.clone(), *to),
                Op::If(condition, then, otherwise) => {
                    let branch = if condition.value(slots) != 0 { then } else { otherwise };
                    if !branch.is_empty() {
                        self.run(branch)?;
                    }
                }
                Op::Zero(all) => all.iter().for_each(|slot| slots[*slot] = 0),
                _ => self.run_rarer(op)?,
            }
        }
        Ok(())
    }

    /// Apart, so that a call of `run` has little to save and to restore.
    #[inline(never)]
    fn run_rarer(&mut self, op: &Op) -> Result<(), Stop> {
        let slots = &mut self.context.slots;
        match op {
            Op::Set(..) | Op::Zero(_) | Op::Copy { .. } | Op::If(..) => self.run(std::slice::from_ref(op))?,
            Op::Call(action) => self.run(&self.program.actions[*action].body)?,
            Op::Apply(table) => self.apply(*table)?,
            Op::Parse(states) => self.parse(states)?,
            Op::Switch(value, cases, otherwise) => {
                let value = value.value(slots);
                self.run(cases.iter().find(|(labels, _)| labels.contains(&value)).map_or(otherwise, |(_, ops)| ops))?;
            }
            Op::Scope { body, finally } => {
                let ended =
                    self.run(body).or_else(|stop| if matches!(stop, Stop::Return) { Ok(()) } else { Err(stop) });
                self.run(finally).and(ended)?;
            }
            Op::Return => return Err(Stop::Return),
            Op::Exit => return Err(Stop::Exit),
            Op::Reject(error) => return Err(Stop::Reject(error.value(slots) as u32)),
            Op::Extract(header) => self.lookahead(header).map(|()| self.context.parsed += header.bytes)?,
            Op::Lookahead(header) => self.lookahead(header)?,
            Op::Advance(bits) => match bits.value(slots) {
                bits if bits % 8 != 0 => return Err(ParserError::InvalidArgument.into()),
                bits if bits / 8 > (self.packet.len() - self.context.parsed) as u128 => {
                    return Err(ParserError::PacketTooShort.into());
                }
                bits => self.context.parsed += (bits / 8) as usize,
            },
            Op::Read { register, index, value } => {
                slots[*value] =
                    cell(&mut self.state.registers[*register], index.value(slots)).map_or(slots[*value], |cell| *cell);
            }
            Op::Write { register, index, value } => {
                if let Some(cell) = cell(&mut self.state.registers[*register], index.value(slots)) {
                    *cell = value.value(slots);
                }
            }
            Op::Emit(headers) => {
                let valid = headers.iter().filter(|header| slots[header.valid] == 1);
                valid.for_each(|header| write(header, slots, &mut self.context.emitted));
            }
            Op::Truncate(length) => self.context.truncate = usize::try_from(length.value(slots)).ok(),
            Op::Random(slot) => slots[*slot] = self.state.random.next_u64().into(),
            Op::Count { counter, index } => {
                if let Some(count) = cell(&mut self.state.counters[*counter], index.value(slots)) {
                    count.add(self.length);
                }
            }
            Op::Meter { meter, index, color } => {
                let cost = if self.program.meters[*meter].unit == Unit::Bytes { self.length } else { 1 };
                let meter = cell(&mut self.state.meters[*meter], index.value(slots)).and_then(Option::as_mut);
                slots[*color] = meter.map_or(0, |meter| meter.mark(cost, self.now_us));
            }
            Op::Hash { algorithm, fields, result } => {
                self.context.slots[*result] = self.context.hash(*algorithm, fields).into();
            }
            Op::Clone { session, field_list } => self.context.clone = Some((session.value(slots) as u32, *field_list)),
            Op::Mirror { session, header } => {
                self.context.mirror_header.clear();
                header.iter().for_each(|header| write(header, slots, &mut self.context.mirror_header));
                self.context.clone = Some((session.value(slots) as u32, None));
            }
            Op::Recirculate { field_list } => self.context.recirculate = Some(*field_list),
        }
        Ok(())
    }

    fn parse(&mut self, states: &[ir::State]) -> Result<(), Stop> {
        let mut state = &states[0];
        for _ in 0..MAX_PARSER_STEPS {
            self.run(&state.body)?;
            let slots = &self.context.slots;
            let fits =
                |patterns: &[ir::Pattern]| patterns.iter().zip(&state.keys).all(|(p, key)| p.matches(key.value(slots)));
            match state.cases.iter().find(|(patterns, _)| fits(patterns)).ok_or(ParserError::NoMatch)?.1 {
                Some(next) => state = &states[next],
                None => return Ok(()),
            }
        }
        Err(ParserError::Timeout.into())
    }

    fn lookahead(&mut self, header: &Header) -> Result<(), Stop> {
        let Context { slots, parsed, .. } = &mut *self.context;
        let bytes = self.packet[*parsed..].get(..header.bytes).ok_or(ParserError::PacketTooShort)?;
        let mut at = 0;
        for (slot, width) in slots[header.valid + 1..].iter_mut().zip(&header.widths) {
            *slot = bits::read(bytes, at, *width);
            at += *width as usize;
        }
        slots[header.valid] = 1;
        Ok(())
    }

    fn apply(&mut self, index: usize) -> Result<(), Stop> {
        let (program, context) = (self.program, &mut *self.context);
        let table = &program.tables[index];
        context.key.clear();
        context.key.extend(table.keys.iter().map(|key| key.value.value(&context.slots)));
        let entry = self.state.tables[index].look_up(&context.key, &mut context.masked_key);
        context.slots[table.hit] = entry.is_some().into();

        let call = entry.and_then(|entry| {
            entry.count.add(self.length);
            let selector =
                |table: &ir::Table| table.selector.map(|i| (&self.state.selectors[i], program.selectors[i].algorithm));
            match &entry.choice {
                Choice::Call(call) => Some(call),
                Choice::Member(member) => Some(&selector(table)?.0.members.get(member)?.call),
                Choice::Group(group) => {
                    let (selector, algorithm) = selector(table)?;
                    let members = selector.groups.get(group)?;
                    let pick = (context.hash(algorithm, &table.selector_keys) as usize).checked_rem(members.len())?;
                    Some(&selector.members.get(&members[pick])?.call)
                }
            }
        });
        let call = call.unwrap_or(&self.state.defaults[index]);
        let action = &program.actions[call.action];
        for ((_, slot, _), value) in action.parameters.iter().zip(&call.arguments) {
            context.slots[*slot] = *value;
        }
        context.slots[table.action_run] = call.action as u128;
        let listed = table.action(call.action);
        listed.map_or(Ok(()), |listed| self.run(&listed.call))
    }
}

fn write(header: &Header, slots: &[u128], bytes: &mut Vec<u8>) {
    let mut writer = bits::Writer::new(bytes);
    slots[header.valid + 1..].iter().zip(&header.widths).for_each(|(value, width)| writer.push(*value, *width));
}

fn cell<T>(array: &mut [T], index: u128) -> Option<&mut T> {
    array.get_mut(usize::try_from(index).ok()?)
}
