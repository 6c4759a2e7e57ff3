//! Turns a network file into a capture of the LSPs that its routers would flood: `flood < net.yaml > isis.pcap`.

use std::error::Error;
use std::io::{Read, Write, stdin, stdout};
use std::time::Duration;

use segscope_model::network::Network;
use segscope_model::{Domain, Report};
use segscope_routing::{capture, isis};

fn main() -> Result<(), Box<dyn Error>> {
    let (mut file, mut report) = (Vec::new(), Report::default());
    stdin().read_to_end(&mut file)?;
    let domain = Network::read(&file, &mut report).and_then(|network| Domain::new(network, None, &mut report));
    let lsps = isis::originate(&domain.ok_or_else(|| format!("{:?}", report.errors))?)?;
    let frames = lsps.iter().map(isis::frame).collect::<Result<Vec<_>, _>>()?;
    Ok(stdout().write_all(&capture::write(frames.iter().map(|frame| (Duration::ZERO, &frame[..])))?)?)
}
