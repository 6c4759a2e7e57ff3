# Two switches that also run p4/hooks/before_ingress.p4. See docs/own-p4.md.
version: 1

profile:
  features: [srv6, microtap]
  templates: p4

nodes:
  r1: { locator: fc00:0:1::/48 }
  r2: { locator: fc00:0:2::/48 }

links:
  - { between: [r1/2, r2/1] }

hosts:
  src: { at: r1/10, addresses: [10.0.1.2/24] }
  dst: { at: r2/10, addresses: [10.0.2.2/24] }
