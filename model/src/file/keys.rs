//! Every key of the network file.

use super::MAX_PORT;
use super::shape::Shape::{self, Flag, List, Named, Number, Record, Text, Words};
use super::shape::{Key, key, required};
use crate::measuring::Order;

const PACKETS: Shape = Number(1, 10_000_000);
const TABLE: Shape = Number(1, 1 << 20);
const BEHAVIOR: Shape = Number(65, 65534);
const LEVELS: Shape = Words(&["1", "2", "1-2"]);
const DIRECTIONS: Shape = Words(&["receive", "send", "both", "off"]);
const METRICS: Shape = List(&Number(1, 0xff_fffe));

const KEY_FILE: Key = key("key_file", Text, "The file that holds the secret");
const KEY_ENV: Key = key("key_env", Text, "The environment variable that holds the secret");
const SPF_DELAY: Key = key("spf_delay", List(&Text), "The initial, short and long delay of RFC 8405");
const ECHO_INTERVAL: Key = key("echo_interval", Text, "Between the echoes that watch a link, or `off`");
const BURST: Key = key("burst", PACKETS, "In packets. The default is the rate.");
const VIA: Key = key("via", List(&Text), "Waypoints: nodes, links such as r2/5, SIDs, or policies with a binding SID");
const ALGORITHM: Key = key("algorithm", Text, "0, or the flexible algorithm of its SIDs: 128 to 255");
const DSCP: Key = key("dscp", Text, "A number, or a name such as ef, af21 or cs6");
const DATAPLANE: Key = key("dataplane", Words(&["srv6", "mpls", "sr-mpls"]), "The default is SRv6, where it can be");
const MTU: Key = key("mtu", Number(1280, 9216), "The largest IP packet. Without it, none is checked.");
const SPEED: Key = key("speed", Text, "Bits a second, such as 100M. Load is a share of it.");
const MAX_DELAY: Key = key("max_delay", Text, "The threshold of its delay events, such as 20ms");
const MAX_LOSS: Key = key("max_loss", Text, "The threshold of its loss events. The default is 1%.");

pub(super) const FILE: Shape = Record(&[
    required("version", Words(&["1"]), "Of this format"),
    key("profile", PROFILE, "All that shapes the P4 program"),
    key("srv6", Record(&[key("block", Text, "The SID block, in which every locator lies")]), "SRv6"),
    key("sr_mpls", Record(&[key("srgb", Text, "The default is 16000-23999")]), "SR-MPLS"),
    key("o_flag", O_FLAG, "The copies that the O-flag asks for"),
    key("icmp", ICMP, "The errors that switches send"),
    key("isis", ISIS, "IS-IS, on every node"),
    key("ospf", OSPF, "OSPFv2, in place of IS-IS"),
    key("bgp", BGP, "BGP-LS and BGP Prefix-SIDs"),
    key("pcep", PCEP, "Headends that are told of taps"),
    key("affinities", Named(&Text), "The bit of each name"),
    key("algorithms", Named(&FLEX_ALGO), "Flexible algorithms, by number"),
    key("nodes", Named(&NODE), "Switches and routers"),
    key("links", List(&LINK), "Cables between nodes"),
    key("hosts", Named(&HOST), "Where traffic comes from and goes"),
    key("monitors", Named(&MONITOR), "Where copies go"),
    key("policies", Named(&POLICY), "The first that matches a packet steers it"),
    key("taps", List(&TAP), "Copies of policies' packets"),
    key("collectors", Named(&COLLECTOR), "Of probes, apart from the controller"),
    key("traces", Named(&TRACE), "Path Tracing that runs for ever"),
    key("services", Named(&SERVICE), "VRFs and Ethernet circuits"),
    key("stamp", STAMP, "STAMP, on every switch"),
    key("measurements", Named(&MEASUREMENT), "STAMP sessions that run for ever"),
]);

