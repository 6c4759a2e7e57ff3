# Three switches and an FRR router in one OSPF area, with SR-MPLS. All that s1 and s2 tell each other crosses FRR.
#   sudo segscope lab examples/ospf.yaml
version: 1

ospf: { area: 7, hello_interval: 1s, dead_interval: 4s }

nodes:
  s1: { address: 192.0.2.1, sid_index: 1 }
  f: { kind: frr, address: 192.0.2.2, sid_index: 2, srgb: 30000-37999, ospf: { priority: 50 } }
  s2: { address: 192.0.2.3, sid_index: 3, ospf: { priority: 100 } }
  s3: { address: 192.0.2.4, sid_index: 4 }

links:
  - { between: [s1/2, f/1] }
  - { between: [f/3, s2/2], circuit: lan, addresses: [10.2.3.2/24, 10.2.3.3/24] }
  - { between: [s2/4, s3/3] }

hosts:
  src: { at: s1/10, addresses: [10.0.1.2/24] }
  near: { at: s2/10, addresses: [10.0.3.2/24] }
  dst: { at: s3/10, addresses: [10.0.4.2/24] }

monitors:
  m: { at: s3/9, sid_index: 77 }

policies:
  labelled: { at: s2, match: { dst: 10.0.4.0/24, src: 10.0.3.0/24 } }

taps:
  - { policy: labelled, at: s2, to: m }
