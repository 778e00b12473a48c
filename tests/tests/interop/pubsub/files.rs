use std::io::{self, Cursor};
use std::sync::mpsc;

use tercet::ext::upload::{Download, Error, FindService, Request, RequestSlot, Upload};
use tercet_tests::{Server, each_server};
use tercet_tokio::Bridge;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

tercet_tests::each_stock_server!(a_file_goes_up_and_comes_down);
tercet_tests::own_server!(a_file_goes_up_and_comes_down, the_limits_are_typed_errors);
each_server!(a_file_goes_up_and_comes_down, the_limits_are_typed_errors);
each_server!(async a_stream_goes_up_and_comes_down);

/// Several pieces and a part of one, in which no two pieces are alike.
fn content() -> Vec<u8> {
    (0..700_001u32).map(|at| (at % 251) as u8).collect()
}

fn a_file_goes_up_and_comes_down(server: Server) {
    let client = server.shared().account("ada").connect_std();
    let (size, (report, reports)) = (content().len() as u64, mpsc::channel());
    let upload = Upload::new("très cool?.png", size, Cursor::new(content()))
        .with_media_type("image/png")
        .with_progress(move |progress| report.send(progress.done()).unwrap());
    let uploaded = client.run(upload).unwrap();
    let url = uploaded.url();
    assert!(
        url.starts_with("https://localhost:") && url.ends_with(".png"),
        "{url}"
    );
    let reports: Vec<_> = reports.try_iter().collect();
    assert!(
        reports.len() > 3 && reports.is_sorted() && reports.ends_with(&[size]),
        "{reports:?}"
    );

    let file = client.run(Download::new(url, size, Vec::new())).unwrap();
    assert_eq!((file.size(), file.media_type()), (size, Some("image/png")));
    assert!(file.into_writer() == content());
    let capped = client.run(Download::new(url, size - 1, io::sink()));
    assert!(matches!(capped, Err(Error::TooLarge { .. })), "{capped:?}");
}

async fn a_stream_goes_up_and_comes_down(server: Server) {
    let client = server.shared().account("ada").connect_tokio().await;
    let size = content().len() as u64;
    let (mut source, reader) = tokio::io::duplex(10_000);
    tokio::spawn(async move { source.write_all(&content()).await });
    let upload = Upload::new("stream.bin", size, Bridge::new(reader));
    let uploaded = client.run(upload).await.unwrap();

    let (writer, mut sink) = tokio::io::duplex(10_000);
    let received = tokio::spawn(async move {
        let mut received = Vec::new();
        sink.read_to_end(&mut received).await.map(|_| received)
    });
    let download = Download::new(uploaded.url(), size, Bridge::new(writer));
    assert_eq!(client.run(download).await.unwrap().size(), size);
    assert!(received.await.unwrap().unwrap() == content());
}

fn the_limits_are_typed_errors(server: Server) {
    let client = server.shared().account("ada").connect_std();
    let service = client.run(FindService::new()).unwrap().unwrap();
    assert_eq!(*service.address(), server.shared().service("upload"));
    let max = service.max_size().unwrap();
    let is_too_large = |error| matches!(error, Error::TooLarge { limit, .. } if limit == Some(max));
    assert!(is_too_large(
        client
            .run(Upload::new("a", max + 1, io::empty()))
            .unwrap_err()
    ));
    let slot = |size| client.run(RequestSlot::new(service.address(), Request::new("a", size)));
    assert!(is_too_large(slot(max + 1).unwrap_err()));

    let never_filled = Download::new(slot(1).unwrap().download_url(), 1, io::sink());
    let result = client.run(never_filled);
    assert!(
        matches!(result, Err(Error::Status(404 | 410))),
        "{result:?}"
    );
}
