//! A program as one flat list of small steps. A tree of operations is slower to run, since it lies all over memory.

use std::collections::HashMap;
use std::ops::Range;

use crate::ir::{self, Effect, Expr, Op, Operator, ParserError, Pattern, Program};

/// A slot, or a place in one of the lists of [`Code`].
pub(super) type Index = u32;

/// Every operand is a slot, but for a `value`.
#[derive(Debug, Clone, Copy)]
pub(super) enum Step {
    Move {
        to: Index,
        from: Index,
    },
    Copy {
        to: Index,
        from: Index,
        count: Index,
    },
    Compute {
        operator: Operator,
        to: Index,
        left: Index,
        right: Index,
        mask: Index,
    },
    Jump(Index),
    JumpIf {
        left: Index,
        right: Index,
        are_equal: bool,
        to: Index,
    },
    /// Most tests are against a small constant, and these two are faster at that.
    JumpIfIs {
        slot: Index,
        value: u32,
        to: Index,
    },
    JumpUnlessIs {
        slot: Index,
        value: u32,
        to: Index,
    },
    /// A jump to a parser's state. These are counted, since they can form a loop.
    Transition(Index),
    /// Runs the routine that begins there.
    Call(Index),
    /// Runs two routines: the second however the first ends.
    Finally(Index, Index),
    Apply(Index),
    Effect(Index),
    Return,
    Exit,
    Reject(Index),
}

