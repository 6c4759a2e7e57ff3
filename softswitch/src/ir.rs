//! A lowered program. Every field, variable and validity bit is a numbered slot of 128 bits.

use std::ops::Range;

use crate::architecture::Architecture;

pub(crate) type Slot = usize;

/// The type of a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bits {
    pub(crate) width: u32,
    pub(crate) signed: bool,
}

impl Bits {
    pub(crate) const BOOL: Self = Self::unsigned(1);

    pub(crate) const fn unsigned(width: u32) -> Self {
        Self { width, signed: false }
    }
}

/// Their numbers are their places in the prelude's `error`.
#[derive(Debug, Clone, Copy)]
pub(crate) enum ParserError {
    PacketTooShort = 1,
    NoMatch = 2,
    StackOutOfBounds = 3,
    Timeout = 5,
    InvalidArgument = 6,
}

/// The signed ones take all 128 bits as a two's complement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    MinSigned,
    MaxSigned,
    ShiftRightSigned,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// `&&` and `||`.
    Both,
    Either,
}

impl Operator {
    #[inline(always)]
    pub(crate) fn apply(self, a: u128, b: u128) -> u128 {
        match self {
            Self::Add => a.wrapping_add(b),
            Self::Subtract => a.wrapping_sub(b),
            Self::Multiply => a.wrapping_mul(b),
            Self::Divide => a.checked_div(b).unwrap_or(0),
            Self::Remainder => a.checked_rem(b).unwrap_or(0),
            Self::MinSigned => (a as i128).min(b as i128) as u128,
            Self::MaxSigned => (a as i128).max(b as i128) as u128,
            Self::ShiftRightSigned => (a as i128 >> b.min(127)) as u128,
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft => a.unbounded_shl(b.min(128) as u32),
            Self::ShiftRight => a.unbounded_shr(b.min(128) as u32),
            Self::Equal => (a == b).into(),
            Self::NotEqual => (a != b).into(),
            Self::Less => (a < b).into(),
            Self::LessOrEqual => (a <= b).into(),
            Self::Greater => (a > b).into(),
            Self::GreaterOrEqual => (a >= b).into(),
            Self::Both => (a != 0 && b != 0).into(),
            Self::Either => (a != 0 || b != 0).into(),
        }
    }
}

#[derive(Debug, Clone)]
#[repr(u8)] // Or its tag would be 128 bits wide, which is slow to test.
pub(crate) enum Expr {
    Constant(u128),
    Slot(Slot),
    /// `mask` cuts the result to its width.
    Binary {
        operator: Operator,
        operands: Box<[Expr; 2]>,
        mask: u128,
    },
}

impl Expr {
    /// Folds constants.
    pub(crate) fn binary(operator: Operator, left: Self, right: Self, mask: u128) -> Self {
        let is_constant = matches!((&left, &right), (Self::Constant(_), Self::Constant(_)));
        let expr = Self::Binary { operator, operands: [left, right].into(), mask };
        if is_constant { Self::Constant(expr.value(&[])) } else { expr }
    }

    /// One whose result is true or false.
    pub(crate) fn test(operator: Operator, left: Self, right: Self) -> Self {
        Self::binary(operator, left, right, 1)
    }

    /// By `Both` or `Either`. They are joined in pairs, so that the tree stays shallow.
    pub(crate) fn joined(operator: Operator, mut terms: Vec<Self>) -> Self {
        if terms.len() < 2 {
            return terms.pop().unwrap_or(Self::Constant((operator == Operator::Both).into()));
        }
        let later = Self::joined(operator, terms.split_off(terms.len() / 2));
        Self::test(operator, Self::joined(operator, terms), later)
    }

    pub(crate) fn value(&self, slots: &[u128]) -> u128 {
        match self {
            Self::Constant(value) => *value,
            Self::Slot(slot) => slots[*slot],
            Self::Binary { operator, operands, mask } => {
                mask & operator.apply(operands[0].value(slots), operands[1].value(slots))
            }
        }
    }
}

