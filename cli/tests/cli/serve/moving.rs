//! `tercet import` and `tercet export`.

use std::path::Path;

use super::*;

fn import(site: &Site, file: &Path) -> Outcome {
    site.command(&["import"]).arg(file).run()
}

#[test]
fn an_export_of_a_running_server_moves_its_users_and_their_mail() {
    let (old, new) = (Site::with_users(""), Site::new(""));
    let (_server, file) = (old.serve(), old.dir.join("users.xml"));
    old.user(&["grant", "ada@localhost", "admin", "--kind", "security"])
        .succeeds();
    let ada = old.account("ada").connect_std();
    ada.send(Message::chat(old.account("bo").address(), "before"))
        .unwrap()
        .wait()
        .unwrap();

    let export = || old.command(&["export"]).arg(&file).run();
    let printed = export().succeeds();
    assert!(
        printed.contains("Exported 2 users of localhost")
            && printed.contains("Left out: a user's roles"),
        "{printed}"
    );
    export().fails(1, &["nothing was exported", "exists"]);
    import(&old, &file).fails(1, &["stop the server"]);

    assert!(
        import(&new, &file)
            .succeeds()
            .contains("Imported 2 users of localhost")
    );
    import(&new, &file).fails(
        1,
        &[
            "nothing was imported",
            "users.xml:4: ada@localhost exists already",
        ],
    );
    let _server = new.serve();
    assert_eq!(mail_of_bo(&new), ["before"]);
}

#[test]
fn a_bad_file_names_its_line_and_what_a_file_says_stays_text() {
    let site = Site::new("");
    let file = site.dir.join("users.xml");
    let write = |rest: &str| {
        let start = "<server-data xmlns='urn:xmpp:pie:0'><host jid='other.test'>\n<user name='cy' password='pw'>";
        fs::write(
            &file,
            format!("{start}\n{rest}</user></host></server-data>"),
        )
        .unwrap();
    };
    write("<open>");
    import(&site, &file).fails(1, &["nothing was imported", "users.xml:3: "]);
    import(&site, &site.dir.join("none.xml")).fails(1, &["none.xml", "No such file"]);

    write("<mood xmlns='urn:&#x9b;2J'/>");
    let printed = import(&site, &file).succeeds();
    for part in [
        "1 user of other.test",
        "no [[domain]] for other.test",
        "Left out: <mood",
    ] {
        assert!(printed.contains(part), "{printed}");
    }
    assert!(!printed.contains('\u{9b}'), "{printed:?}");
}
