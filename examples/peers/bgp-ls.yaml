# A controller with no switch, which learns the network from GoBGP. See gobgpd.toml.
version: 1

bgp:
  as: 65000
  router_id: 192.0.2.100
  peers:
    gobgp: { address: 127.0.0.2, source: 127.0.0.1 }