/// Numbers that stand alone are indexes into the lists of [`Program`].
#[derive(Debug)]
pub(crate) enum Op {
    Set(Slot, Expr),
    Copy {
        from: Range<Slot>,
        to: Slot,
    },
    If(Expr, Vec<Op>, Vec<Op>),
    Call(usize),
    Apply(usize),
    /// Runs a parser from its first state.
    Parse(Vec<State>),
    /// Each case has its labels. The last operations are for any other value.
    Switch(Expr, Vec<(Vec<u128>, Vec<Op>)>, Vec<Op>),
    /// `Return` ends the body. `finally` runs however that ends.
    Scope {
        body: Vec<Op>,
        finally: Vec<Op>,
    },
    Return,
    Exit,
    /// Stops the parser with this error.
    Reject(Expr),
    Effect(Effect),
}

/// What is done to the packet, or by an extern.
#[derive(Debug)]
#[repr(u8)]
pub(crate) enum Effect {
    Extract(Header),
    Lookahead(Header),
    /// By this many bits.
    Advance(Expr),
    /// An index out of bounds leaves the value alone.
    Read {
        register: usize,
        index: Expr,
        value: Slot,
    },
    Write {
        register: usize,
        index: Expr,
        value: Expr,
    },
    /// Those that are valid.
    Emit(Vec<Header>),
    /// To this many bytes, once it is deparsed.
    Truncate(Expr),
    Random(Slot),
    Count {
        counter: usize,
        index: Expr,
    },
    Meter {
        meter: usize,
        index: Expr,
        color: Slot,
    },
    Hash {
        algorithm: Algorithm,
        fields: Vec<HashField>,
        result: Slot,
    },
    Clone {
        session: Expr,
        field_list: Option<u8>,
    },
    /// The header goes in front of the copy.
    Mirror {
        session: Expr,
        header: Option<Header>,
    },
    Recirculate {
        field_list: u8,
    },
}

impl From<Effect> for Op {
    fn from(effect: Effect) -> Self {
        Self::Effect(effect)
    }
}

/// Its fields follow its validity bit.
#[derive(Debug)]
pub(crate) struct Header {
    pub(crate) valid: Slot,
    pub(crate) widths: Vec<u32>,
    pub(crate) bytes: usize,
}

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) body: Vec<Op>,
    pub(crate) keys: Vec<Expr>,
    /// The next state, or `None` to accept.
    pub(crate) cases: Vec<(Vec<Pattern>, Option<usize>)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Pattern {
    Masked { value: u128, mask: u128 },
    Range { low: u128, high: u128 },
}

impl Pattern {
    pub(crate) const ANY: Self = Self::Masked { value: 0, mask: 0 };

