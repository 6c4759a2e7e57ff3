//! Runs routines on one packet.

use crc::{CRC_16_ARC, CRC_32_ISO_HDLC, Crc, Table};
use rand::Rng;

use super::bits;
use super::code::{Code, Index, Step};
use super::state::State;
use super::table::Choice;
use crate::ir::{self, Algorithm, Effect, HashField, Header, ParserError, Program, Unit};

/// Why a block ends early.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stop {
    Exit,
    /// With a member of `error`. It is narrow so that each routine's result fits a register.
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
    masked_key: Vec<u128>,
    hashed: Vec<u8>,
}

impl Context {
    pub(super) fn new(program: &Program, code: &Code) -> Self {
        Self { slots: [&vec![0; program.slot_count][..], &code.more_slots].concat(), ..Self::default() }
    }

    pub(super) fn reset(&mut self, program: &Program) {
        self.slots[..program.slot_count].fill(0);
        self.emitted.clear();
        (self.parsed, self.clone, self.recirculate, self.truncate) = (0, None, None, None);
    }

    fn hash(&mut self, algorithm: Algorithm, fields: &[HashField]) -> u32 {
        static CRC16: Crc<u16> = Crc::<u16>::new(&CRC_16_ARC);
        static CRC32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);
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
    pub(super) code: &'a Code,
    pub(super) state: &'a mut State,
    pub(super) context: &'a mut Context,
    pub(super) packet: &'a [u8],
    /// The bytes that counters and meters see.
    pub(super) length: usize,
    pub(super) now_us: u64,
}

