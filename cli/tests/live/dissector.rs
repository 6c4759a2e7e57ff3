//! The Lua dissector, through tshark, on packets that scapy built.

use std::process::Command;

use crate::collect::with_pcaps;
use crate::process::has;

#[test]
fn tshark_shows_every_field() {
    let Some(place) = with_pcaps(1_700_000_000).filter(|_| has("tshark", "the dissector")) else { return };
    place.write("segscope.lua", include_str!("../../../wireshark/segscope.lua"));
    let tshark = |arguments: &[&str]| {
        let mut command = Command::new("tshark");
        command.current_dir(place.path("")).env("HOME", place.path("")).env_remove("XDG_CONFIG_HOME");
        let output = command.args(["-X", "lua_script:segscope.lua"]).args(arguments).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    let fields = |protocol: &str, names: &str| {
        let names: Vec<_> = names.split(' ').map(|name| format!("-e{protocol}.{name}")).collect();
        let fixed = ["-r", "dissect.pcap", "-Tfields", "-Eseparator=/s", "-Y", protocol];
        tshark(&[&fixed[..], &names.iter().map(String::as_str).collect::<Vec<_>>()].concat())
            .lines()
            .map(|line| line.trim_end().to_owned())
            .collect::<Vec<_>>()
    };

    // 98,000,000 and 102,000,000 ns are the ticks 0x5d7 and 0x614.
    assert_eq!(
        fields("pathtracing", "midpoints mcd.interface mcd.load mcd.tts delay_ns"),
        ["2 3,4 6,0 215,20 7000000"; 2]
    );
    let tlvs = |session| format!("3,2 1,2 1700000000,1700000000 104000000,97000000 0,{session} 0,1");
    assert_eq!(
        fields("pathtracing", "tlv.interface tlv.load tlv.seconds tlv.nanoseconds tlv.session tlv.sequence"),
        [tlvs(1), tlvs(2)]
    );
    let full = "7 1099511627777 1700000000 999";
    assert_eq!(
        fields("ioam_e2e", "namespace sequence seconds fraction malformed"),
        [full, "0 77  88", full, "7 1099511627777   1"]
    );
    let actions = ["2 2 115,9 0x00001abc,0x000fedcb 1,0 0,1 0x2aaaaa55", "0 0 116 0x00000000 0 0", "       1"];
    assert_eq!(fields("mpls_mna", "scope nasl opcode data u nal more_data malformed"), actions);

    assert!(tshark(&["-r", "dissect.pcap", "-V"]).contains("Path Tracing, Hop-by-Hop option: 3, 4"));
    assert_eq!(tshark(&["-r", "dissect.pcap", "-o", "pathtracing.option:62", "-Y", "pathtracing.mcd"]), "");
    assert!(["dissect.pcap", "cut.pcap"].iter().all(|file| !tshark(&["-r", file, "-V"]).contains("Lua Error")));
}
