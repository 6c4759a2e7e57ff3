//! The `isis:` sections, of the file and of a node.

use std::ops::RangeInclusive;
use std::time::Duration;

use segscope_wire::isis::{Algorithm, Levels, ParseIdError, SystemId};

use super::reader::{Reader, Record};
use super::values::{self, Parsed, boolean, number, one_of};
use super::{Builder, default_mac};
use crate::network::{Authentication, Isis, NodeIsis, Secret};

fn levels(text: &str) -> Parsed<Levels> {
    // Routers write them in many ways: `level-2-only`, `L1L2`, `1-2`.
    let digits: String = text.chars().filter(char::is_ascii_digit).collect();
    one_of(&[("1", Levels::L1), ("2", Levels::L2), ("12", Levels::Both)])(&digits)
        .map_err(|_| "it is 1, 2 or 1-2".into())
}

fn id<T: std::str::FromStr<Err = ParseIdError>>(text: &str) -> Parsed<T> {
    text.parse().map_err(|error: ParseIdError| error.to_string())
}

/// The protocols count these in whole seconds, so the unit may be left out.
pub(super) fn seconds(range: RangeInclusive<u64>) -> impl Fn(&str) -> Parsed<Duration> {
    move |text| {
        let (amount, unit) = text.split_at(text.find(|it: char| "sSmhH".contains(it)).unwrap_or(text.len()));
        let millis = one_of(&[("", 1000), ("s", 1000), ("ms", 1), ("m", 60_000), ("min", 60_000), ("h", 3_600_000)]);
        let millis = number(0..=u64::from(u32::MAX))(amount.trim()).and_then(|amount: u64| Ok(amount * millis(unit)?));
        let whole = millis.ok().filter(|millis| millis % 1000 == 0 && range.contains(&(millis / 1000)));
        whole
            .map(Duration::from_millis)
            .ok_or_else(|| format!("it is {}s to {}s, in whole seconds", range.start(), range.end()))
    }
}

/// `None` turns the echoes off.
pub(super) fn echo_interval(text: &str) -> Parsed<Option<Duration>> {
    match values::delay(text) {
        _ if boolean(text) == Ok(false) => Ok(None),
        Ok(interval) if interval >= Duration::from_millis(20) => Ok(Some(interval)),
        _ => Err("it is 20ms to 10s, or off".into()),
    }
}

pub(super) fn spf_delays(r: &mut Reader, record: &Record) -> [Duration; 3] {
    match r.each(record, "spf_delay", values::delay)[..] {
        [] => {}
        [(initial, _), (short, _), (long, _)] => return [initial, short, long],
        _ => r.report.error(record.line("spf_delay"), "`spf_delay` takes three times: initial, short and long"),
    }
    Isis::default().spf_delays
}

pub(super) fn read(r: &mut Reader, file: &Record) -> Isis {
    let (record, default) = (r.section(file, "isis"), Isis::default());
    Isis {
        area: r.optional(&record, "area", id).unwrap_or(default.area),
        levels: r.optional(&record, "level", levels).unwrap_or(default.levels),
        multi_topology: r.optional(&record, "multi_topology", boolean).unwrap_or(default.multi_topology),
        hold_time: r.optional(&record, "hold_time", seconds(1..=65535)).unwrap_or(default.hold_time),
        lsp_lifetime: r.optional(&record, "lsp_lifetime", seconds(30..=65535)).unwrap_or(default.lsp_lifetime),
        spf_delays: spf_delays(r, &record),
        echo_interval: r.optional(&record, "echo_interval", echo_interval).unwrap_or(default.echo_interval),
        authentication: authentication(r, &record),
        is_given: file.get("isis").is_some(),
    }
}

fn authentication(r: &mut Reader, isis: &Record) -> Option<Authentication> {
    let line = isis.get("authentication")?.line;
    let record = r.section(isis, "authentication");
    let key_id = r.optional(&record, "key_id", number(0..=65535)).unwrap_or(1);
    let algorithms = [("hmac-md5", Algorithm::HmacMd5), ("hmac-sha-256", Algorithm::HmacSha256 { key_id })];
    let algorithm = r.required(&record, "algorithm", one_of(&algorithms));
    let Some(secret) = secret(r, &record) else {
        r.report.error(line, "`authentication` needs either `key_file` or `key_env`");
        return None;
    };
    Some(Authentication { algorithm: algorithm?, secret })
}

/// `None` unless just one of the two keys says where it is.
pub(super) fn secret(r: &mut Reader, record: &Record) -> Option<Secret> {
    match ["key_file", "key_env"].map(|key| r.optional(record, key, values::text)) {
        [Some(file), None] => Some(Secret::File(file)),
        [None, Some(variable)] => Some(Secret::Environment(variable)),
        _ => None,
    }
}

impl Builder {
    pub(super) fn node_isis(&mut self, r: &mut Reader, node: &Record, name: &str) -> NodeIsis {
        let record = r.section(node, "isis");
        let system_id = r.optional(&record, "system_id", id).unwrap_or(SystemId(default_mac(name).0));
        let (what, line) = (format!("the system ID {system_id}"), record.line("system_id"));
        self.system_ids.claim(r.report, system_id, what, line, format!("{name}'s"));
        let all = &mut self.network.isis;
        all.is_given |= node.get("isis").is_some();
        NodeIsis {
            system_id,
            area: r.optional(&record, "area", id).unwrap_or_else(|| all.area.clone()),
            levels: r.optional(&record, "level", levels).unwrap_or(all.levels),
            priority: r.optional(&record, "priority", number(0..=127)).unwrap_or(64),
            overload: r.optional(&record, "overload", boolean).unwrap_or(false),
        }
    }
}