const PROFILE: Shape = Record(&[
    key(
        "features",
        List(&Words(&["srv6", "sr-mpls", "microtap", "path-tracing", "tsf", "o-flag", "mna", "services"])),
        "The default is all that fit",
    ),
    key("max_segments", Number(1, 127), "Entries in the longest SRH. The default is 6."),
    key("max_labels", Number(7, 16), "In the deepest stack. The default is 8."),
    key("tables", TABLES, "How many entries each kind of table holds"),
    key("code_points", CODE_POINTS, "Values that IANA has not assigned"),
    key("templates", Text, "A folder of your own P4, from this file's folder"),
]);

const TABLES: Shape = Record(&[
    key("ports", TABLE, "The default is 512"),
    key("routes_ipv4", TABLE, "The default is 16384"),
    key("routes_ipv6", TABLE, "The default is 16384"),
    key("next_hops", TABLE, "The default is 8192"),
    key("sids", TABLE, "The default is 1024"),
    key("policies", TABLE, "The default is 1024"),
    key("labels", TABLE, "The default is 4096"),
    key("vrf_routes", TABLE, "The default is 1024"),
]);

const CODE_POINTS: Shape = Record(&[
    key("path_tracing_option", Number(2, 255), "The Hop-by-Hop option"),
    key("path_tracing_tlv", Number(6, 255), "The SRH TLV"),
    key("isis_microtap_sid", Number(4, 255), "The MicroTap-SID in IS-IS"),
    key("bgp_microtap_sid", Number(8, 255), "The same in BGP's Prefix-SID attribute"),
    key("ospf_microtap_sid", Number(33, 65535), "The same in OSPF"),
    key("bgp_ls_microtap_sid", Number(1253, 65535), "The same in BGP-LS"),
    key("end_tap", BEHAVIOR, "End.TAP"),
    key("end_tap_x", BEHAVIOR, "End.TAP.X"),
    key("end_tap_csid", BEHAVIOR, "End.TAP with NEXT-CSID"),
    key("end_tap_x_csid", BEHAVIOR, "End.TAP.X with NEXT-CSID"),
    key("end_tsf", BEHAVIOR, "End.TSF"),
    key("end_b6_tef", BEHAVIOR, "End.B6.TEF"),
    key("mna_tsf", Number(3, 126), "MNA.TSF's opcode"),
]);

const O_FLAG: Shape = Record(&[
    key("rate", PACKETS, "The most copies a second from each switch. The default is 100."),
    BURST,
    key("export", Text, "The address and port of an IPFIX collector"),
]);

const ICMP: Shape = Record(&[
    key("rate", PACKETS, "The most errors a second from each switch. The default is 100."),
    BURST,
    key("unknown_sid", Flag, "Whether an address in a locator that is no SID draws one"),
]);

const ISIS: Shape = Record(&[
    key("area", Text, "The default is 49.0001"),
    key("level", LEVELS, "The default is 2"),
    key("multi_topology", Flag, "IPv6 in topology 2. All routers must agree."),
    key("hold_time", Text, "The default is 30s"),
    key("lsp_lifetime", Text, "The default is 1200s"),
    SPF_DELAY,
    ECHO_INTERVAL,
    key("authentication", ISIS_KEY, "One key signs every PDU"),
]);

const ISIS_KEY: Shape = Record(&[
    required("algorithm", Words(&["hmac-md5", "hmac-sha-256"]), "RFC 5304, or RFC 5310"),
    key("key_id", Number(0, 65535), "The default is 1"),
    KEY_FILE,
    KEY_ENV,
]);

const OSPF: Shape = Record(&[
    key("area", Text, "A number, or four with dots"),
    key("hello_interval", Text, "The default is 10s"),
    key("dead_interval", Text, "The default is four hellos"),
    SPF_DELAY,
    ECHO_INTERVAL,
    key("authentication", OSPF_KEY, "One key signs every packet"),
]);

