//! A P4Runtime server in front of a switch. It pads what is read and adds default entries, as some servers do, and does
//! mischief when it is told to.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use segscope_p4runtime::proto::v1::field_match::FieldMatchType;
use segscope_p4runtime::proto::v1::p4_runtime_client::P4RuntimeClient;
use segscope_p4runtime::proto::v1::p4_runtime_server::{P4Runtime, P4RuntimeServer};
use segscope_p4runtime::proto::v1::{self, entity::Entity, stream_message_response::Update, table_action};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Request, Response, Status, Streaming};

type Answer<T> = Result<Response<T>, Status>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mischief {
    LoseIsis,
    /// A PDU comes after the next.
    ReorderIsis,
    FailWrites,
    /// A write is made, but the controller is told that it failed.
    LoseAnswers,
    Delay,
    /// As PI's second phase fails: the switch has the new cookie by then.
    FailPush,
    /// The switch has the program, and the answer waits until there is other mischief to do, or none.
    HoldPush,
    RefuseStream,
    /// As if an entry had just been deleted.
    MissCounter,
}

#[derive(Default)]
struct State {
    to_do: Vec<Mischief>,
    deeds: u64,
    held_back: Option<v1::StreamMessageResponse>,
}

#[derive(Clone)]
pub(crate) struct Meddler {
    switch: P4RuntimeClient<Channel>,
    state: Arc<Mutex<State>>,
}

impl Meddler {
    /// Gives its own address too. It needs a runtime.
    pub(crate) fn before(switch: &str) -> (Self, String) {
        let channel = Channel::from_shared(format!("http://{switch}")).unwrap().connect_lazy();
        let meddler = Self { switch: P4RuntimeClient::new(channel), state: Arc::default() };
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
        let address = incoming.local_addr().unwrap().to_string();
        let service = P4RuntimeServer::new(meddler.clone()).max_decoding_message_size(usize::MAX);
        tokio::spawn(Server::builder().serve_with_incoming(service, incoming));
        (meddler, address)
    }

    /// At the next so many chances, in place of any other.
    pub(crate) fn do_next(&self, mischief: Mischief, times: usize) {
        self.state.lock().unwrap().to_do = vec![mischief; times];
    }

    /// Once the others are done.
    pub(crate) fn do_then(&self, mischief: Mischief) {
        self.state.lock().unwrap().to_do.insert(0, mischief);
    }

    pub(crate) fn deeds(&self) -> u64 {
        self.state.lock().unwrap().deeds
    }

    fn does(&self, mischief: Mischief) -> bool {
        let mut state = self.state.lock().unwrap();
        state.to_do.pop_if(|next| *next == mischief).map(|_| state.deeds += 1).is_some()
    }

    fn pass_on(&self, message: v1::StreamMessageResponse) -> Vec<v1::StreamMessageResponse> {
        const LLC: [u8; 4] = [0xfe, 0xfe, 3, 0x83];
        if !matches!(&message.update, Some(Update::Packet(packet)) if packet.payload.get(14..18) == Some(&LLC)) {
            return vec![message];
        }
        let earlier = self.state.lock().unwrap().held_back.take();
        if self.does(Mischief::LoseIsis) {
            earlier.into_iter().collect()
        } else if earlier.is_none() && self.does(Mischief::ReorderIsis) {
            self.state.lock().unwrap().held_back = Some(message);
            Vec::new()
        } else {
            [message].into_iter().chain(earlier).collect()
        }
    }
}

