# Figure 1 of the SRv6 OAM draft. Port N is on link N. n3, n5 and n6 are plain IPv6 routers.
#
#      +--------------------- n100 ---------------------+
#      |      1           3           5           9     |
#      n1 ========= n2 ========= n3 ========= n4 ========= n5
#             2     |     4           6       |   10
#                   +---------- n6 -----------+
#                         7           8
#
# The draft's A:k:: is a:k:: here, and its B:k:F:: is b:k:F::. End.X on link N has the function e000 + N.
# Each link needs a subnet, so the draft's 2001:db8:X:Y:Xn:: is 2001:db8:X:Y:n::X.
version: 1

nodes:
  n1: { address: "a:1::", locator: "b:1::/32", csid: false }
  n2: { address: "a:2::", locator: "b:2::/32", csid: false }
  n3: { address: "a:3::" }
  n4: { address: "a:4::", locator: "b:4::/32", csid: false }
  n5: { address: "a:5::" }
  n6: { address: "a:6::" }
  n100: { address: "a:100::" }

links:
  - { between: [n1/1, n2/1], addresses: ["2001:db8:1:2:1::1/80", "2001:db8:1:2:1::2/80"] }
  - { between: [n1/2, n2/2], addresses: ["2001:db8:1:2:2::1/80", "2001:db8:1:2:2::2/80"] }
  - { between: [n2/3, n3/3], addresses: ["2001:db8:2:3:1::2/80", "2001:db8:2:3:1::3/80"] }
  - { between: [n2/4, n3/4], addresses: ["2001:db8:2:3:2::2/80", "2001:db8:2:3:2::3/80"] }
  - { between: [n3/5, n4/5], addresses: ["2001:db8:3:4:1::3/80", "2001:db8:3:4:1::4/80"] }
  - { between: [n3/6, n4/6], addresses: ["2001:db8:3:4:2::3/80", "2001:db8:3:4:2::4/80"] }
  - { between: [n2/7, n6/7], addresses: ["2001:db8:2:6:1::2/80", "2001:db8:2:6:1::6/80"] }
  - { between: [n6/8, n4/8], addresses: ["2001:db8:4:6:1::6/80", "2001:db8:4:6:1::4/80"] }
  - { between: [n4/9, n5/9], addresses: ["2001:db8:4:5:1::4/80", "2001:db8:4:5:1::5/80"] }
  - { between: [n4/10, n5/10], addresses: ["2001:db8:4:5:2::4/80", "2001:db8:4:5:2::5/80"] }
  # The controller is no short cut.
  - { between: [n100/11, n1/11], metric: 1000 }
  - { between: [n100/12, n5/12], metric: 1000 }