const OSPF_KEY: Shape = Record(&[
    required("algorithm", Words(&["md5", "hmac-sha-256", "password"]), "RFC 2328, or RFC 5709"),
    key("key_id", Number(0, 255), "The default is 1"),
    KEY_FILE,
    KEY_ENV,
]);

const BGP: Shape = Record(&[
    required("as", Text, "Ours"),
    required("router_id", Text, "Ours"),
    key("listen", Text, "An address, with a port if it is not 179"),
    key("hold_time", Text, "The default is 90s"),
    required("peers", Named(&BGP_PEER), "By name"),
]);

const BGP_PEER: Shape = Record(&[
    required("address", Text, "With a port if it is not 179"),
    key("as", Text, "The default is ours"),
    key("source", Text, "Our address, when we connect"),
    key("passive", Flag, "We only wait for it to connect"),
    KEY_FILE,
    KEY_ENV,
    key("link_state", DIRECTIONS, "BGP-LS"),
    key("prefix_sids", DIRECTIONS, "Labelled unicast"),
    key("services", Words(&["receive", "off"]), "VPN and unicast routes with an SRv6 SID"),
    key("max_routes", Number(1, 10_000_000), "One more ends the session"),
    key("srv6", Flag, "If false, it is sent no SRv6 SID"),
]);

const PCEP: Shape = Record(&[
    required("listen", Text, "An address, with a port if it is not 4189"),
    required(
        "peers",
        Named(&Record(&[required("address", Text, "That it connects from"), KEY_FILE, KEY_ENV])),
        "By router",
    ),
]);

const FLEX_ALGO: Shape = Record(&[
    key("metric", Words(&["igp", "te", "delay"]), "The default is igp"),
    key("exclude", List(&Text), "Affinities, by name or by bit"),
    key("include_any", List(&Text), "Affinities, by name or by bit"),
    key("include_all", List(&Text), "Affinities, by name or by bit"),
    key("priority", Number(0, 255), "Of its definition. The default is 128."),
    key("nodes", List(&Text), "Those that take part"),
    key("block", Text, "The first 32 bits of its locators"),
    key("sid_offset", Number(1, 1 << 20), "What its Prefix-SIDs add to each node's index"),
]);

const NODE: Shape = Record(&[
    key(
        "kind",
        Words(&["switch", "frr", "external"]),
        "Whether it runs our program, is an FRR router of the lab, or is run by somebody else",
    ),
    key("isis", NODE_ISIS, "Its own settings"),
    key("ospf", NODE_OSPF, "Its own settings"),
    key("locator", Text, "Its SRv6 locator, such as 2001:db8:100::/48"),
    key("address", List(&Text), "Its own addresses"),
    key("mac", Text, "The Ethernet address of all its ports"),
    key("sid_index", Text, "Its Prefix-SID"),
    key("srgb", Text, "Such as 16000-23999"),
    key("last_hop", Words(&["php", "no-php", "explicit-null"]), "What the router before it does with its label"),
    key("csid", Flag, "Whether its SIDs have the NEXT-CSID flavour"),
    key("psp", Flag, "A flavour of its End and End.X. The default is false."),
    key("usp", Flag, "A flavour of its End and End.X. The default is false."),
    key("usd", Flag, "A flavour of its End and End.X. The default is true."),
    key("tap", Flag, "If false, it makes no copies"),
    key("trace", Flag, "If false, it records nothing in probes"),
    key("tsf", TSF, "Its End.TSF SID"),
    key("ports", Named(&PORT), "Settings by port number"),
    key("switch", SWITCH, "How `run` reaches it"),
]);

const NODE_ISIS: Shape = Record(&[
    key("system_id", Text, "Such as 0000.0000.0001"),
    key("area", Text, "Such as 49.0001"),
    key("level", LEVELS, "The default is that of `isis`"),
    key("priority", Number(0, 127), "On a LAN. The default is 64."),
    key("overload", Flag, "It takes no transit traffic"),
]);