fn pad(entity: &mut Entity) {
    let (fields, action) = match entity {
        Entity::TableEntry(entry) => match entry.action.as_mut().and_then(|action| action.r#type.as_mut()) {
            Some(table_action::Type::Action(action)) => (&mut entry.r#match[..], Some(action)),
            _ => (&mut entry.r#match[..], None),
        },
        Entity::ActionProfileMember(member) => (&mut [][..], member.action.as_mut()),
        _ => return,
    };
    let keys = fields.iter_mut().flat_map(|field| match &mut field.field_match_type {
        Some(FieldMatchType::Exact(it)) => vec![&mut it.value],
        Some(FieldMatchType::Lpm(it)) => vec![&mut it.value],
        Some(FieldMatchType::Ternary(it)) => vec![&mut it.value, &mut it.mask],
        Some(FieldMatchType::Range(it)) => vec![&mut it.low, &mut it.high],
        _ => Vec::new(),
    });
    let params = action.into_iter().flat_map(|action| &mut action.params).map(|param| &mut param.value);
    keys.chain(params)
        .for_each(|value| drop(value.splice(..0, vec![0; value.len().next_multiple_of(4) - value.len()])));
}

fn as_others_answer(mut response: v1::ReadResponse) -> v1::ReadResponse {
    let mut tables = BTreeSet::new();
    for entity in response.entities.iter_mut().filter_map(|entity| entity.entity.as_mut()) {
        pad(entity);
        tables.extend(if let Entity::TableEntry(entry) = entity { Some(entry.table_id) } else { None });
    }
    let default =
        |table_id| Entity::TableEntry(v1::TableEntry { table_id, is_default_action: true, ..Default::default() });
    response.entities.extend(tables.into_iter().map(|id| v1::Entity { entity: Some(default(id)) }));
    response
}

#[tonic::async_trait]
impl P4Runtime for Meddler {
    type StreamChannelStream = BoxStream<'static, Result<v1::StreamMessageResponse, Status>>;
    type ReadStream = BoxStream<'static, Result<v1::ReadResponse, Status>>;

    async fn write(&self, request: Request<v1::WriteRequest>) -> Answer<v1::WriteResponse> {
        if self.does(Mischief::FailWrites) {
            return Err(Status::internal("mischief"));
        } else if self.does(Mischief::Delay) {
            tokio::time::sleep(Duration::from_millis(300)).await;
        }
        let answer = self.switch.clone().write(request.into_inner()).await;
        if self.does(Mischief::LoseAnswers) { Err(Status::unavailable("mischief")) } else { answer }
    }

    async fn read(&self, request: Request<v1::ReadRequest>) -> Answer<Self::ReadStream> {
        let is_counter = |it: &v1::Entity| matches!(it.entity, Some(Entity::DirectCounterEntry(_)));
        if request.get_ref().entities.iter().any(is_counter) && self.does(Mischief::MissCounter) {
            return Err(Status::not_found("mischief"));
        }
        let responses = self.switch.clone().read(request.into_inner()).await?.into_inner();
        Ok(Response::new(responses.map_ok(as_others_answer).boxed()))
    }

    async fn stream_channel(
        &self,
        request: Request<Streaming<v1::StreamMessageRequest>>,
    ) -> Answer<Self::StreamChannelStream> {
        if self.does(Mischief::RefuseStream) {
            return Err(Status::unavailable("mischief"));
        }
        let (meddler, requests) = (self.clone(), request.into_inner().scan((), |(), it| std::future::ready(it.ok())));
        // BMv2 sends no headers until it has been spoken to, and a client may not speak until it has them.
        let responses = stream::once(async move {
            let responses = meddler.switch.clone().stream_channel(requests).await?.into_inner();
            Ok::<_, Status>(responses.map_ok(move |it| stream::iter(meddler.pass_on(it)).map(Ok)).try_flatten())
        });
        Ok(Response::new(responses.try_flatten().boxed()))
    }

    async fn set_forwarding_pipeline_config(
        &self,
        request: Request<v1::SetForwardingPipelineConfigRequest>,
    ) -> Answer<v1::SetForwardingPipelineConfigResponse> {
        let answer = self.switch.clone().set_forwarding_pipeline_config(request.into_inner()).await;
        while self.state.lock().unwrap().to_do.last() == Some(&Mischief::HoldPush) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        if self.does(Mischief::FailPush) { Err(Status::unknown("mischief")) } else { answer }
    }

    async fn get_forwarding_pipeline_config(
        &self,
        request: Request<v1::GetForwardingPipelineConfigRequest>,
    ) -> Answer<v1::GetForwardingPipelineConfigResponse> {
        self.switch.clone().get_forwarding_pipeline_config(request.into_inner()).await
    }

    async fn capabilities(&self, request: Request<v1::CapabilitiesRequest>) -> Answer<v1::CapabilitiesResponse> {
        self.switch.clone().capabilities(request.into_inner()).await
    }
}
