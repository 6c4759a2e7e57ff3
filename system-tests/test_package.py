"""The Debian package, made from the binary under test."""

from test_support import ROOT, need


def test_the_package_holds_a_binary_that_runs_and_all_that_goes_with_it(place):
    need("dpkg-deb", "dpkg-shlibdeps", "strip")
    package = place.run(
        f"SEGSCOPE=$(which segscope) CARGO_TARGET_DIR=$PWD DPKG_DEB_COMPRESSOR_TYPE=none {ROOT}/scripts/deb"
    ).strip()
    assert "libc6" in place.run(f"dpkg-deb --field {package} Depends")
    place.run(f"dpkg-deb --extract {package} root")
    assert "monitor-1 got 2 copies" in place.run("root/usr/bin/segscope demo")
    for pattern in [
        "lib/systemd/system/segscope.service",
        "usr/share/man/man1/segscope-tap-add.1.gz",
        "usr/share/bash-completion/completions/segscope",
        "usr/lib/*/wireshark/plugins/segscope.lua",
        "usr/share/segscope/templates/routing.p4.hbs",
    ]:
        assert len(list(place.path.glob(f"root/{pattern}"))) == 1, pattern
    assert "MicroTap" in place.run("root/usr/lib/*/wireshark/extcap/segscope --extcap-interfaces")
