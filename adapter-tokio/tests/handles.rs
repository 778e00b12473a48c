//! The methods that both adapters' handles get from one source, against a server on loopback.

#![cfg(feature = "server")]

use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tercet::dispatch::{Error, from_fn};
use tercet::ext::commands::{self, Command, Commands, Execute, Stage};
use tercet::ext::ping::Ping;
use tercet::net::{Endpoint, Service, Transport};
use tercet::server::{self, Domain, ExternalComponent, StoreError, UserManager};
use tercet::{Address, BareAddress, Event, Secret, Status, client, component};
use tercet_std::{Client, Component, Options, Server};

#[test]
fn an_operation_starts_before_there_is_a_session_and_events_end_with_the_connection() {
    let (_server, endpoint) = serve(Service::Client);
    let client = Client::spawn(ada(endpoint), Options::new());
    let ping = client.start(Ping::server());
    ping.wait_timeout(PATIENCE).unwrap().unwrap();

    client.reconnect();
    client.run(Ping::server()).unwrap();
    client.close();
    let events: Vec<_> = client.events().collect();
    assert!(
        matches!(
            events[..],
            [Event::Online(_), .., Event::Resumed, Event::Closed]
        ),
        "{events:?}"
    );
    let last = client.recv_timeout(PATIENCE);
    assert_eq!(last.unwrap_err(), RecvTimeoutError::Disconnected);
}

#[test]
fn a_server_handle_manages_accounts_and_sessions() {
    let (server, endpoint) = serve(Service::Client);
    let account = BareAddress::new("ada@localhost").unwrap();
    let next = || server.recv_timeout(PATIENCE).unwrap();
    let none = server.recv_timeout(Duration::ZERO);
    assert_eq!(none.unwrap_err(), RecvTimeoutError::Timeout);

    server.register(&account);
    assert!(matches!(next(), server::Event::Registered(it) if it == account));
    let client = Client::connect(ada(endpoint), Options::new()).unwrap();
    assert!(matches!(next(), server::Event::SessionStarted(_)));

    let ping = server.start(&account.to_domain(), Ping::new(client.address()));
    ping.unwrap().wait_timeout(PATIENCE).unwrap().unwrap();

    server.disconnect(&client.address());
    assert!(matches!(next(), server::Event::SessionEnded(_)));
    server.unregister(&account);
    assert!(matches!(next(), server::Event::Unregistered(it) if it == account));

    server.close();
    server.events().for_each(drop);
    let last = server.recv_timeout(PATIENCE);
    assert_eq!(last.unwrap_err(), RecvTimeoutError::Disconnected);
}

#[test]
fn a_component_uses_a_supplied_socket() {
    let (_server, endpoint) = serve(Service::Component);
    let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, endpoint.port())).unwrap();
    let name = BareAddress::new("echo.localhost").unwrap();
    let config = component::Config::new(name, "secret", endpoint.clone())
        .with_supplied_connection(endpoint)
        .with_plaintext_allowed(true);
    let component = Component::connect(config, Options::new().with_socket(socket)).unwrap();
    assert_eq!(component.status(), Status::Online);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_command_awaits_a_tokio_timer() {
    let (_server, endpoint) = serve(Service::Client);
    let nap = Command::new_async("nap", "Nap", |_, _| async {
        tokio::time::sleep(MOMENT).await;
        Ok(Stage::completed())
    });
    let config = ada(endpoint).with_extension(Commands::new([nap]));
    let client = tercet_tokio::Client::connect(config, Default::default());
    let client = client.await.unwrap();
    let step = client.run(Execute::new(client.address(), "nap")).await;
    assert_eq!(step.unwrap().stage().status(), commands::Status::Completed);

    // More than tokio's budget for one poll, on a thread where it cannot defer the wake.
    let (sender, mut numbers) = tokio::sync::mpsc::unbounded_channel();
    (1..=1_000).for_each(|it| sender.send(it).unwrap());
    let last = from_fn(|_| async move {
        while numbers.recv().await != Some(1_000) {}
        Ok::<_, Error>(())
    });
    client.run(last).await.unwrap();

    let nap = from_fn(|_| async {
        tokio::time::sleep(MOMENT).await;
        Ok::<_, Error>(())
    });
    let handle = client.clone();
    let started = std::thread::spawn(move || handle.start(nap)).join();
    started.unwrap().await.unwrap();
    client.close().await;
}

