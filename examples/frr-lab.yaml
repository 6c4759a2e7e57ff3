# The cabling of the FRR network that the captures in examples/captures were recorded in.
# Locators, SIDs, prefixes and metrics come from a capture: --capture FILE.
version: 1

nodes:
  r1: {}
  r2: {}
  r3: {}
  r4: {}
  r5: {}
  r6: {}

links:
  - { between: [r1/2, r2/1] }
  - { between: [r2/3, r3/2] }
  - { between: [r3/4, r4/3] }
  - { between: [r2/5, r5/2] }
  - { between: [r5/6, r6/5] }
  - { between: [r3/6, r6/3] }

hosts:
  src: { at: r1/10, addresses: [10.0.1.2/24, 2001:db8:a1::2/64], trusted: true }
  dst: { at: r4/10, addresses: [10.0.4.2/24, 2001:db8:a4::2/64], trusted: true }