    pub(crate) fn matches(self, key: u128) -> bool {
        match self {
            Self::Masked { value, mask } => key & mask == value,
            Self::Range { low, high } => (low..=high).contains(&key),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Crc16,
    Crc32,
    Csum16,
}

#[derive(Debug)]
pub(crate) struct HashField {
    pub(crate) value: Expr,
    pub(crate) width: u32,
    /// BMv2 leaves out a field whose header is invalid.
    pub(crate) only_if: Option<Slot>,
}

/// How the control plane knows an object.
#[derive(Debug, Clone, Default)]
pub(crate) struct Identity {
    pub(crate) name: String,
    pub(crate) id: Option<u32>,
    pub(crate) hidden: bool,
    pub(crate) annotations: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Action {
    pub(crate) identity: Identity,
    pub(crate) parameters: Vec<(String, Slot, u32)>,
    pub(crate) body: Vec<Op>,
    pub(crate) is_used: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Call {
    pub(crate) action: usize,
    pub(crate) arguments: Vec<u128>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MatchKind {
    Exact,
    Lpm,
    Ternary,
    Range,
    Optional,
}

#[derive(Debug)]
pub(crate) struct TableKey {
    pub(crate) name: String,
    pub(crate) value: Expr,
    pub(crate) width: u32,
    pub(crate) kind: MatchKind,
}

#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) identity: Identity,
    pub(crate) keys: Vec<TableKey>,
    pub(crate) selector_keys: Vec<HashField>,
    pub(crate) actions: Vec<TableAction>,
    pub(crate) default: Call,
    pub(crate) default_is_const: bool,
    /// The first that matches wins.
    pub(crate) const_entries: Option<Vec<(Vec<Pattern>, Call)>>,
    pub(crate) size: usize,
    pub(crate) selector: Option<usize>,
    pub(crate) direct_counter: Option<usize>,
    pub(crate) hit: Slot,
    pub(crate) action_run: Slot,
}

#[derive(Debug)]
pub(crate) struct TableAction {
    pub(crate) action: usize,
    pub(crate) default_only: bool,
    /// Calls it with the arguments that the program gives, once those of the entry are in place.
    pub(crate) call: Vec<Op>,
}

impl Table {
    pub(crate) fn action(&self, action: usize) -> Option<&TableAction> {
        self.actions.iter().find(|listed| listed.action == action)
    }

    pub(crate) fn allows_in_entries(&self, action: usize) -> bool {
        self.action(action).is_some_and(|listed| !listed.default_only)
    }

    pub(crate) fn has_priorities(&self) -> bool {
        self.keys.iter().any(|key| matches!(key.kind, MatchKind::Ternary | MatchKind::Range | MatchKind::Optional))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unit {
    Packets,
    Bytes,
    Both,
}

/// A counter or a meter. A direct counter has no size of its own.
#[derive(Debug)]
pub(crate) struct Array {
    pub(crate) identity: Identity,
    pub(crate) size: usize,
    pub(crate) unit: Unit,
}

#[derive(Debug)]
pub(crate) struct Selector {
    pub(crate) identity: Identity,
    pub(crate) size: usize,
    pub(crate) algorithm: Algorithm,
    /// 0 is no limit.
    pub(crate) max_group_size: usize,
}

#[derive(Debug)]
pub(crate) struct ControllerHeader {
    pub(crate) identity: Identity,
    pub(crate) fields: Vec<(String, u32)>,
}

/// The slots of `standard_metadata`.
#[derive(Debug, Default)]
pub(crate) struct Standard {
    pub(crate) ingress_port: Slot,
    pub(crate) egress_spec: Slot,
    pub(crate) egress_port: Slot,
    pub(crate) instance_type: Slot,
    pub(crate) packet_length: Slot,
    pub(crate) ingress_global_timestamp: Slot,
    pub(crate) egress_global_timestamp: Slot,
    pub(crate) egress_rid: Slot,
    pub(crate) checksum_error: Slot,
    pub(crate) parser_error: Slot,
    /// All of it, and the user's metadata.
    pub(crate) metadata: [Range<Slot>; 2],
}

/// The slots of intrinsic metadata that each of a Tofino's gresses has.
#[derive(Debug)]
pub(crate) struct Gress {
    pub(crate) global_tstamp: Slot,
    pub(crate) parser_err: Slot,
    pub(crate) drop_ctl: Slot,
}

#[derive(Debug)]
pub(crate) struct Tofino {
    pub(crate) ingress: Gress,
    pub(crate) egress: Gress,
    pub(crate) ucast_egress_port: Slot,
    pub(crate) bypass_egress: Slot,
    /// If ingress does not, the chip drops a packet that its parser could not finish.
    pub(crate) reads_parser_err: bool,
}

/// Where the architecture and the program meet.
#[derive(Debug)]
pub(crate) enum Frame {
    V1Model(Standard),
    Tofino(Tofino),
}

impl Default for Frame {
    fn default() -> Self {
        Self::V1Model(Standard::default())
    }
}

/// The `egress_spec` that drops.
pub(crate) const DROP_PORT: u128 = 511;

#[derive(Debug, Default)]
pub(crate) struct Program {
    pub(crate) slot_count: usize,
    pub(crate) architecture: Architecture,
    pub(crate) frame: Frame,
    /// The slots of user metadata that each `@field_list` keeps.
    pub(crate) field_lists: Vec<(u8, Range<Slot>)>,
    /// The six blocks of `V1Switch` or of `Pipeline`, in its order.
    pub(crate) blocks: [Vec<Op>; 6],
    pub(crate) actions: Vec<Action>,
    pub(crate) tables: Vec<Table>,
    pub(crate) counters: Vec<Array>,
    pub(crate) direct_counters: Vec<Array>,
    pub(crate) meters: Vec<Array>,
    /// The size of each.
    pub(crate) registers: Vec<usize>,
    pub(crate) selectors: Vec<Selector>,
    pub(crate) controller_headers: Vec<ControllerHeader>,
}

impl Program {
    pub(crate) fn stateful_objects(&self) -> usize {
        self.tables.len() + self.counters.len() + self.meters.len() + self.registers.len()
    }
}
