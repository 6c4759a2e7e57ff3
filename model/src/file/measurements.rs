//! The `stamp:` and `measurements:` sections.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Builder;
use super::policies::{names, one_named, without_lines};
use super::reader::{Reader, Record};
use super::values::{self, boolean, number, one_of};
use crate::measuring::{Encapsulation, Measurement, Mode, Order, Return, Stamp, Subject};
use crate::network::Loss;
use crate::stable_hash;

/// Each has an SSID of its own.
const MOST_SESSIONS: usize = 20_000;

fn stamp(r: &mut Reader, file: &Record) -> Stamp {
    let record = r.section(file, "stamp");
    if record.get("key_file").and(record.get("key_env")).is_some() {
        r.report.error(record.line("key_env"), "`stamp` takes either `key_file` or `key_env`");
    }
    Stamp {
        key: super::isis::secret(r, &record),
        is_stateless: r.optional(&record, "stateless", boolean).unwrap_or(false),
        return_path_from: without_lines(r.each(&record, "allow_return_path", values::prefix)),
    }
}

impl Builder {
    /// Each name is checked here as well, so that a wrong one gets its own line.
    fn order(&self, r: &mut Reader, [policies, services]: &[Vec<&str>; 2], record: &Record) -> Order {
        let network = &self.network;
        let waypoint = |text: &str| network.waypoint(text).map(|_| text.to_owned());
        Order {
            from: r.optional(record, "from", |text| network.end_of_trace(text)),
            to: r.optional(record, "to", values::text),
            link: r.optional(record, "link", |text| network.attachment(text).map(|_| text.to_owned())),
            policy: r.optional(record, "policy", |text| one_named("policy", policies, text)),
            service: r.optional(record, "service", |text| one_named("service", services, text)),
            via: without_lines(r.each(record, "via", waypoint)),
            algorithm: r.optional(record, "algorithm", super::algorithm).flatten().map(|algorithm| algorithm.0),
            mode: r.optional(record, "mode", one_of(Mode::WORDS)),
            encapsulation: r.optional(record, "encapsulation", one_of(Encapsulation::WORDS)),
            return_by: r.optional(record, "return", one_of(Return::WORDS)),
            return_via: without_lines(r.each(record, "return_via", waypoint)),
            dscp: r.optional(record, "dscp", values::dscp).map(|dscp| dscp.to_string()),
            flows: r.optional(record, "flows", number(1..=Order::MOST_FLOWS.into())),
            padding: r.optional(record, "padding", number(0..=Order::MOST_PADDING.into())),
            ..Order::default()
        }
    }

    pub(super) fn measurements(&mut self, r: &mut Reader, file: &Record) {
        self.network.stamp = stamp(r, file);
        let (mut fields, mut taken) = (r.named(file.get("measurements"), "measurement"), BTreeSet::new());
        // So that the order of the file decides no SSID.
        fields.sort_by_key(|field| field.key);
        // A faulty policy or service would be one more error in each of its measurements.
        let is_sound = r.report.errors.is_empty();
        let known = ["policies", "services"].map(|section| names(file, section));
        for field in fields {
            let (name, line, errors, record) = (field.key, field.line, r.report.errors.len(), r.record(field));
            let order = self.order(r, &known, &record);
            let interval = Duration::from_secs(1) / r.optional(&record, "rate", number(1..=1000)).unwrap_or(10);
            let timeout = r.optional(&record, "timeout", |text| {
                Some(values::delay(text)?)
                    .filter(|time| *time >= Duration::from_millis(1))
                    .ok_or("it is at least 1ms".into())
            });
            let fail_after = r.optional(&record, "fail_after", number(1..=1000)).unwrap_or(3);
            let max_delay = r.optional(&record, "max_delay", values::delay);
            let max_loss = r.optional(&record, "max_loss", values::loss).unwrap_or(Loss { per_million: 10_000 });
            let is_advertised = r.optional(&record, "advertise", boolean).unwrap_or(false);
            if is_advertised && (record.get("link").is_none() || self.network.ospf.is_some()) {
                r.report
                    .error(record.line("advertise"), "only the delay of a `link` can be advertised, and only in IS-IS");
            }
            if !is_sound || r.report.errors.len() > errors {
                continue;
            }
            let refuse = |why| r.report.error(line, format!("the measurement {name} cannot run: {why}"));
            let Ok(measuring) = order.resolve(&self.network).map_err(refuse) else { continue };
            let lists = match &measuring.subject {
                Subject::Policy(policy) => self.network.policies.iter().filter(|it| it.name == *policy).count(),
                _ => 1,
            };
            if taken.len() + lists > MOST_SESSIONS {
                return r.report.error(line, format!("a file can have {MOST_SESSIONS} sessions, and no more"));
            }
            let first = stable_hash(name) as u16;
            let ssids = (0..=u16::MAX).map(|step| first.wrapping_add(step) % Measurement::FIRST_FREE_SSID);
            let ssids = ssids.filter(|ssid| *ssid != 0 && taken.insert(*ssid)).take(lists).collect();
            let (name, timeout) = (name.to_owned(), timeout.unwrap_or(Duration::from_secs(1)));
            let measurement = Measurement {
                line,
                name,
                measuring,
                ssids,
                interval,
                timeout,
                fail_after,
                max_delay,
                max_loss,
                is_advertised,
            };
            self.network.measurements.push(measurement);
        }
    }
}
