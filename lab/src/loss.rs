//! Which frames a link loses. They are the same ones on every run.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use segscope_model::network::{Attachment, Loss};

pub(crate) struct Losses(Loss, Xoshiro256PlusPlus);

impl Losses {
    pub(crate) fn new(from: &Attachment, loss: Loss) -> Self {
        Self(loss, Xoshiro256PlusPlus::seed_from_u64(segscope_model::stable_hash(&from.to_string())))
    }

    pub(crate) fn takes_the_next(&mut self) -> bool {
        self.1.random_ratio(self.0.per_million.min(1_000_000), 1_000_000)
    }
}
