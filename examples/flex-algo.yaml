# The short way from a to d is slow. STAMP measures that, IS-IS floods it, and algorithm 128 goes round.
#   sudo segscope lab examples/flex-algo.yaml
#   segscope trace a d --algorithm 128
version: 1

affinities: { leased: 0 }

algorithms:
  128: { metric: delay, block: fc00:80::/32, sid_offset: 100 }
  129: { exclude: leased, block: fc00:81::/32 }

nodes:
  a: { locator: fc00:0:1::/48, address: [2001:db8::1], sid_index: 1 }
  b: { locator: fc00:0:2::/48, address: [2001:db8::2], sid_index: 2 }
  c: { locator: fc00:0:3::/48, address: [2001:db8::3], sid_index: 3 }
  d: { locator: fc00:0:4::/48, address: [2001:db8::4], sid_index: 4 }

links:
  - { between: [a/4, d/1], delay: 30ms }
  - { between: [a/2, b/1], affinity: leased }
  - { between: [b/3, c/2] }
  - { between: [c/4, d/3] }

hosts:
  src: { at: a/10, addresses: [10.0.1.2/24] }
  dst: { at: d/10, addresses: [10.0.4.2/24] }

monitors:
  m: { at: d/9, tid: 0777, sid_index: 77 }

policies:
  voice: { at: a, match: { dst: 10.0.4.0/24, dscp: ef }, algorithm: 128 }

measurements:
  a-to-d: { link: a/4, advertise: true }
  d-to-a: { link: d/1, advertise: true }
