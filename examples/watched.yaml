# The network of `segscope demo --web`: six routers that are traced and measured for ever.
#
#                 monitor-1   monitor-2
#                     |           |
#                     r5 -------- r6
#                     |           |
#      src --- r1 --- r2 -------- r3 --- r4 --- dst
version: 1

srv6:
  block: 2001:cafe::/32

nodes:
  r1: { locator: 2001:cafe:100::/48 }
  r2: { locator: 2001:cafe:200::/48 }
  r3: { locator: 2001:cafe:300::/48 }
  r4: { locator: 2001:cafe:400::/48 }
  r5: { locator: 2001:cafe:500::/48 }
  r6: { locator: 2001:cafe:600::/48 }

# `delay` and `loss` apply wherever segscope starts the network itself.
links:
  - { between: [r1/2, r2/1], speed: 2M, delay: 500us }
  - { between: [r2/3, r3/2], speed: 1M, delay: 2ms }
  - { between: [r3/4, r4/3], speed: 2M, delay: 500us }
  - { between: [r2/5, r5/2], speed: 2M, delay: 1ms }
  - { between: [r5/6, r6/5], speed: 2M, delay: 7ms }
  - { between: [r3/6, r6/3], speed: 2M, delay: 3ms }

hosts:
  src: { at: r1/10, addresses: [10.0.1.2/24], mac: 02:00:00:00:00:01, speed: 10M }
  dst: { at: r4/10, addresses: [10.0.4.2/24], mac: 02:00:00:00:00:04, speed: 10M }

monitors:
  monitor-1: { at: r5/9, ioam: true }
  monitor-2: { at: r6/9, ioam: true }

policies:
  web: { at: r1, match: { dst: 10.0.4.0/24, protocol: tcp, dst_port: 443 } }

taps:
  - { policy: web, at: r2, to: monitor-1 }

traces:
  there: { from: r1, to: [r4, r6] }
  back: { from: [r4, r6], to: r1 }

measurements:
  across: { from: r1, to: r4, max_delay: 15ms }
  r1-r2: { link: r1/2 }
  r2-r3: { link: r2/3 }
  r3-r4: { link: r3/4 }
  r2-r5: { link: r2/5 }
  r5-r6: { link: r5/6 }
  r3-r6: { link: r3/6 }