const NODE_OSPF: Shape = Record(&[
    key("router_id", Text, "The default is its first IPv4 address"),
    key("priority", Number(0, 255), "On a LAN. The default is 1."),
]);

const TSF: Shape = Record(&[
    key("function", Text, "In hexadecimal"),
    key("format", Words(&["ptp", "ntp"]), "Of its times"),
    key("offset", Words(&["16", "32"]), "Of T2: 32 for authenticated STAMP"),
]);

const PORT: Shape = Record(&[
    key("interface_id", Number(1, 4095), "For Path Tracing. The default is the port's number."),
    key("time_template", Text, "A shift, or template1 to template4"),
    key("trace", Flag, "If false, it records nothing in probes"),
    SPEED,
]);

const SWITCH: Shape = Record(&[
    key(
        "kind",
        Words(&["bmv2", "embedded", "stratum", "bf-switchd", "frr"]),
        "Of its server. A Tofino has stratum or bf-switchd.",
    ),
    key("target", Words(&["bmv2", "tofino", "tofino2"]), "The program that it runs"),
    key("address", Text, "Of its P4Runtime server, as host:port"),
    key("device_id", Number(0, u64::MAX), "The default is 0, or 1 for Stratum"),
    key("cpu_port", Text, "The default is 255 on BMv2"),
    key("recirculation_ports", List(&Number(0, MAX_PORT)), "Of a Tofino"),
    key("tls", TLS, "PEM files, from this file's folder"),
]);

const TLS: Shape = Record(&[
    required("ca", Text, "It signed the server's certificate"),
    key("cert", Text, "Our certificate"),
    key("key", Text, "Its key"),
    key("server_name", Text, "The name in the server's certificate, if it is not that of the address"),
]);

const LINK: Shape = Record(&[
    required("between", List(&Text), "Two ports, such as [r1/2, r2/1]"),
    key("metric", METRICS, "One value, or two: there, and back. The default is 10."),
    key("te_metric", METRICS, "The default is the metric"),
    key("affinity", List(&Text), "By name or by bit"),
    key("delay", List(&Text), "Such as 5ms, one value or two"),
    key("loss", List(&Text), "Such as 0.5%, one value or two"),
    key("speed", List(&Text), "Such as 100M, one value or two"),
    MTU,
    key("circuit", Words(&["point-to-point", "p2p", "lan", "broadcast"]), "For the IGP"),
    key("addresses", List(&Text), "Of its two ends"),
]);

const HOST: Shape = Record(&[
    required("at", Text, "Its port, such as r1/10"),
    key("addresses", List(&Text), "Each with the length of its subnet"),
    key("mac", Text, "The default is to learn it"),
    key("trusted", Flag, "Whether it is inside the SR domain"),
    key("gateway", List(&Text), "The node's addresses on its cable"),
    MTU,
    SPEED,
    key("service", Text, "The VRF or circuit that it is in"),
]);

const MONITOR: Shape = Record(&[
    required("at", Text, "Its port, such as r5/9"),
    key("tid", Text, "By which other nodes tap to it, in hexadecimal"),
    key("local_tid", Text, "By which its own node does"),
    key("sid_index", Text, "Its MicroTap-SID for SR-MPLS"),
    key("mac", Text, "The Ethernet destination of its copies"),
    key("interface", Text, "The interface of this host on which `capture` finds them"),
    key("ioam", Flag, "Each copy has a sequence number and a time"),
    key("snap", Number(64, 16000), "The bytes to keep of each packet"),
    key("strip", Flag, "Leaves out the packet's own labels"),
    key("tapper_label", Flag, "A labelled copy has the tapping node's label"),
    key("rate", Number(1, 1_000_000_000), "The most copies a second from each node"),
    key("burst", Number(1, 1_000_000_000), "In packets. The default is the rate."),
    ALGORITHM,
]);

