// Queues, multicast, digests and resubmission are not modelled, so a program that uses their fields is refused.

typedef bit<9> PortId_t;
#ifdef T2NA
typedef bit<4> MirrorType_t;
typedef bit<8> MirrorId_t;
const bit<32> PORT_METADATA_SIZE = 192;
#else
typedef bit<3> MirrorType_t;
typedef bit<10> MirrorId_t;
const bit<32> PORT_METADATA_SIZE = 64;
#endif

const bit<16> PARSER_ERROR_OK = 0;
const bit<16> PARSER_ERROR_NO_MATCH = 1;
const bit<16> PARSER_ERROR_PARTIAL_HDR = 2;

enum bit<8> MeterColor_t { GREEN = 0, YELLOW = 1, RED = 3 }

// For unsigned numbers of any width.
bit<128> min(in bit<128> one, in bit<128> other) { return one < other ? one : other; }

header ingress_intrinsic_metadata_t {
    bit<1>   resubmit_flag;
    bit<6>   _padding;
    PortId_t ingress_port;
    bit<48>  ingress_mac_tstamp;
}

struct ingress_intrinsic_metadata_from_parser_t {
    bit<48> global_tstamp;
    bit<16> parser_err;
}

struct ingress_intrinsic_metadata_for_deparser_t {
    bit<3>       drop_ctl;
    MirrorType_t mirror_type;
}

struct ingress_intrinsic_metadata_for_tm_t {
    PortId_t ucast_egress_port;
    bit<1>   bypass_egress;
}

header egress_intrinsic_metadata_t {
    bit<7>   _padding;
    PortId_t egress_port;
    bit<16>  pkt_length;
}

typedef ingress_intrinsic_metadata_from_parser_t egress_intrinsic_metadata_from_parser_t;
typedef ingress_intrinsic_metadata_for_deparser_t egress_intrinsic_metadata_for_deparser_t;

struct egress_intrinsic_metadata_for_output_port_t { }
