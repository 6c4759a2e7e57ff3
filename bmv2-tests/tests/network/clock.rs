//! Times while a switch's 48-bit counter wraps.

use std::sync::mpsc;
use std::time::Duration;

use segscope_bmv2_tests::domain;
use segscope_bmv2_tests::packet::*;
use segscope_controller::{Session, plan, tai_now};
use segscope_lab::{Backend, pipeline};
use segscope_p4src::Target;
use segscope_softswitch::Switch;
use tokio::net::TcpListener;

use crate::SRC;

const NETWORK: &str = "
version: 1
nodes:
  r: { locator: 'fc00:0:1::/48', mac: '02:00:00:00:00:01', tsf: { function: f } }
hosts:
  h: { at: r/1, addresses: ['2001:db8:1::2/64'], trusted: true }
";

/// Nobody can set BMv2's clock, so this is for the embedded switch alone.
#[tokio::test]
async fn t2_is_right_across_seconds_and_the_wrap() {
    const LEAD: Duration = Duration::from_secs(60);
    // No whole number of these is a second or an epoch.
    const STEP: Duration = Duration::from_nanos(130_000_007);

    let domain = domain(NETWORK, None);
    let packet = srv6(SRC, &["fc00:0:1:f::", SRC], udp(SRC, SRC, &[0; 44]));
    let frame = [&[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x86, 0xdd][..], &packet.bytes()].concat();
    for (target, tick_ns) in [(Target::Bmv2, 1000), (Target::Tofino, 1), (Target::Tofino2, 1)] {
        let pipeline = pipeline(&domain.network().profile, target, Backend::Embedded).unwrap();
        let plan = plan(&domain, target, "r").unwrap();
        let cpu_port = domain.network().nodes["r"].cpu_port(target);
        let (transmit, sent) = mpsc::channel();
        let switch = Switch::new(0, cpu_port.0, move |_, frame| transmit.send(frame.to_vec()).unwrap());
        switch.advance_clock(Duration::from_nanos(tick_ns << 48) - LEAD);
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(switch.clone().serve(listener));
        let mut session = Session::open(&address, 0, cpu_port, &pipeline).await.unwrap();
        session.reconcile(&plan).await.unwrap();
        let (clock, _) = session.set_clock(&plan, 4 * LEAD).await.unwrap();
        let slack = clock.uncertainty().as_nanos() as u64 + tick_ns;

        let mut skipped = Duration::ZERO;
        while skipped < 2 * LEAD {
            let before = tai_now();
            switch.receive(1, &frame).unwrap();
            let (after, stamped) = (tai_now(), sent.try_recv().unwrap());
            let word = |at| u64::from(u32::from_be_bytes(stamped[stamped.len() - 44 + at..][..4].try_into().unwrap()));
            let t2 = word(16) * 1_000_000_000 + word(20) - skipped.as_nanos() as u64;
            assert!(
                word(20) < 1_000_000_000 && (before - slack..=after + slack).contains(&t2),
                "{target:?} {skipped:?}"
            );
            switch.advance_clock(STEP);
            skipped += STEP;
        }
    }
}