const POLICY: Shape = Record(&[
    required("at", Text, "The headend"),
    required("match", MATCH, "`{}` matches everything"),
    VIA,
    key(
        "lists",
        List(&Record(&[VIA, key("weight", Number(1, 65535), "Its share of the flows")])),
        "Several segment lists, in place of `via`",
    ),
    DATAPLANE,
    key("reduced", Flag, "H.Encaps.Red, and not H.Encaps"),
    key("o_flag", Text, "The share of its packets that get the O-flag, such as 1/100"),
    key("binding_sid", Flag, "It has a SID that stands for its lists"),
    key("path_sid", Flag, "Each list ends in a SID that is counted"),
    ALGORITHM,
    key("color", Number(1, u32::MAX as u64), "For a headend that is told of it by PCEP"),
]);

const MATCH: Shape = Record(&[
    key("src", List(&Text), "Prefixes"),
    key("dst", List(&Text), "Prefixes"),
    key("protocol", List(&Text), "Numbers, or tcp, udp, icmp, icmpv6, sctp, gre, esp"),
    key("src_port", Text, "A port, or low-high"),
    key("dst_port", Text, "A port, or low-high"),
    DSCP,
]);

const TAP: Shape = Record(&[
    required("policy", Text, "Whose packets are copied"),
    required("at", Text, "The node that makes the copies"),
    required("to", Text, "The monitor"),
    key("sample", Text, "Such as 1/100"),
]);

const COLLECTOR: Shape = Record(&[
    key("host", Text, "A trusted host of this file"),
    key("address", Text, "Or an IPv6 address"),
    key("sinks", List(&Text), "The default is all that no other has"),
]);

const TRACE: Shape = Record(&[
    key("from", List(&Text), "The default is every node that has a host"),
    key("to", List(&Text), "The default is every node that has a host"),
    VIA,
    key("policy", Text, "Whose way the probes take"),
    ALGORITHM,
    DSCP,
    key("size", Number(1, 9216), "Of each probe, in bytes"),
    key("rate", Number(1, 1000), "Probes a second for each pair. The default is 10."),
    key("flows", Number(1, 4096), "The flow labels that they take in turn. The default is 64."),
    MAX_DELAY,
    MAX_LOSS,
]);

const SERVICE: Shape = Record(&[key("type", Words(&["l3", "l2"]), "A VRF, or an Ethernet circuit"), DATAPLANE]);

const STAMP: Shape = Record(&[
    KEY_FILE,
    KEY_ENV,
    key("stateless", Flag, "Reflectors copy the sender's sequence number"),
    key("allow_return_path", List(&Text), "Prefixes whose Return Path is obeyed"),
]);

const MEASUREMENT: Shape = Record(&[
    key("from", Text, "A node"),
    key("to", Text, "A node, a host or any reflector"),
    key("link", Text, "The port that it leaves by, such as r1/2"),
    key("policy", Text, "Each of whose lists is measured"),
    key("service", Text, "Inside which it measures"),
    VIA,
    ALGORITHM,
    key("mode", Words(&["two-way", "one-way", "loopback", "tsf"]), "The default is two-way"),
    key("encapsulation", Words(&["encaps", "insert", "mpls", "ip"]), "Of its test packets"),
    key("return", Words(&["ip", "sr"]), "What takes a packet back"),
    key("return_via", List(&Text), "Waypoints of the way back"),
    DSCP,
    key("flows", Number(1, Order::MOST_FLOWS as u64), "The flow labels that its packets take in turn"),
    key("padding", Number(0, Order::MOST_PADDING as u64), "In bytes"),
    key("rate", Number(1, 1000), "Packets a second on each list. The default is 10."),
    key("timeout", Text, "The default is 1s"),
    key("fail_after", Number(1, 1000), "So many losses in a row fail it. The default is 3."),
    MAX_DELAY,
    MAX_LOSS,
    key("advertise", Flag, "IS-IS floods the link's delay"),
]);
