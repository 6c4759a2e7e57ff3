# A segscope network. `segscope check` reports every error in it, with its line.
#
#     src --- r1 --- r2 --- r3 --- dst
#                    |
#                wireshark
version: 1

# Each has a locator for SRv6, an index for SR-MPLS, and an address of its own.
nodes:
  r1: { locator: fc00:0:1::/48, sid_index: 1, address: 2001:db8::1 }
  r2: { locator: fc00:0:2::/48, sid_index: 2, address: 2001:db8::2 }
  r3:
    locator: fc00:0:3::/48
    sid_index: 3
    address: 2001:db8::3
    # `lab` starts its own switches. `run` programs those that you name like this:
    # switch: { kind: bmv2, address: 127.0.0.1:9559, device_id: 1 }

# Each end is NODE/PORT. A delay applies where segscope starts the network itself.
links:
  - { between: [r1/2, r2/1], delay: 2ms }
  - { between: [r2/3, r3/2] }

# The first address of each subnet is its gateway, on the switch.
hosts:
  src: { at: r1/10, addresses: [10.0.1.2/24, 2001:db8:1::2/64] }
  dst: { at: r3/10, addresses: [10.0.3.2/24, 2001:db8:3::2/64] }

# Where tapped packets go. `tid` is its SID for SRv6, and `sid_index` that for SR-MPLS.
monitors:
  wireshark: { at: r2/9, tid: 0x0777, sid_index: 77 }

# r1 steers the packets that match along the nodes of `via`.
policies:
  web: { at: r1, match: { dst: 10.0.3.0/24, protocol: tcp, dst_port: 443 }, via: [r2, r3] }

# These are always there. `segscope tap add` makes others while the network runs.
taps:
  - { policy: web, at: r2, to: wireshark }
