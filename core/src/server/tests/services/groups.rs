//! Roles that show in rosters.

use std::sync::atomic::AtomicBool;

use super::*;
use crate::Secret;

/// Ada and Bo have the distribution role `staff`, and Ada and Cy the security role `admin`.
fn staffed(groups: ManagedGroups) -> (Rig, Arc<MemoryUsers>) {
    let users = Arc::new(users());
    for (role, kind, other) in [
        ("staff", RoleKind::Distribution, "bo"),
        ("admin", RoleKind::Security, "cy"),
    ] {
        users.create_role(&Role::new(role, kind)).unwrap();
        ["ada", other]
            .into_iter()
            .for_each(|user| users.grant_role(user, role).unwrap());
    }
    users
        .set_details("bo", UserDetails::default().with_full_name("Bo"))
        .unwrap();
    let domain = Domain::new("a.test", users.clone()).unwrap();
    let domain = domain.with_registration(Registration::open());
    (
        Rig::new(config_of(domain.with_managed_groups(groups))),
        users,
    )
}

fn staff() -> ManagedGroups {
    ManagedGroups::new().with_kind(RoleKind::Distribution)
}

#[test]
fn members_are_in_each_others_rosters_with_presence() {
    let (mut rig, _) = staffed(staff());
    let [bo, cy] = rig.online(["bo@a.test/r", "cy@a.test/r"]);
    let ada = rig.arrive("ada@a.test/r");
    assert_eq!(
        rig.gists(ada),
        ["available ada@a.test/r", "available bo@a.test/r"]
    );
    assert_eq!(rig.gists(bo), ["available ada@a.test/r"]);
    assert_eq!(rig.gists(cy), NOTHING);
    assert_eq!(rig.roster(ada), ["bo@a.test both Bo [staff]"]);
    assert_eq!(rig.roster(cy), NOTHING);

    let (mut rig, _) = staffed(staff().with_role("admin", "Keys"));
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(
        rig.roster(ada),
        ["bo@a.test both Bo [staff]", "cy@a.test both [Keys]"]
    );
}

#[test]
fn rosters_and_presence_follow_changes_to_the_role() {
    let (mut rig, users) = staffed(staff());
    let [ada, cy] = rig.online(["ada@a.test/r", "cy@a.test/r"]);
    users.grant_role("cy", "staff").unwrap();
    rig.wait(60);
    assert_eq!(
        rig.gists(ada),
        ["push cy@a.test both [staff]", "available cy@a.test/r"]
    );
    let told = [
        "push ada@a.test both [staff]",
        "push bo@a.test both Bo [staff]",
        "available ada@a.test/r",
    ];
    assert_eq!(rig.gists(cy), told);
    rig.wait(60);
    assert_eq!(rig.gists(ada), NOTHING);

    users.revoke_role("cy", "staff").unwrap();
    users
        .set_details("bo", UserDetails::default().with_nickname("B"))
        .unwrap();
    rig.with(|server, now| server.refresh_groups(now));
    let told = [
        "push bo@a.test both B [staff]",
        "push cy@a.test remove",
        "unavailable cy@a.test/r",
    ];
    assert_eq!(rig.gists(ada), told);
    assert_eq!(rig.gists(cy)[2..], ["unavailable ada@a.test/r"]);
    rig.presence(cy, "probe", "", ADA);
    assert_eq!(rig.gists(cy), NOTHING);
}

#[test]
fn a_login_sees_its_own_new_roles_and_an_old_version_gets_the_new_roster() {
    let (mut rig, users) = staffed(staff());
    let cy = rig.log_in("cy@a.test/r");
    let empty = rig.ask(cy, "get", "", GET_ROSTER);
    users.grant_role("cy", "staff").unwrap();
    let cy = rig.log_in("cy@a.test/r");
    let roster = rig.ask(cy, "get", "", &empty.children().next().unwrap().to_string());
    assert_has(
        &roster,
        &roster_query("<item jid='ada@a.test'/><item jid='bo@a.test'/>"),
    );
}

