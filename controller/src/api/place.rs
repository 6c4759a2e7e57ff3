//! Where the API listens, and how commands find it.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{env, fmt};

use axum::middleware;
use tokio::net::{TcpListener, UnixListener};

use super::{Access, Error, guard, server};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Address {
    Socket(PathBuf),
    Tcp(SocketAddr),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Socket(path) => path.display().fmt(f),
            Self::Tcp(address) => address.fmt(f),
        }
    }
}

impl Address {
    /// `HOST:PORT`, a port of loopback, or else the path of a socket.
    pub fn parse(text: &str) -> Self {
        let bare = text.trim_start_matches("http://").trim_start_matches("https://").trim_end_matches('/');
        let named = || {
            Some(
                (Ipv4Addr::LOCALHOST, bare.trim_start_matches("localhost").trim_start_matches(':').parse().ok()?)
                    .into(),
            )
        };
        bare.parse().ok().or_else(named).map_or_else(|| Self::Socket(text.into()), Self::Tcp)
    }

    /// Where [`running`] finds it. The process's ID is added to the name.
    pub fn of_this_process(name: &str) -> Self {
        // A socket's path has room for about a hundred bytes.
        let plain = name.chars().filter(|c| c.is_ascii_alphanumeric() || "-_".contains(*c)).take(24);
        Self::Socket(run_dir().join(format!("{}-{}.sock", plain.collect::<String>(), std::process::id())))
    }

    /// What a user calls it.
    pub fn name(&self) -> String {
        match self {
            Self::Socket(path) if path.parent() == Some(&run_dir()) => {
                path.file_stem().unwrap_or_default().to_string_lossy().into()
            }
            _ => self.to_string(),
        }
    }
}

/// Root has one place, whatever its environment, so that `sudo` in another terminal finds it.
fn run_dir() -> PathBuf {
    let (user, from) =
        (rustix::process::geteuid(), |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute()));
    let may_use_run = user.is_root() && rustix::fs::access("/run", rustix::fs::Access::WRITE_OK).is_ok();
    let usual = if may_use_run { Some("/run".into()) } else { from("XDG_RUNTIME_DIR") };
    let usual = usual.map_or_else(|| format!("/tmp/segscope-{}", user.as_raw()).into(), |dir| dir.join("segscope"));
    from("SEGSCOPE_RUN_DIR").unwrap_or(usual)
}

/// Another user could have made it first, in /tmp.
fn is_ours(dir: &Path) -> bool {
    fs::symlink_metadata(dir).is_ok_and(|dir| dir.is_dir() && dir.uid() == rustix::process::geteuid().as_raw())
}

fn sockets() -> Vec<PathBuf> {
    let entries =
        Some(run_dir()).filter(|dir| is_ours(dir)).and_then(|dir| fs::read_dir(dir).ok()).into_iter().flatten();
    let mut paths: Vec<_> =
        entries.flatten().map(|entry| entry.path()).filter(|path| path.extension() == Some("sock".as_ref())).collect();
    paths.sort();
    paths
}

/// This user's controllers.
pub fn running() -> Vec<Address> {
    sockets().into_iter().filter(|path| UnixStream::connect(path).is_ok()).map(Address::Socket).collect()
}

/// What a process that was killed has left.
fn remove_if_dead(path: &Path) {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused) {
        let _ = fs::remove_file(path);
    }
}

/// A socket that is listening. Its file goes when it is dropped.
#[derive(Debug)]
pub struct Bound {
    address: Address,
    listener: Option<Listener>,
}

#[derive(Debug)]
enum Listener {
    Unix(UnixListener),
    Tcp(TcpListener, Access),
}

impl Bound {
    pub async fn new(address: &Address) -> Result<Self, Error> {
        Self::guarded(address, &Access::default()).await
    }

    /// `access` is for a port. A socket's file keeps other users out by itself.
    pub async fn guarded(address: &Address, access: &Access) -> Result<Self, Error> {
        let is_safe = access.has_token() && access.tls().is_some();
        let bound = match address {
            Address::Tcp(address) if !address.ip().is_loopback() && !is_safe => return Err(Error::NotLocal(*address)),
            Address::Tcp(address) => TcpListener::bind(address).await.and_then(|listener| {
                let address = Address::Tcp(listener.local_addr()?);
                Ok(Self { address, listener: Some(Listener::Tcp(listener, access.clone())) })
            }),
            Address::Socket(path) => Self::socket(path),
        };
        bound.map_err(|cause| Error::Listen { address: address.clone(), cause })
    }

    fn socket(path: &Path) -> io::Result<Self> {
        let dir = run_dir();
        // Held until we listen, so that another start cannot take our new socket for a dead one.
        let mut _lock = None;
        if path.parent() == Some(&dir) {
            DirBuilder::new().recursive(true).mode(0o700).create(&dir)?;
            is_ours(&dir).then_some(()).ok_or_else(|| io::Error::other("its folder belongs to another user"))?;
            _lock.insert(fs::File::open(&dir)?).lock()?;
            sockets().iter().for_each(|other| remove_if_dead(other));
        }
        remove_if_dead(path);
        let bound =
            Self { listener: Some(Listener::Unix(UnixListener::bind(path)?)), address: Address::Socket(path.into()) };
        fs::set_permissions(path, Permissions::from_mode(0o600)).map(|()| bound)
    }

    pub fn address(&self) -> &Address {
        &self.address
    }

    pub(super) async fn serve(mut self, routes: axum::Router) -> io::Result<()> {
        let guarded = |access| routes.layer(middleware::from_fn_with_state(access, guard::admit));
        match self.listener.take() {
            Some(Listener::Unix(listener)) => {
                let user = |stream: &tokio::net::UnixStream, _| {
                    stream.peer_cred().map_or_else(|_| "an unknown user".into(), |peer| format!("uid {}", peer.uid()))
                };
                server::serve(listener, None, guarded(Access::default()), user).await
            }
            Some(Listener::Tcp(listener, access)) => {
                server::serve(listener, access.tls(), guarded(access), |_, address| address.to_string()).await
            }
            None => Ok(()),
        }
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        if let Address::Socket(path) = &self.address {
            let _ = fs::remove_file(path);
        }
    }
}
