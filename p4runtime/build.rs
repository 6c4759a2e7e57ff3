fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let descriptors = protox::compile(["p4runtime.proto", "dataplane.proto"], ["proto"])?;
    tonic_prost_build::configure()
        .file_descriptor_set_path(std::path::PathBuf::from(std::env::var("OUT_DIR")?).join("descriptors.binpb"))
        .compile_fds(descriptors)?;
    Ok(())
}
