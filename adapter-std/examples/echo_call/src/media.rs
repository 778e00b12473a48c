//! One call's media, on a thread of its own. Nothing here knows of XMPP.

use std::net::{IpAddr, UdpSocket};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use str0m::change::{SdpAnswer, SdpOffer, SdpPendingOffer};
use str0m::media::{Direction, MediaKind};
use str0m::net::{Protocol, Receive};
use str0m::{Candidate, Event, Input, Output, Rtc};

use crate::Result;

/// Sends back the audio that it gets, until it is dropped.
pub struct Echo(Sender<Signal>);

enum Signal {
    Answer(Box<SdpAnswer>),
    Candidate(Candidate),
}

impl Echo {
    /// Begins a call, and gives its offer.
    pub fn offer(ip: IpAddr) -> Result<(Self, String)> {
        let (mut rtc, socket) = bind(ip)?;
        let mut change = rtc.sdp_api();
        change.add_media(MediaKind::Audio, Direction::SendRecv, None, None, None);
        let (offer, pending) = change.apply().ok_or("there is nothing to offer")?;
        Ok((
            Self::start(rtc, socket, Some(pending)),
            offer.to_sdp_string(),
        ))
    }

    /// Takes a call, and gives the answer to its offer.
    pub fn answer(ip: IpAddr, offer: &str) -> Result<(Self, String)> {
        let (mut rtc, socket) = bind(ip)?;
        let answer = rtc
            .sdp_api()
            .accept_offer(SdpOffer::from_sdp_string(offer)?)?;
        Ok((Self::start(rtc, socket, None), answer.to_sdp_string()))
    }

    pub fn take_answer(&self, answer: &str) -> Result<()> {
        let answer = Signal::Answer(SdpAnswer::from_sdp_string(answer)?.into());
        Ok(self.0.send(answer)?)
    }

    /// One that cannot be read, such as a name under `.local`, is left out.
    pub fn add_candidate(&self, line: &str) {
        if let Ok(candidate) = Candidate::from_sdp_string(line) {
            let _has_ended = self.0.send(Signal::Candidate(candidate));
        }
    }

    fn start(rtc: Rtc, socket: UdpSocket, pending: Option<SdpPendingOffer>) -> Self {
        let (sender, signals) = mpsc::channel();
        thread::spawn(move || {
            if let Err(error) = run(rtc, &socket, pending, &signals) {
                eprintln!("the media have failed: {error}");
            }
        });
        Self(sender)
    }
}

fn bind(ip: IpAddr) -> Result<(Rtc, UdpSocket)> {
    let (mut rtc, socket) = (Rtc::new(Instant::now()), UdpSocket::bind((ip, 0))?);
    rtc.add_local_candidate(Candidate::host(socket.local_addr()?, "udp")?);
    Ok((rtc, socket))
}

fn run(
    mut rtc: Rtc,
    socket: &UdpSocket,
    mut pending: Option<SdpPendingOffer>,
    signals: &Receiver<Signal>,
) -> Result<()> {
    let mut buffer = [0; 2000];
    loop {
        match signals.try_recv() {
            Ok(Signal::Answer(answer)) => {
                (rtc.sdp_api()).accept_answer(pending.take().ok_or("a second answer")?, *answer)?
            }
            Ok(Signal::Candidate(candidate)) => rtc.add_remote_candidate(candidate),
            Err(TryRecvError::Empty) => {}
            Err(TryRecvError::Disconnected) => return Ok(()),
        }
        let due = match rtc.poll_output()? {
            Output::Timeout(due) => due,
            Output::Transmit(packet) => {
                // Some candidates cannot be reached from here.
                let _lost = socket.send_to(&packet.contents, packet.destination);
                continue;
            }
            Output::Event(Event::MediaData(frame)) if let Some(writer) = rtc.writer(frame.mid) => {
                writer.write(frame.pt, frame.network_time, frame.time, frame.data)?;
                continue;
            }
            Output::Event(_) => continue,
        };
        let wait = due.saturating_duration_since(Instant::now());
        socket.set_read_timeout(Some(wait.clamp(SHORTEST_WAIT, LONGEST_WAIT)))?;
        if let Ok((length, source)) = socket.recv_from(&mut buffer)
            && let Ok(packet) = Receive::new(
                Protocol::Udp,
                source,
                socket.local_addr()?,
                &buffer[..length],
            )
        {
            rtc.handle_input(Input::Receive(Instant::now(), packet))?;
        } else {
            rtc.handle_input(Input::Timeout(Instant::now()))?;
        }
    }
}

const SHORTEST_WAIT: Duration = Duration::from_millis(1);
/// So that signals are seen.
const LONGEST_WAIT: Duration = Duration::from_millis(20);