#[test]
fn a_member_can_be_renamed_but_not_removed_and_own_ties_outlast_the_role() {
    let (mut rig, users) = staffed(staff());
    let [ada, cy] = rig.online(["ada@a.test/r", "cy@a.test/r"]);
    rig.befriend((ada, ADA), (cy, CY));
    users.grant_role("cy", "staff").unwrap();
    rig.wait(60);
    let renamed = "<item jid='bo@a.test' name='B'><group>staff</group><group>choir</group></item>";
    rig.ask(ada, "set", "", &roster_query(renamed));
    let removal = roster_query("<item jid='bo@a.test' subscription='remove'/>");
    assert_eq!(rig.outcome(ada, "set", "", &removal), "not-allowed");
    rig.presence(ada, "unsubscribed", "", BO);
    assert_eq!(rig.gists(ada), ["not-allowed"]);
    assert_eq!(
        rig.roster(ada),
        ["bo@a.test both B [choir] [staff]", "cy@a.test both [staff]"]
    );

    users.delete_role("staff").unwrap();
    rig.wait(60);
    assert_eq!(
        rig.gists(ada),
        ["push bo@a.test none B [choir]", "push cy@a.test both"]
    );
}

#[test]
fn a_tie_from_before_the_group_ends_with_the_account() {
    let (mut rig, users) = staffed(staff());
    let [ada, cy] = rig.online(["ada@a.test/r", "cy@a.test/r"]);
    rig.befriend((ada, "ada@a.test"), (cy, "cy@a.test"));
    users.grant_role("cy", "staff").unwrap();
    rig.wait(60);
    assert_eq!(
        rig.outcome(
            cy,
            "set",
            "a.test",
            "<query xmlns='jabber:iq:register'><remove/></query>"
        ),
        "result"
    );
    rig.wait(60);
    rig.discard(&[ada]);
    assert_eq!(
        rig.roster(ada),
        ["bo@a.test both Bo [staff]", "cy@a.test none"]
    );
}

/// Cannot list the members of `staff` while the flag is set.
struct SizeLimited(Arc<MemoryUsers>, AtomicBool);

impl UserManager for SizeLimited {
    fn check_password(&self, user: &str, password: &Secret) -> Result<bool, StoreError> {
        self.0.check_password(user, password)
    }

    fn exists(&self, user: &str) -> Result<bool, StoreError> {
        self.0.exists(user)
    }

    fn roles(&self) -> Result<Vec<Role>, StoreError> {
        self.0.roles()
    }

    fn roles_of(&self, user: &str) -> Result<Vec<Role>, StoreError> {
        self.0.roles_of(user)
    }

    fn users_in(&self, role: &str) -> Result<Vec<String>, StoreError> {
        match role == "staff" && self.1.load(Relaxed) {
            true => Err(StoreError::unavailable("size limit exceeded")),
            false => self.0.users_in(role),
        }
    }
}

#[test]
fn a_role_that_cannot_be_read_keeps_its_members_and_spares_the_others() {
    let users = Arc::new(SizeLimited(staffed(staff()).1, AtomicBool::new(true)));
    let domain = Domain::new("a.test", users.clone()).unwrap();
    let groups = staff().with_role("admin", "Keys");
    let mut rig = Rig::new(config_of(domain.with_managed_groups(groups)));
    let [Event::StoreFailed(StoreError::Unavailable(why))] = &rig.events()[..] else {
        panic!("the failure is not reported");
    };
    assert!(why.contains("staff") && why.contains("size limit"), "{why}");
    let ada = rig.log_in("ada@a.test/r");
    assert_eq!(rig.roster(ada), ["cy@a.test both [Keys]"]);

    users.1.store(false, Relaxed);
    rig.wait(60);
    users.1.store(true, Relaxed);
    users.0.revoke_role("cy", "admin").unwrap();
    rig.wait(60);
    assert_eq!(rig.roster(ada), ["bo@a.test both [staff]"]);
}
