#include <core.p4>
#include <v1model.p4>
#define WIDE 16
typedef bit<9> port_t;
const bit<8> K = 8w3 + 0x1;
enum bit<8> Kind { A = 1, B = 2 }
error { Odd }
@controller_header("packet_in") header in_h { port_t port; bit<7> pad; }
header h { bit<4> a; bit<12> b; bit<WIDE> c; bit<128> d; }
struct H { in_h i; h[3] x; }
struct M { @field_list(1) bit<4> kept; bool f; bit<2> color; }
parser P(packet_in p, out H hdr, inout M m, inout standard_metadata_t s) {
    state start { transition select(p.lookahead<bit<8>>(), s.ingress_port) { (0 &&& 1, _): one; (1 .. 9, 1): two; default: one; } }
    state one { p.extract(hdr.x.next); verify(hdr.x.last.a != 7, error.Odd); transition select(hdr.x.last.a) { 15: one; default: accept; } }
    state two { p.advance(8); p.extract(hdr.x[0]); transition accept; }
}
control C(inout H hdr, inout M m) { apply { update_checksum(hdr.x[0].isValid(), { hdr.x[0].d }, hdr.x[0].c, HashAlgorithm.csum16); } }
control Inner(inout h x, in bit<8> by) { apply { x.c = x.c << by | (bit<16>) (x.a ++ x.b) >> 1; x.d[7:0] = by |+| K; } }
control I(inout H hdr, inout M m, inout standard_metadata_t s) {
    counter(4, CounterType.packets_and_bytes) seen;
    direct_counter(CounterType.packets) hits;
    meter(4, MeterType.packets) rate;
    register<bit<16>>(4) r;
    action_selector(HashAlgorithm.crc16, 8, 16) ecmp;
    Inner() inner;
    action to(port_t port) { s.egress_spec = port; }
    @id(7) table t { key = { hdr.x[0].b: lpm @name("b"); hdr.x[0].isValid(): exact; } actions = { to; NoAction; } default_action = to(2); counters = hits; size = 2; }
    table g { key = { hdr.x[0].c: ternary; m.kept: range; hdr.x[0].d: selector; } actions = { to; } implementation = ecmp; }
    apply {
        bit<16> v = -hdr.x[0].c * 2;
        if (t.apply().miss && !m.f) { g.apply(); } else if (v > 3) { mark_to_drop(s); exit; }
        inner.apply(hdr.x[0], (bit<8>) Kind.B);
        seen.count((bit<32>) hdr.x[0].a);
        rate.execute_meter(1, m.color);
        r.read(v, 1); r.write(1, v + 1);
        hash(v, HashAlgorithm.crc32, 16w0, { hdr.x[0].d, v }, 32w9);
        switch (hdr.x[0].a) { 0: 1: { hdr.x.push_front(1); hdr.x[0].setValid(); } default: { hdr.x.pop_front(1); } }
        hdr.x[2] = { a = 1, b = (int<12>) hdr.x[0].b < 0 ? 12w1 : 2, c = ~v, d = 0 };
        clone_preserving_field_list(CloneType.I2E, 1, 1);
    }
}
control E(inout H hdr, inout M m, inout standard_metadata_t s) {
    apply { if (s.instance_type == 0) { recirculate_preserving_field_list(1); } else { truncate(20); } }
}
control D(packet_out p, in H hdr) { apply { p.emit(hdr); } }
V1Switch(P(), C(), I(), E(), C(), D()) main;
