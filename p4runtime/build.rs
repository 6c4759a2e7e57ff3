use std::path::Path;

use protox::prost::Message;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let descriptors = protox::compile(["p4runtime.proto", "dataplane.proto"], ["proto"])?;
    // A test holds these against the official ones.
    std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("descriptors.binpb"), descriptors.encode_to_vec())?;
    Ok(tonic_prost_build::configure().compile_fds(descriptors)?)
}
