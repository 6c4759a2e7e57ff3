# r1 is somebody else's router. This controller is its PCE, and its BGP peer. See pathd.conf and bgpd.conf.
version: 1

nodes:
  r1: { kind: external, address: 192.0.2.1, sid_index: 1 }
  r2: { address: 192.0.2.2, sid_index: 2 }
  r3: { address: 192.0.2.3, sid_index: 3, srgb: 30000-37999 }
  r4: { address: 192.0.2.4, sid_index: 4 }

links:
  - { between: [r1/2, r2/1] }
  - { between: [r2/3, r3/2] }
  - { between: [r3/4, r4/3] }

monitors:
  m: { at: r4/9, sid_index: 77 }

policies:
  by-r3: { at: r1, match: { dst: 10.0.4.0/24 }, via: [r3, r4], dataplane: mpls, color: 20 }

pcep:
  listen: 127.0.0.2
  peers:
    r1: { address: 127.0.0.1 }

bgp:
  as: 65000
  router_id: 192.0.2.100
  peers:
    r1: { address: 10.9.0.1, source: 10.9.0.100, as: 65001, prefix_sids: both }
