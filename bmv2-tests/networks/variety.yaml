# Every option that changes what a switch does, in one network.
#
#   src --- a --- b --- c --- d --- dst
#                 |     |
#                 e --- f          island
version: 1

srv6: { block: fc00:0::/32 }
o_flag: { rate: 1000000 }

nodes:
  a: { locator: fc00:0:a::/48, address: ["2001:db8::a", 192.0.2.10], sid_index: 1 }
  b:
    locator: fc00:0:b::/48
    address: fc00:0:b::1
    sid_index: 2
    last_hop: no-php
    tsf: { function: f100, format: ntp, offset: 32 }
    ports:
      3: { interface_id: 4095, time_template: template4 }
  c: { locator: fc00:0:c::/48, psp: true, sid_index: 3, srgb: 30000-30999 }
  d: { locator: fc00:0:d::/48, usp: true, tsf: { function: f100 }, sid_index: 4 }
  e: { locator: fc00:0:e::/48, csid: false, usd: false, sid_index: 5, last_hop: explicit-null }
  f: { locator: fc00:0:f::/48, tap: false, trace: false, sid_index: 6 }
  island: { locator: fc00:0:99::/48, sid_index: 99 }

links:
  - { between: [a/2, b/1] }
  - { between: [b/3, c/2] }
  - { between: [c/4, d/3] }
  - { between: [b/5, e/2] }
  - { between: [e/6, f/5] }
  - { between: [f/3, c/6] }

hosts:
  src: { at: a/10, addresses: [10.0.1.2/24, 2001:db8:1::2/64], trusted: true }
  dst: { at: d/10, addresses: [10.0.4.2/24, 2001:db8:4::2/64], trusted: true }
  outsider: { at: a/11, addresses: [10.0.9.2/24, 2001:db8:9::2/64] }
  customer: { at: d/11, addresses: [10.0.8.2/24, 2001:db8:8::2/64] }

monitors:
  m1: { at: e/20, tid: 101, sid_index: 101, local_tid: 201 }
  m2: { at: f/20, tid: 102, sid_index: 102 }
  m3: { at: d/20, tid: 103, sid_index: 103, local_tid: 203 }
  m4: { at: b/20, tid: 104, sid_index: 104, local_tid: 204, mac: "02:00:00:00:00:44" }
  m5: { at: c/20, tid: 106, sid_index: 106, ioam: true, snap: 120, strip: true }
  m6: { at: a/20, tid: 107, sid_index: 107, snap: 64, tapper_label: true }
  lost: { at: island/20, tid: 105, sid_index: 105 }

policies:
  voice: { at: a, match: { src: 10.0.1.0/24, dst: 10.0.4.0/24, protocol: udp, dst_port: 5000-5009, dscp: ef }, via: [e, d] }
  full: { at: a, match: { dst: 2001:db8:4::/64, protocol: udp, src_port: 7 }, via: [e, d], reduced: false }
  ends-at-e: { at: a, match: { dst_port: 8 }, via: [e] }
  here: { at: b, match: { dst: [10.0.4.0/24, 2001:db8:4::/64], protocol: tcp, dst_port: 9 } }
  sctp: { at: a, match: { protocol: sctp }, via: [d] }
  longest: { at: a, match: { dst_port: 10 }, via: [e, b, e, b, e, b, e, b, e, b, e, d] }
  labels: { at: a, match: { dst_port: 20 }, via: [b/5, c, d], dataplane: mpls }
  both-ends: { at: a, match: { dst_port: 21 }, via: [d], dataplane: mpls }

taps:
  - { policy: here, at: b, to: m4 }
  - { policy: here, at: b, to: m1 }
  - { policy: here, at: d, to: m3 }
  - { policy: labels, at: c, to: m3 }
  - { policy: both-ends, at: a, to: m1 }
  - { policy: both-ends, at: d, to: m3 }
