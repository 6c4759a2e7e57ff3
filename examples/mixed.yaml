# Two switches with a real FRR router between them, for `segscope lab`. It needs the package frr.
#
#   src --- west --- core --- east --- dst
#                               |
#                           wireshark
version: 1

nodes:
  west: { locator: fc00:0:1::/48, address: [192.0.2.1] }
  core: { kind: frr, address: [192.0.2.2] }
  east: { locator: fc00:0:3::/48, address: [192.0.2.3] }

links:
  - { between: [west/2, core/1], delay: 5ms }
  - { between: [core/3, east/2], circuit: lan }

hosts:
  src: { at: west/10, addresses: [10.0.1.2/24] }
  dst: { at: east/10, addresses: [10.0.3.2/24] }

monitors:
  wireshark: { at: east/9 }

policies:
  ping: { at: west, match: { dst: 10.0.3.0/24, protocol: icmp } }

taps:
  - { policy: ping, at: west, to: wireshark }
