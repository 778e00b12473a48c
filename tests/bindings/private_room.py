"""private_room.py URL JID PASSWORD JID PASSWORD ROOM: the first hosts the second, and puts them out again."""

import sys

import pytest

import tercet
from tercet import blocking

url, ada_jid, ada_password, bo_jid, bo_password, room = sys.argv[1:]
ada = blocking.Client(ada_jid, ada_password, server=url, omemo=True)
bo = blocking.Client(bo_jid, bo_password, server=url, omemo=True)
with ada, bo:
    ada.create_private_room(room, "Ada")
    with pytest.raises(tercet.RefusedError):
        bo.join_room(room, "Bo")
    ada.add_member(room, bo_jid)
    ada.invite(room, bo_jid)
    invitation = next(it for it in bo.events(60) if isinstance(it, tercet.Invitation))
    assert bo.join_room(invitation.room, "Bo").private
    ada.send(room, "for members")
    message = next(bo.messages(60))
    assert (message.text, message.encrypted, message.in_room) == ("for members", True, True), message
    ada.remove_member(room, bo_jid)
    assert next(it for it in bo.events(60) if isinstance(it, tercet.RoomLeft)).room == room
