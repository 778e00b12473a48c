//! The least that an echo over TLS can cost: rustls on a blocking socket, sending back what it reads.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;

use tercet_tests::streams::HEADER;
use tokio_rustls::rustls::{ClientConnection, StreamOwned};

use crate::wire;

pub fn run(port: u16, ca_file: &Path) {
    let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    socket.set_nodelay(true).unwrap();
    let tls = ClientConnection::new(wire::client_tls(ca_file), "example.org".try_into().unwrap());
    let (mut stream, mut buffer) = (StreamOwned::new(tls.unwrap(), socket), [0; 16 << 10]);
    stream.write_all(HEADER.as_bytes()).unwrap();
    while let Ok(length @ 1..) = stream.read(&mut buffer) {
        stream.write_all(&buffer[..length]).unwrap();
    }
}
