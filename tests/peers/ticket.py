"""Logs in with GSSAPI and the Kerberos ticket of the environment, and prints READY or REFUSED."""

import asyncio
import os

import slixmpp

import account


async def main() -> None:
    xmpp = slixmpp.ClientXMPP(os.environ["XMPP_JID"], "", sasl_mech="GSSAPI")
    xmpp.credentials["service-name"] = "localhost"
    xmpp.ssl_context.load_verify_locations(os.environ["XMPP_CA_FILE"])
    xmpp.enable_direct_tls = False
    xmpp.add_event_handler("failed_all_auth", lambda _: account.say("REFUSED"))
    await account.go_online(xmpp)


asyncio.run(main())