impl Step {
    fn target(&mut self) -> Option<&mut Index> {
        match self {
            Self::Jump(to) | Self::Transition(to) => Some(to),
            Self::JumpIf { to, .. } | Self::JumpIfIs { to, .. } | Self::JumpUnlessIs { to, .. } => Some(to),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub(super) struct Table {
    pub(super) keys: Box<[Index]>,
    pub(super) hit: Index,
    pub(super) action_run: Index,
    /// In [`Code::table_actions`].
    pub(super) actions: Range<usize>,
}

#[derive(Debug)]
pub(super) struct TableAction {
    pub(super) action: usize,
    pub(super) parameters: Box<[Index]>,
    pub(super) routine: Index,
}

#[derive(Debug, Default)]
pub(super) struct Code {
    pub(super) steps: Vec<Step>,
    /// The routine of each of the package's blocks.
    pub(super) blocks: [Index; 6],
    pub(super) effects: Vec<Effect>,
    pub(super) tables: Vec<Table>,
    pub(super) table_actions: Vec<TableAction>,
    /// What the slots hold that follow the program's own: constants, and room for the parts of an expression.
    pub(super) more_slots: Vec<u128>,
}

/// A place in the routine that is being written. A jump holds its number until the routine is whole.
#[derive(Clone, Copy)]
struct Label(Index);

#[derive(Default)]
struct Routine {
    steps: Vec<Step>,
    labels: Vec<usize>,
}

#[derive(Default)]
struct Assembler {
    code: Code,
    routine: Routine,
    own_slots: usize,
    constants: HashMap<u128, Index>,
    /// One for each depth of an expression.
    temporaries: Vec<Index>,
    actions: Vec<Index>,
    /// For each table, the routine that computes those of its keys that are no plain slots.
    keys: Vec<Option<Index>>,
}

impl Code {
    /// Takes the operations out of the program.
    pub(super) fn assemble(program: &mut Program) -> Self {
        let mut assembler = Assembler { own_slots: program.slot_count, ..Assembler::default() };
        program.tables.iter().for_each(|table| assembler.table(table));
        for action in &mut program.actions {
            let routine = assembler.routine(std::mem::take(&mut action.body));
            assembler.actions.push(routine);
        }
        for (table, index) in program.tables.iter_mut().zip(0..) {
            let first = assembler.code.table_actions.len();
            for ir::TableAction { action, call, .. } in &mut table.actions {
                let parameters = program.actions[*action].parameters.iter().map(|(_, slot, _)| *slot as Index);
                let routine = assembler.routine(std::mem::take(call));
                let listed = TableAction { action: *action, parameters: parameters.collect(), routine };
                assembler.code.table_actions.push(listed);
            }
            assembler.code.tables[index].actions = first..assembler.code.table_actions.len();
        }
        assembler.code.blocks = std::mem::take(&mut program.blocks).map(|ops| assembler.routine(ops));
        assembler.code
    }
}

impl Assembler {
    fn table(&mut self, table: &ir::Table) {
        let mut computed = Vec::new();
        let keys = table.keys.iter().map(|key| match &key.value {
            Expr::Slot(slot) => *slot as Index,
            value => {
                let slot = self.slot(0);
                computed.push(Op::Set(slot as usize, value.clone()));
                slot
            }
        });
        let (keys, hit, action_run) = (keys.collect(), table.hit as Index, table.action_run as Index);
        self.code.tables.push(Table { keys, hit, action_run, actions: 0..0 });
        let routine = (!computed.is_empty()).then(|| self.routine(computed));
        self.keys.push(routine);
    }

    /// Gives where it begins.
    fn routine(&mut self, ops: Vec<Op>) -> Index {
        let outer = std::mem::take(&mut self.routine);
        self.scope(ops);
        let Routine { mut steps, labels } = std::mem::replace(&mut self.routine, outer);
        if let [Step::Call(only)] = steps[..] {
            return only;
        }
        let start = self.code.steps.len();
        steps.push(Step::Return);
        // From the end, so that a jump to a jump can go straight to where that one leads.
        for at in (0..steps.len()).rev() {
            let Some(place) = steps[at].target().map(|label| labels[*label as usize]) else { continue };
            let to = match steps[place] {
                Step::Jump(further) if place > at => further,
                _ => (start + place) as Index,
            };
            steps[at].target().into_iter().for_each(|target| *target = to);
        }
        self.code.steps.extend(steps);
        start as Index
    }

    fn scope(&mut self, ops: Vec<Op>) {
        let end = self.label();
        self.ops(ops, end);
        self.place(end);
    }

    /// `on_return` is the end of their scope.
    fn ops(&mut self, ops: Vec<Op>, on_return: Label) {
        for op in ops {
            match op {
                Op::Set(slot, value) => self.compute(slot as Index, &value, 0),
                Op::Copy { from, to } => {
                    self.push(Step::Copy { to: to as Index, from: from.start as Index, count: from.len() as Index })
                }
                Op::If(condition, then, otherwise) => self.choose(vec![(condition, then)], otherwise, on_return),
                Op::Switch(value, cases, otherwise) => {
                    let slot = self.slot(0);
                    self.compute(slot, &value, 0);
                    let is = |label| Expr::test(Operator::Equal, Expr::Slot(slot as usize), Expr::Constant(label));
                    let is_any =
                        |labels: Vec<u128>| Expr::joined(Operator::Either, labels.into_iter().map(is).collect());
                    let cases = cases.into_iter().map(|(labels, ops)| (is_any(labels), ops));
                    self.choose(cases.collect(), otherwise, on_return);
                }
                Op::Call(action) => self.push(Step::Call(self.actions[action])),
                Op::Apply(table) => {
                    self.routine.steps.extend(self.keys[table].map(Step::Call));
                    self.push(Step::Apply(table as Index));
                }
                Op::Parse(states) => self.parser(states, on_return),
                Op::Scope { body, finally } if finally.is_empty() => self.scope(body),
                Op::Scope { body, finally } => {
                    let step = Step::Finally(self.routine(body), self.routine(finally));
                    self.push(step);
                }
                Op::Return => self.push(Step::Jump(on_return.0)),
                Op::Exit => self.push(Step::Exit),
                Op::Reject(error) => self.reject(&error),
                Op::Effect(effect) => {
                    self.push(Step::Effect(self.code.effects.len() as Index));
                    self.code.effects.push(effect);
                }
            }
        }
    }

    /// The first case whose condition holds.
    fn choose(&mut self, cases: Vec<(Expr, Vec<Op>)>, otherwise: Vec<Op>, on_return: Label) {
        let (end, count) = (self.label(), cases.len());
        for ((condition, ops), number) in cases.into_iter().zip(1..) {
            let next = self.label();
            self.jump_if(&condition, false, next);
            self.ops(ops, on_return);
            self.routine.steps.extend((number < count || !otherwise.is_empty()).then_some(Step::Jump(end.0)));
            self.place(next);
        }
        self.ops(otherwise, on_return);
        self.place(end);
    }

    fn parser(&mut self, states: Vec<ir::State>, on_return: Label) {
        let (accept, labels): (_, Vec<_>) = (self.label(), states.iter().map(|_| self.label()).collect());
        for (state, label) in states.into_iter().zip(&labels) {
            self.place(*label);
            self.ops(state.body, on_return);
            let keys: Vec<_> = state.keys.iter().zip(0..).map(|(key, depth)| self.operand(key, depth)).collect();
            for (patterns, next) in state.cases {
                let mismatch = self.label();
                for (pattern, key) in patterns.into_iter().zip(&keys) {
                    self.jump_unless_matched(*key, pattern, mismatch, keys.len());
                }
                self.push(next.map_or(Step::Jump(accept.0), |next| Step::Transition(labels[next].0)));
                self.place(mismatch);
            }
            self.reject(&Expr::Constant(ParserError::NoMatch as u128));
        }
        self.place(accept);
    }

    fn jump_unless_matched(&mut self, key: Index, pattern: Pattern, to: Label, depth: usize) {
        let with = |operator, value| Expr::binary(operator, Expr::Slot(key as usize), Expr::Constant(value), u128::MAX);
        let tests = match pattern {
            Pattern::ANY => Vec::new(),
            Pattern::Masked { value, mask } => vec![(with(Operator::And, mask), value)],
            Pattern::Range { low, high } => vec![(with(Operator::Less, low), 0), (with(Operator::Greater, high), 0)],
        };
        for (found, wanted) in tests {
            self.compare([&found, &Expr::Constant(wanted)], false, to, depth);
        }
    }

    fn reject(&mut self, error: &Expr) {
        let error = self.operand(error, 0);
        self.push(Step::Reject(error));
    }

    /// Jumps if whether the condition holds is `holds`.
    fn jump_if(&mut self, condition: &Expr, holds: bool, to: Label) {
        match condition {
            Expr::Binary { operator: operator @ (Operator::Both | Operator::Either), operands, .. } => {
                let (deciding, end) = (*operator == Operator::Either, self.label());
                self.jump_if(&operands[0], deciding, if deciding == holds { to } else { end });
                self.jump_if(&operands[1], holds, to);
                self.place(end);
            }
            Expr::Binary { operator: operator @ (Operator::Equal | Operator::NotEqual), operands, .. } => {
                self.compare(operands.each_ref(), holds == (*operator == Operator::Equal), to, 0)
            }
            _ => self.compare([condition, &Expr::Constant(0)], !holds, to, 0),
        }
    }

    /// Jumps if whether the two are equal is `are_equal`.
    fn compare(&mut self, [left, right]: [&Expr; 2], are_equal: bool, Label(to): Label, depth: usize) {
        let slot = self.operand(left, depth);
        let small = if let Expr::Constant(value) = right { u32::try_from(*value).ok() } else { None };
        let step = match small {
            Some(value) if are_equal => Step::JumpIfIs { slot, value, to },
            Some(value) => Step::JumpUnlessIs { slot, value, to },
            None => Step::JumpIf { left: slot, right: self.operand(right, depth + 1), are_equal, to },
        };
        self.push(step);
    }

    /// The temporaries below `depth` are in use.
    fn compute(&mut self, to: Index, value: &Expr, depth: usize) {
        let step = match value {
            Expr::Binary { operator, operands, mask } => {
                let (left, right) = (self.operand(&operands[0], depth), self.operand(&operands[1], depth + 1));
                Step::Compute { operator: *operator, to, left, right, mask: self.constant(*mask) }
            }
            leaf => Step::Move { to, from: self.operand(leaf, depth) },
        };
        self.push(step);
    }

    /// A slot that has this value.
    fn operand(&mut self, value: &Expr, depth: usize) -> Index {
        match value {
            Expr::Slot(slot) => *slot as Index,
            Expr::Constant(value) => self.constant(*value),
            Expr::Binary { .. } => {
                while self.temporaries.len() <= depth {
                    let slot = self.slot(0);
                    self.temporaries.push(slot);
                }
                self.compute(self.temporaries[depth], value, depth);
                self.temporaries[depth]
            }
        }
    }

    fn constant(&mut self, value: u128) -> Index {
        let slot = self.constants.get(&value).copied().unwrap_or_else(|| self.slot(value));
        *self.constants.entry(value).or_insert(slot)
    }

    fn slot(&mut self, value: u128) -> Index {
        self.code.more_slots.push(value);
        (self.own_slots + self.code.more_slots.len() - 1) as Index
    }

    fn push(&mut self, step: Step) {
        self.routine.steps.push(step);
    }

    fn label(&mut self) -> Label {
        self.routine.labels.push(0);
        Label(self.routine.labels.len() as Index - 1)
    }

    fn place(&mut self, label: Label) {
        self.routine.labels[label.0 as usize] = self.routine.steps.len();
    }
}
