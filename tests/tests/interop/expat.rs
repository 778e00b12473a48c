//! What we call portable XML, against expat itself.

use tercet::xml::Element;
use tercet_tests::process::Process;
use tercet_tests::{clients, scratch_dir};

#[test]
#[ignore = "needs Python"]
fn portable_is_what_expat_reads() {
    let chars = ('\u{80}'..='\u{10100}').chain(['😀', '\u{20000}']);
    let names = chars.flat_map(|c| [format!("{c}"), format!("a{c}")]);
    let namespaces = ('\t'..='\u{ff}').filter(|c| !matches!(c, '\t' | '\r'));
    let elements = (names.map(|name| Element::new(&name, "x")))
        .chain(namespaces.map(|c| Element::new("a", &format!("x{c}y"))));

    let mut lines = Vec::new();
    let written: Vec<_> = elements
        .filter(|element| {
            let is_legal = element.write(&mut lines, "").is_ok();
            lines.extend(is_legal.then_some(b'\n'));
            is_legal
        })
        .collect();
    assert!(written.len() > 100_000);
    let file = scratch_dir("expat").join("documents");
    std::fs::write(&file, lines).unwrap();

    let verdicts = Process::spawn(clients::python("expat.py").arg(file)).finish();
    assert_eq!(verdicts[0].len(), written.len());
    for (element, verdict) in written.iter().zip(verdicts[0].chars()) {
        assert_eq!(element.view().is_portable(), verdict == '1', "{element}");
    }
}
