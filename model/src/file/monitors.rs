//! The `monitors:` section.

use segscope_p4src::Feature;
use segscope_p4src::contract::LAST_MONITOR_SESSION;
use segscope_wire::ethernet::Mac;

use super::reader::{Reader, Record};
use super::values::{self, boolean, number};
use super::{Builder, DEFAULT_SRGB};
use crate::network::{CopyOptions, Monitor, Peer, RateLimit};

impl Builder {
    pub(super) fn monitors(&mut self, r: &mut Reader, file: &Record) {
        for (field, count) in r.named(file.get("monitors"), "monitor").into_iter().zip(1..) {
            let (name, record) = (field.key, r.record(field));
            self.claim_name(r.report, field, "monitor");
            if count == usize::from(LAST_MONITOR_SESSION) + 1 {
                r.report.error(
                    field.line,
                    format!("a switch has clone sessions for {LAST_MONITOR_SESSION} monitors, and no more"),
                );
            }
            if !self.network.profile.has(Feature::MicroTap) {
                r.report.warn(
                    field.line,
                    format!("{name} gets no copies, since `microtap` is not among the profile's features"),
                );
            }
            let tid = r.optional(&record, "tid", values::csid);
            if let Some(tid) = tid {
                self.global_csids.claim(r.report, tid, tid, record.line("tid"), format!("{name}'s TID"));
            }
            let local_tid = r.optional(&record, "local_tid", values::csid);
            let mac = r.optional(&record, "mac", values::mac).unwrap_or(Mac::BROADCAST);
            let at = r.required(&record, "at", |text| self.network.attachment(text));
            let srgb = at.as_ref().map_or(DEFAULT_SRGB, |at| self.network.nodes[&at.node].srgb);
            let sid_index = self.sid_index(r, &record, srgb, format!("{name}'s"));
            let copies = self.copy_options(r, &record);
            let interface = r.optional(&record, "interface", values::text);
            let algorithm = r.optional(&record, "algorithm", super::algorithm).flatten().unwrap_or_default();
            let Some(at) = at else { continue };
            let user = format!("{name}'s local TID");
            self.local_csids.extend(local_tid.map(|tid| (at.node.clone(), tid, record.line("local_tid"), user)));
            self.plug(r.report, &at, record.line("at"), Peer::Monitor(name.to_owned()));
            self.network.monitors.insert(
                name.to_owned(),
                Monitor { line: field.line, at, tid, local_tid, sid_index, mac, copies, interface, algorithm },
            );
        }
    }

    fn copy_options(&self, r: &mut Reader, record: &Record) -> CopyOptions {
        let ioam = r.optional(record, "ioam", boolean).unwrap_or(false);
        if ioam && !self.network.profile.has_room_for_ioam() {
            let why = "with IOAM a packet could grow by more than BMv2 allows in one switch; lower `max_segments`";
            r.report.error(record.line("ioam"), why);
        }
        let packets = number(1..=1_000_000_000);
        let per_second = r.optional(record, "rate", &packets).unwrap_or(CopyOptions::default().rate.per_second);
        CopyOptions {
            ioam,
            // Room for the most labels that a pass pops, and for an IPv6 header.
            snap: r.optional(record, "snap", number(64..=16000)),
            strip: r.optional(record, "strip", boolean).unwrap_or(false),
            // Sequence numbers mean nothing without the node that gave them.
            tapper_label: r.optional(record, "tapper_label", boolean).unwrap_or(ioam),
            rate: RateLimit { per_second, burst: r.optional(record, "burst", &packets).unwrap_or(per_second) },
        }
    }
}
