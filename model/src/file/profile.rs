//! The `profile:` section.

use segscope_p4src::{Feature, Profile};

use super::reader::{Claims, Reader, Record};
use super::values::{number, one_of, text};

const END_B6_TEF: &str = "end_b6_tef";

pub(super) fn read(r: &mut Reader, file: &Record) -> Profile {
    let section = r.section(file, "profile");
    let mut profile = Profile::default();
    if section.get("features").is_some() {
        let names: Vec<_> = Feature::ALL.iter().map(|feature| (feature.name(), *feature)).collect();
        profile.features =
            r.each(&section, "features", one_of(&names)).into_iter().map(|(feature, _)| feature).collect();
    }
    profile.max_segments = r.optional(&section, "max_segments", number(1..=127)).unwrap_or(profile.max_segments);
    let depths = u64::from(*Profile::LABEL_DEPTHS.start())..=u64::from(*Profile::LABEL_DEPTHS.end());
    profile.max_labels = r.optional(&section, "max_labels", number(depths)).unwrap_or(profile.max_labels);
    if let Err(error) = profile.check() {
        r.report.error(section.line("max_segments"), error.to_string());
    }

    let tables = &mut profile.tables;
    let sizes = [
        ("ports", &mut tables.ports),
        ("routes_ipv4", &mut tables.routes_ipv4),
        ("routes_ipv6", &mut tables.routes_ipv6),
        ("next_hops", &mut tables.next_hops),
        ("sids", &mut tables.sids),
        ("policies", &mut tables.policies),
        ("labels", &mut tables.labels),
        ("vrf_routes", &mut tables.vrf_routes),
    ];
    let given = r.section(&section, "tables");
    for (key, size) in sizes {
        *size = r.optional(&given, key, number(1..=1 << 20)).unwrap_or(*size);
    }

    code_points(r, &section, &mut profile);
    profile.templates = r.optional(&section, "templates", text).map(Into::into);
    profile
}

fn code_points(r: &mut Reader, section: &Record, profile: &mut Profile) {
    let points = &mut profile.code_points;
    // Each starts above the values that would be misread: padding, and the Prefix-SID.
    let types = [
        ("path_tracing_option", &mut points.path_tracing_option, 2),
        ("path_tracing_tlv", &mut points.path_tracing_tlv, 6),
        ("isis_microtap_sid", &mut points.isis_microtap_sid, 4),
        ("bgp_microtap_sid", &mut points.bgp_microtap_sid, 8),
    ];
    let wide_types = [
        ("ospf_microtap_sid", &mut points.ospf_microtap_sid, 33),
        ("bgp_ls_microtap_sid", &mut points.bgp_ls_microtap_sid, 1253),
    ];
    let behaviors = [
        ("end_tap", &mut points.end_tap),
        ("end_tap_x", &mut points.end_tap_x),
        ("end_tap_csid", &mut points.end_tap_csid),
        ("end_tap_x_csid", &mut points.end_tap_x_csid),
        ("end_tsf", &mut points.end_tsf),
        (END_B6_TEF, &mut points.end_b6_tef),
    ];
    let given = r.section(section, "code_points");
    // Below lie the flags and the no-op, and 127 is the extension.
    points.mna_tsf = r.optional(&given, "mna_tsf", number(3..=126)).unwrap_or(points.mna_tsf);
    for (key, point, lowest) in types {
        *point = r.optional(&given, key, number(lowest..=255)).unwrap_or(*point);
    }
    for (key, point, lowest) in wide_types {
        *point = r.optional(&given, key, number(lowest..=65535)).unwrap_or(*point);
    }
    let mut taken = Claims::default();
    for (key, point) in behaviors {
        // A file may have given its usual value to another behaviour, and that stays valid.
        let usual = (*point..).find(|value| key != END_B6_TEF || !taken.has(value)).unwrap_or(*point);
        *point = r.optional(&given, key, number(65..=65534)).unwrap_or(usual);
        taken.claim(r.report, *point, format!("the behavior {point:#x}"), given.line(key), format!("`{key}`"));
    }
}