#[test]
fn without_a_runtime_a_client_and_a_server_await_channels() {
    let (server, endpoint) = serve(Service::Client);
    let client = Client::connect(ada(endpoint), Options::new()).unwrap();
    let (sender, number) = tokio::sync::oneshot::channel();
    let domain = client.address().to_domain();
    let on_server = server.start(
        &domain,
        from_fn(|_| async { Ok::<u8, Error>(number.await.unwrap()) }),
    );
    let (forward, forwarded) = tokio::sync::oneshot::channel();
    let on_client = client.start(from_fn(|_| async {
        Ok::<u8, Error>(forwarded.await.unwrap())
    }));
    client.run(Ping::server()).unwrap();

    sender.send(7).unwrap();
    forward
        .send(on_server.unwrap().wait_timeout(PATIENCE).unwrap().unwrap())
        .unwrap();
    assert_eq!(on_client.wait_timeout(PATIENCE).unwrap(), Ok(7));
}

#[tokio::test]
async fn using_a_handle_inside_its_own_engine_says_what_to_do() {
    let (_server, endpoint) = serve(Service::Client);
    let blocking = Client::connect(ada(endpoint.clone()), Options::new()).unwrap();
    let on_tokio = tercet_tokio::Client::connect(ada(endpoint), Default::default());
    let on_tokio = on_tokio.await.unwrap();
    let (first, second) = (blocking.clone(), on_tokio.clone());
    let panics = [
        catch_unwind(AssertUnwindSafe(|| {
            blocking.start(from_fn(|_| async move { first.run(Ping::server()) }));
        })),
        catch_unwind(AssertUnwindSafe(|| {
            on_tokio.start(from_fn(|_| async move { second.run(Ping::server()).await }));
        })),
    ];
    for panic in panics {
        let message = *panic.unwrap_err().downcast::<&str>().unwrap();
        assert!(message.contains("use the `Session`"), "{message}");
    }
}

/// What may cross threads is part of the API, so losing it must not compile.
const _: () = {
    const fn shared<T: Clone + Send + Sync + 'static>() {}
    const fn moved<T: Send + 'static>() {}
    const fn error<T: std::error::Error + Clone + Send + Sync + 'static>() {}

    shared::<(Client, Component, Server, Options)>();
    shared::<(tercet_tokio::Client, tercet_tokio::Component)>();
    shared::<(tercet_tokio::Server, tercet_tokio::Options)>();
    shared::<(client::Info, client::State, Arc<Event>)>();
    shared::<Arc<(tercet_std::Delivery, tercet_tokio::Delivery)>>();
    moved::<(client::Config, component::Config)>();
    moved::<tercet::transport::Stack<client::Client>>();
    error::<tercet::Error>();
    error::<tercet::ConnectionError>();
    error::<tercet::dispatch::SendError>();
    error::<tercet::dispatch::Undelivered>();

    fn _futures(config: client::Config, presence: tercet::Presence) -> impl Future + Send {
        async {
            let client = tercet_tokio::Client::connect(config, Default::default()).await?;
            let _outcomes = (client.send(presence).await, client.recv().await);
            let _outcomes = (client.run(Ping::server()).await, client.close().await);
            Ok::<_, tercet::ConnectionError>(())
        }
    }
};

/// A user manager with only the required methods.
struct OnlyAda;

impl UserManager for OnlyAda {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        Ok(self.exists(user)? && password.expose() == "secret")
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        Ok(user == "ada")
    }
}

fn serve(service: Service) -> (Server, Endpoint) {
    let config = server::Config::new(Domain::new("localhost", Arc::new(OnlyAda)).unwrap())
        .with_component(ExternalComponent::new("echo.localhost", "secret").unwrap())
        .with_starttls(false)
        .with_plaintext_allowed(true);
    let server = Server::spawn(config, Options::new());
    let any = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let address = server.listen(any, service, Transport::StartTls).unwrap();
    (server, format!("xmpp://{address}").parse().unwrap())
}

fn ada(server: Endpoint) -> client::Config {
    client::Config::new(Address::new("ada@localhost").unwrap(), "secret")
        .with_server(server)
        .with_plaintext_allowed(true)
}

const PATIENCE: Duration = Duration::from_secs(30);
const MOMENT: Duration = Duration::from_millis(10);
