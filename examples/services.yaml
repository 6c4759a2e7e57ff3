# Two edge routers with two ways between them. They offer two VRFs with the same addresses, and two Ethernet circuits.
#
#         +- p1 -+
#   pe1 --+      +-- pe2
#         +- p2 -+
version: 1

nodes:
  pe1: { locator: fcbb:bb00:1::/48, sid_index: 1, address: ["2001:db8::1", 192.0.2.1], tsf: {} }
  p1: { locator: fcbb:bb00:2::/48, sid_index: 2, address: ["2001:db8::2", 192.0.2.2], tsf: {} }
  p2: { locator: fcbb:bb00:3::/48, sid_index: 3, address: ["2001:db8::3", 192.0.2.3] }
  pe2: { locator: fcbb:bb00:4::/48, sid_index: 4, address: ["2001:db8::4", 192.0.2.4], tsf: {} }

links:
  - { between: [pe1/1, p1/1] }
  - { between: [p1/2, pe2/1] }
  - { between: [pe1/2, p2/1] }
  - { between: [p2/2, pe2/2], delay: 2ms }

services:
  red: { type: l3 }
  blue: { type: l3, dataplane: mpls }
  wire: { type: l2 }
  pseudowire: { type: l2, dataplane: mpls }

hosts:
  west: { at: pe1/10, addresses: [10.0.1.2/24, 2001:db8:1::2/64] }
  east: { at: pe2/10, addresses: [10.0.2.2/24, 2001:db8:2::2/64] }
  red-west: { at: pe1/11, service: red, addresses: [10.0.1.2/24, 2001:db8:1::2/64] }
  red-east: { at: pe2/11, service: red, addresses: [10.0.2.2/24, 2001:db8:2::2/64] }
  blue-west: { at: pe1/12, service: blue, addresses: [10.0.1.2/24, 2001:db8:1::2/64] }
  blue-east: { at: pe2/12, service: blue, addresses: [10.0.2.2/24, 2001:db8:2::2/64] }
  wire-west: { at: pe1/13, service: wire, addresses: 10.0.3.1/24 }
  wire-east: { at: pe2/13, service: wire, addresses: 10.0.3.2/24 }
  pseudowire-west: { at: pe1/14, service: pseudowire, addresses: 10.0.3.1/24 }
  pseudowire-east: { at: pe2/14, service: pseudowire, addresses: 10.0.3.2/24 }

policies:
  web:
    at: pe1
    match: { dst: 10.0.2.0/24, dst_port: 443 }
    lists:
      - { via: [p1, pe2], weight: 3 }
      - { via: [p2, pe2], weight: 1 }
    path_sid: true
  voice:
    at: pe1
    match: { dst: 10.0.2.0/24, dst_port: 5060 }
    dataplane: mpls
    via: [p1, pe2]
    path_sid: true

measurements:
  core: { link: pe1/1, mode: tsf }
  web: { policy: web }
  red: { service: red, mode: one-way, max_delay: 20ms }
