//! Where a controller is reached: its API, and with it the page.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Context, Result};
use axum::Router;
use segscope_controller::Controller;
use segscope_controller::api::{self, Access, Address, Bound};

use crate::commands::capture;
use crate::{files, web};

const USUAL_PORT: u16 = 8470;

#[derive(clap::Args)]
pub(crate) struct Listening {
    /// Serve the web page, the API and /metrics at this address. The default is 127.0.0.1:8470, or a free port
    #[arg(long, value_name = "ADDRESS", require_equals = true, value_parser = tcp)]
    pub(crate) web: Option<Option<SocketAddr>>,
    /// Answer at a port only those who give the token in this file. Beyond loopback, it and TLS are needed
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS at a port, with this certificate, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

fn tcp(text: &str) -> Result<SocketAddr, &'static str> {
    if let Address::Tcp(address) = Address::parse(text) {
        Ok(address)
    } else {
        Err("it is a port, or an IP address and a port")
    }
}

/// `--web FILE` must stay a flag and a file, so clap takes an address only after `=`. This lets a space do too.
pub(crate) fn join_address(arguments: &mut Vec<std::ffi::OsString>) {
    let flags = arguments.iter().take_while(|argument| *argument != "--").position(|argument| argument == "--web");
    let Some(place) = flags else { return };
    if let Some(address) = arguments.get(place + 1).and_then(|next| tcp(next.to_str()?).ok()) {
        arguments.splice(place..=place + 1, [format!("--web={address}").into()]);
    }
}

pub(crate) struct Sockets {
    all: Vec<Bound>,
    /// The URL of `--web`.
    pub(crate) page: Option<String>,
}

impl Listening {
    fn access(&self) -> Result<Access> {
        let mut access = Access::default();
        if let Some(path) = &self.token_file {
            // An error does not repeat the argument, which may be the token by mistake.
            let token = files::read_unnamed(path).context("cannot read the file that --token-file names")?;
            access = access.with_token(&files::secret(token, "the token")?)?;
        }
        if let (Some(cert), Some(key)) = (&self.tls_cert, &self.tls_key) {
            access = access.with_tls(&files::read_pem(cert)?, &files::read_pem(key)?)?;
        }
        Ok(access)
    }

    /// First the socket that commands find by its `name`. A controller can do without that, and a lab cannot.
    pub(crate) async fn bind(&self, name: &str, is_needed: bool, api: Option<&str>) -> Result<Sockets> {
        let (access, mut all) = (self.access()?, Vec::new());
        match Bound::new(&Address::of_this_process(name)).await {
            // With a token or TLS, recording a monitor goes through it.
            Err(error) if !is_needed && self.token_file.is_none() && self.tls_cert.is_none() => {
                tracing::warn!("{error}; `show` will not find this controller by itself")
            }
            outcome => all.push(outcome?),
        }
        if let Some(address) = api {
            all.push(Bound::guarded(&Address::parse(address), &access).await?);
        }
        all.iter().for_each(|socket| tracing::info!(event = "api", "the API is at {}", socket.address()));
        let Some(given) = self.web else { return Ok(Sockets { all, page: None }) };
        let loopback = |port| Address::Tcp((Ipv4Addr::LOCALHOST, port).into());
        let web = match Bound::guarded(&given.map_or(loopback(USUAL_PORT), Address::Tcp), &access).await {
            Err(_) if given.is_none() => Bound::guarded(&loopback(0), &access).await?,
            outcome => outcome?,
        };
        let page = format!("{}://{}/", access.scheme(), all.push_mut(web).address());
        tracing::info!(event = "api", "the page is at {page}");
        Ok(Sockets { all, page: Some(page) })
    }
}

impl Sockets {
    /// What a user calls this controller.
    pub(crate) fn name(&self) -> String {
        self.all.first().map(|socket| socket.address().name()).unwrap_or_default()
    }

    /// Runs until it is dropped.
    pub(crate) async fn serve(self, controller: &Controller, more: Router) -> std::io::Result<()> {
        // The first is the socket, which needs no token.
        let captures = self.all.first().map(|socket| capture::route::routes(socket.address()));
        let routes = more.merge(web::routes()).merge(captures.unwrap_or_default());
        let servers = self.all.into_iter().map(|socket| api::serve(socket, controller.clone(), routes.clone()));
        futures::future::try_join_all(servers).await.map(drop)
    }
}
