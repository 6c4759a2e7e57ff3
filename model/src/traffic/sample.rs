//! A share of the packets.

use std::fmt;
use std::str::FromStr;

use super::ExpressionError;

/// A headend draws one of this many lots for each packet.
const LOTS: u32 = 1 << 16;

/// One packet in some number, written `1/100`. The later in order is the rarer, and its packets are among the earlier's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sample(u32);

impl Sample {
    /// The lots that it takes, as values and masks of 16 bits. All of them is one with a mask of 0.
    pub fn lots(self) -> impl Iterator<Item = (u16, u16)> {
        let count = (LOTS + self.0 / 2) / self.0;
        let runs = (0..=16).filter(move |bit| count >> bit & 1 == 1);
        runs.map(move |bit| ((count >> (bit + 1) << (bit + 1)) as u16, (u32::MAX << bit) as u16))
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "1/{}", self.0)
    }
}

impl FromStr for Sample {
    type Err = ExpressionError;

    fn from_str(text: &str) -> Result<Self, ExpressionError> {
        let one_in =
            text.split_once('/').filter(|(one, _)| one.trim() == "1").and_then(|(_, of)| of.trim().parse().ok());
        let sample = one_in.filter(|one_in| (1..=LOTS).contains(one_in)).map(Self);
        sample.ok_or_else(|| ExpressionError(format!("it is 1/N, such as 1/100, with N up to {LOTS}")))
    }
}
