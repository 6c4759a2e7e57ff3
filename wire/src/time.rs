//! The two 64-bit time formats of STAMP and Path Tracing (RFC 8877).

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// Seconds from 1900, where NTP starts, to 1970.
const NTP_ERA_OFFSET: u32 = 2_208_988_800;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TimeFormat {
    /// Seconds of TAI since 1970, and nanoseconds.
    Ptp,
    /// Seconds of UTC since 1900, and a binary fraction.
    Ntp,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Timestamp {
    pub seconds: u32,
    pub fraction: u32,
}

impl Timestamp {
    /// From nanoseconds since 1970, on the format's own time scale.
    pub fn from_nanos(nanos: u64, format: TimeFormat) -> Self {
        let (seconds, nanos) = ((nanos / NANOS_PER_SECOND) as u32, nanos % NANOS_PER_SECOND);
        match format {
            TimeFormat::Ptp => Self { seconds, fraction: nanos as u32 },
            TimeFormat::Ntp => Self {
                seconds: seconds.wrapping_add(NTP_ERA_OFFSET),
                fraction: (nanos << 32).div_ceil(NANOS_PER_SECOND) as u32,
            },
        }
    }

    /// To nanoseconds since 1970, on the format's own time scale.
    pub fn to_nanos(self, format: TimeFormat) -> u64 {
        let fraction = u64::from(self.fraction);
        let (seconds, nanos) = match format {
            TimeFormat::Ptp => (self.seconds, fraction),
            TimeFormat::Ntp => (self.seconds.wrapping_sub(NTP_ERA_OFFSET), (fraction * NANOS_PER_SECOND) >> 32),
        };
        u64::from(seconds) * NANOS_PER_SECOND + nanos
    }

    pub(crate) fn to_bytes(self) -> [u8; 8] {
        (u64::from(self.seconds) << 32 | u64::from(self.fraction)).to_be_bytes()
    }

    pub(crate) fn read(reader: &mut crate::reader::Reader) -> crate::reader::Result<Self> {
        Ok(Self { seconds: reader.u32()?, fraction: reader.u32()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ntp_dates_are_those_of_rfc_5905_figure_4() {
        let half_past = |seconds: u64| seconds * NANOS_PER_SECOND + 500_000_000;
        // 1 January 1972, and 8 February 2036 in the next era.
        for (unix, ntp) in [(63_072_000, 2_272_060_800), (2_086_041_600, 63_104)] {
            let stamp = Timestamp { seconds: ntp, fraction: 0x8000_0000 };
            assert_eq!(Timestamp::from_nanos(half_past(unix), TimeFormat::Ntp), stamp);
            assert_eq!(stamp.to_nanos(TimeFormat::Ntp), half_past(unix));
        }
    }
}
