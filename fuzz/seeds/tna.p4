#include <core.p4>
#include <tna.p4>
header h { bit<16> a; bit<16> sum; }
header note_h { bit<8> note; }
struct H { h x; }
struct M { MirrorId_t session; bit<8> note; bool f; bit<16> rest; }
parser IP(packet_in p, out H hdr, out M m, out ingress_intrinsic_metadata_t md) {
    Checksum() sum;
    state start {
        p.extract(md); p.advance(PORT_METADATA_SIZE); p.extract(hdr.x);
        sum.subtract({ hdr.x.a }); sum.subtract_all_and_deposit(m.rest);
        transition accept;
    }
}
control I(inout H hdr, inout M m, in ingress_intrinsic_metadata_t md, in ingress_intrinsic_metadata_from_parser_t parsed,
        inout ingress_intrinsic_metadata_for_deparser_t deparser, inout ingress_intrinsic_metadata_for_tm_t tm) {
    Counter<bit<64>, bit<2>>(4, CounterType_t.PACKETS_AND_BYTES) seen;
    Meter<bit<2>>(4, MeterType_t.PACKETS) rate;
    Hash<bit<16>>(HashAlgorithm_t.CRC16) crc;
    Register<bit<16>, bit<2>>(4) r;
    RegisterAction<bit<16>, bit<2>, bit<16>>(r) next = { void apply(inout bit<16> value, out bit<16> was) { was = value; value = value + 1; } };
    apply {
        seen.count(1); m.note = rate.execute(1);
        hdr.x.a = crc.get({ hdr.x.a }) ^ next.execute(1);
        tm.ucast_egress_port = 2; deparser.mirror_type = 1;
    }
}
control ID(packet_out p, inout H hdr, in M m, in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Mirror() mirror;
    Checksum() sum;
    apply {
        if (deparser.mirror_type == 1) { mirror.emit<note_h>(m.session, { m.note }); }
        hdr.x.sum = sum.update({ hdr.x.a, m.rest });
        p.emit(hdr);
    }
}
parser EP(packet_in p, out H hdr, out M m, out egress_intrinsic_metadata_t md) { state start { p.extract(md); transition accept; } }
control E(inout H hdr, inout M m, in egress_intrinsic_metadata_t md, in egress_intrinsic_metadata_from_parser_t parsed,
        inout egress_intrinsic_metadata_for_deparser_t deparser, inout egress_intrinsic_metadata_for_output_port_t out_port) { apply { } }
control ED(packet_out p, inout H hdr, in M m, in egress_intrinsic_metadata_for_deparser_t deparser) { apply { p.emit(hdr); } }
Pipeline(IP(), I(), ID(), EP(), E(), ED()) pipe;
Switch(pipe) main;
