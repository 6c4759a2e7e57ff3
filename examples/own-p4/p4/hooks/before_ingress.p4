// Drops the IPv4 packets that come into the domain from listed sources. block.py fills the list.
control BeforeIngress(inout headers_t hdr, inout metadata_t meta) {
    action block() {
        meta.drop = Drop.HOOK;
    }

    table blocklist {
        key = { hdr.ipv4.src: lpm @name("src"); }
        actions = { block; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    apply {
        if (meta.from == Peer.OUTSIDE && hdr.ipv4.isValid()) {
            blocklist.apply();
        }
    }
}
