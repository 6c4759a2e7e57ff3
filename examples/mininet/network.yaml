# Three BMv2 switches in Mininet. triangle.py builds what this file describes.
#
#     h1 --- s1 ------- s3 --- h2
#             \        /
#              +- s2 -+
#                 |
#              monitor
version: 1

nodes:
  s1: { locator: fc00:0:1::/48, switch: { address: 127.0.0.1:50051 } }
  s2: { locator: fc00:0:2::/48, switch: { address: 127.0.0.1:50052 } }
  s3: { locator: fc00:0:3::/48, switch: { address: 127.0.0.1:50053 } }

# The MTU leaves room for what a tap adds to a host's largest packet.
links:
  - { between: [s1/2, s2/1], mtu: 1700 }
  - { between: [s2/3, s3/2], mtu: 1700 }
  - { between: [s1/3, s3/1], mtu: 1700, metric: 50 }

hosts:
  h1: { at: s1/10, addresses: [10.0.1.2/24] }
  h2: { at: s3/10, addresses: [10.0.3.2/24] }

monitors:
  monitor: { at: s2/9, interface: monitor-eth0 }
