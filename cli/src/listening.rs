//! Where a controller is reached: its API, and with it the page.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;
use axum::Router;
use segscope_controller::Controller;
use segscope_controller::api::{self, Address, Bound};

use crate::commands::capture;
use crate::web;

const USUAL_PORT: u16 = 8470;

#[derive(clap::Args)]
pub(crate) struct Listening {
    /// Serve the web page, the API and /metrics at a loopback address. The default is 127.0.0.1:8470, or a free port
    #[arg(long, value_name = "ADDRESS", require_equals = true, value_parser = tcp)]
    pub(crate) web: Option<Option<SocketAddr>>,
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
    /// First the socket that commands find by its `name`. A controller can do without that, and a lab cannot.
    pub(crate) async fn bind(&self, name: &str, is_needed: bool, api: Option<&str>) -> Result<Sockets> {
        let mut all = Vec::new();
        match Bound::new(&Address::of_this_process(name)).await {
            Err(error) if !is_needed => tracing::warn!("{error}; `show` will not find this controller by itself"),
            outcome => all.push(outcome?),
        }
        if let Some(address) = api {
            all.push(Bound::new(&Address::parse(address)).await?);
        }
        all.iter().for_each(|socket| tracing::info!(event = "api", "the API is at {}", socket.address()));
        let Some(given) = self.web else { return Ok(Sockets { all, page: None }) };
        let loopback = |port| Address::Tcp((Ipv4Addr::LOCALHOST, port).into());
        let web = match Bound::new(&given.map_or(loopback(USUAL_PORT), Address::Tcp)).await {
            Err(_) if given.is_none() => Bound::new(&loopback(0)).await?,
            outcome => outcome?,
        };
        let page = format!("http://{}/", all.push_mut(web).address());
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
        let servers = self.all.into_iter().map(|socket| {
            let routes = more.clone().merge(web::routes()).merge(capture::route::routes(socket.address()));
            api::serve(socket, controller.clone(), routes)
        });
        futures::future::try_join_all(servers).await.map(drop)
    }
}
