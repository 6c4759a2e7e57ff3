//! One direction of a cable. Delay and loss are made here, since a kernel may have no netem.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock, mpsc};
use std::time::{Duration, Instant};

use crate::loss::Losses;

/// Frames that may wait, besides those that the delay holds.
const QUEUE: usize = 256;
/// The delay holds up to this many for each second of it.
const FRAMES_A_SECOND: f64 = 50_000.0;

type Receiver = Arc<dyn Fn(&[u8]) + Send + Sync>;

struct Shared {
    is_up: AtomicBool,
    waiting: AtomicUsize,
    receiver: RwLock<Option<Receiver>>,
}

/// Its thread ends when its last clone is dropped.
#[derive(Clone)]
pub(crate) struct Wire {
    shared: Arc<Shared>,
    queue: mpsc::Sender<(Instant, Vec<u8>)>,
    room: usize,
}

impl Wire {
    pub(super) fn new(delay: Duration, mut losses: Losses) -> std::io::Result<Self> {
        let shared = Arc::new(Shared { is_up: true.into(), waiting: 0.into(), receiver: RwLock::default() });
        let ((queue, frames), weak) = (mpsc::channel::<(Instant, Vec<u8>)>(), Arc::downgrade(&shared));
        std::thread::Builder::new().name("wire".into()).spawn(move || {
            for (sent, frame) in frames {
                std::thread::sleep(delay.saturating_sub(sent.elapsed()));
                let Some(shared) = weak.upgrade() else { break };
                shared.waiting.fetch_sub(1, Relaxed);
                if shared.is_up.load(Relaxed) && !losses.takes_the_next() {
                    // Outside the lock: a switch that hangs never returns, and must still be unplugged.
                    let receiver = shared.receiver.read().unwrap_or_else(PoisonError::into_inner).clone();
                    receiver.iter().for_each(|receive| receive(&frame));
                }
            }
        })?;
        Ok(Self { shared, queue, room: QUEUE + (delay.as_secs_f64() * FRAMES_A_SECOND) as usize })
    }

    /// It never blocks. A full queue still has room for hellos and echoes, as a router's has.
    pub(crate) fn send(&self, frame: &[u8]) {
        let is_multicast = frame.first().is_some_and(|byte| byte & 1 == 1);
        if self.shared.waiting.load(Relaxed) < self.room + usize::from(is_multicast) * QUEUE {
            self.shared.waiting.fetch_add(1, Relaxed);
            let _ = self.queue.send((Instant::now(), frame.to_vec()));
        }
    }

    pub(super) fn lead_to(&self, receiver: Option<Receiver>) {
        *self.shared.receiver.write().unwrap_or_else(PoisonError::into_inner) = receiver;
    }

    pub(super) fn set_up(&self, is_up: bool) {
        self.shared.is_up.store(is_up, Relaxed);
    }

    pub(super) fn is_up(&self) -> bool {
        self.shared.is_up.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use segscope_model::network::{Attachment, Port};

    use super::*;

    #[test]
    fn a_receiver_that_hangs_can_be_unplugged() {
        let at = Attachment { node: "a".into(), port: Port(1) };
        let wire = Wire::new(Duration::ZERO, Losses::new(&at, Default::default())).unwrap();
        let inside = Arc::new(Barrier::new(2));
        let hanging = inside.clone();
        wire.lead_to(Some(Arc::new(move |_| (0..2).for_each(|_| _ = hanging.wait()))));
        wire.send(b"frame");
        inside.wait();

        let (done, is_done) = mpsc::channel();
        std::thread::spawn(move || {
            wire.lead_to(None);
            done.send(())
        });
        // The deadline only keeps a failure from hanging.
        assert_eq!(is_done.recv_timeout(Duration::from_secs(60)), Ok(()));
        inside.wait();
    }
}