impl Machine<'_> {
    pub(super) fn run_block(&mut self, block: usize) -> Result<(), Stop> {
        self.run(self.code.blocks[block])
    }

    fn run(&mut self, routine: Index) -> Result<(), Stop> {
        let (code, mut next, mut transitions) = (self.code, routine as usize, 0);
        let steps = &code.steps[..];
        loop {
            // The inner loop is of the steps that need only the slots, so that those stay in registers.
            let slots = &mut self.context.slots[..];
            loop {
                let (step, value) = (&steps[next], |slot: Index| slots[slot as usize]);
                next += 1;
                match *step {
                    Step::Move { to, from } => slots[to as usize] = value(from),
                    Step::Copy { to, from, count } => {
                        slots.copy_within(from as usize..(from + count) as usize, to as usize)
                    }
                    Step::Compute { operator, to, left, right, mask } => {
                        slots[to as usize] = operator.apply(value(left), value(right)) & value(mask);
                    }
                    Step::JumpIf { left, right, are_equal, .. } if (value(left) == value(right)) != are_equal => {}
                    Step::JumpIfIs { slot, value: wanted, .. } if value(slot) != wanted.into() => {}
                    Step::JumpUnlessIs { slot, value: wanted, .. } if value(slot) == wanted.into() => {}
                    Step::Jump(to)
                    | Step::JumpIf { to, .. }
                    | Step::JumpIfIs { to, .. }
                    | Step::JumpUnlessIs { to, .. } => next = to as usize,
                    Step::Transition(_) if transitions == MAX_PARSER_STEPS => return Err(ParserError::Timeout.into()),
                    Step::Transition(to) => (next, transitions) = (to as usize, transitions + 1),
                    Step::Call(routine) => break self.run(routine)?,
                    Step::Finally(body, finally) => {
                        let ended = self.run(body);
                        break self.run(finally).and(ended)?;
                    }
                    Step::Apply(table) => {
                        break self.look_up(table as usize).map_or(Ok(()), |action| self.run(action))?;
                    }
                    Step::Effect(effect) => break self.cause(&code.effects[effect as usize])?,
                    Step::Return => return Ok(()),
                    Step::Exit => return Err(Stop::Exit),
                    Step::Reject(error) => return Err(Stop::Reject(value(error) as u32)),
                }
            }
        }
    }

    /// Apart, as `look_up` is, so that a call of `run` has little to save and to restore.
    #[inline(never)]
    fn cause(&mut self, effect: &Effect) -> Result<(), Stop> {
        let slots = &mut self.context.slots;
        match effect {
            Effect::Extract(header) => self.lookahead(header).map(|()| self.context.parsed += header.bytes)?,
            Effect::Lookahead(header) => self.lookahead(header)?,
            Effect::Advance(bits) => match bits.value(slots) {
                bits if bits % 8 != 0 => return Err(ParserError::InvalidArgument.into()),
                bits if bits / 8 > (self.packet.len() - self.context.parsed) as u128 => {
                    return Err(ParserError::PacketTooShort.into());
                }
                bits => self.context.parsed += (bits / 8) as usize,
            },
            Effect::Read { register, index, value } => {
                slots[*value] =
                    cell(&mut self.state.registers[*register], index.value(slots)).map_or(slots[*value], |cell| *cell);
            }
            Effect::Write { register, index, value } => {
                if let Some(cell) = cell(&mut self.state.registers[*register], index.value(slots)) {
                    *cell = value.value(slots);
                }
            }
            Effect::Emit(headers) => {
                let valid = headers.iter().filter(|header| slots[header.valid] == 1);
                valid.for_each(|header| write(header, slots, &mut self.context.emitted));
            }
            Effect::Truncate(length) => self.context.truncate = usize::try_from(length.value(slots)).ok(),
            Effect::Random(slot) => slots[*slot] = self.state.random.next_u64().into(),
            Effect::Count { counter, index } => {
                if let Some(count) = cell(&mut self.state.counters[*counter], index.value(slots)) {
                    count.add(self.length);
                }
            }
            Effect::Meter { meter, index, color } => {
                let cost = if self.program.meters[*meter].unit == Unit::Bytes { self.length } else { 1 };
                let meter = cell(&mut self.state.meters[*meter], index.value(slots)).and_then(Option::as_mut);
                slots[*color] = meter.map_or(0, |meter| meter.mark(cost, self.now_us));
            }
            Effect::Hash { algorithm, fields, result } => {
                self.context.slots[*result] = self.context.hash(*algorithm, fields).into();
            }
            Effect::Clone { session, field_list } => {
                self.context.clone = Some((session.value(slots) as u32, *field_list))
            }
            Effect::Mirror { session, header } => {
                self.context.mirror_header.clear();
                header.iter().for_each(|header| write(header, slots, &mut self.context.mirror_header));
                self.context.clone = Some((session.value(slots) as u32, None));
            }
            Effect::Recirculate { field_list } => self.context.recirculate = Some(*field_list),
        }
        Ok(())
    }

    fn lookahead(&mut self, header: &Header) -> Result<(), Stop> {
        let Context { slots, parsed, .. } = &mut *self.context;
        // With all that follows the header, since a field is read faster if there are sixteen bytes to read.
        let bytes =
            Some(&self.packet[*parsed..]).filter(|it| it.len() >= header.bytes).ok_or(ParserError::PacketTooShort)?;
        let mut at = 0;
        for (slot, width) in slots[header.valid + 1..].iter_mut().zip(&header.widths) {
            *slot = bits::read(bytes, at, *width);
            at += *width as usize;
        }
        slots[header.valid] = 1;
        Ok(())
    }

    /// Puts the arguments of the table's action in place, and gives its routine.
    #[inline(never)]
    fn look_up(&mut self, index: usize) -> Option<Index> {
        let (program, context, table) = (self.program, &mut *self.context, &self.code.tables[index]);
        let key = || table.keys.iter().map(|slot| context.slots[*slot as usize]);
        let entry = self.state.tables[index].look_up(key, &mut context.masked_key);
        context.slots[table.hit as usize] = entry.is_some().into();

        let call = entry.and_then(|entry| {
            entry.count.add(self.length);
            let table = &program.tables[index];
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
        context.slots[table.action_run as usize] = call.action as u128;
        let listed = self.code.table_actions[table.actions.clone()].iter().find(|it| it.action == call.action)?;
        listed.parameters.iter().zip(&call.arguments).for_each(|(slot, value)| context.slots[*slot as usize] = *value);
        Some(listed.routine)
    }
}

fn write(header: &Header, slots: &[u128], bytes: &mut Vec<u8>) {
    let mut writer = bits::Writer::new(bytes);
    slots[header.valid + 1..].iter().zip(&header.widths).for_each(|(value, width)| writer.push(*value, *width));
}

fn cell<T>(array: &mut [T], index: u128) -> Option<&mut T> {
    array.get_mut(usize::try_from(index).ok()?)
}
