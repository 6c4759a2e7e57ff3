// Queues and multicast are not modelled, so a program that reads their fields is refused.
struct standard_metadata_t {
    bit<9>  ingress_port;
    bit<9>  egress_spec;
    bit<9>  egress_port;
    bit<32> instance_type;
    bit<32> packet_length;
    bit<48> ingress_global_timestamp;
    bit<48> egress_global_timestamp;
    bit<16> egress_rid;
    bit<1>  checksum_error;
    error   parser_error;
}
