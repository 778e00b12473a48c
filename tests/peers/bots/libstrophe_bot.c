/* An echo bot on libstrophe, for `tercet conform-client`: libstrophe_bot JID HOST PORT */

#include <signal.h>
#include <stdlib.h>
#include <strophe.h>
#include <unistd.h>

static int echo(xmpp_conn_t *conn, xmpp_stanza_t *message, void *context) {
    char *body = xmpp_message_get_body(message);
    const char *sender = xmpp_stanza_get_from(message);
    if (body && sender) {
        xmpp_stanza_t *reply = xmpp_message_new(context, "chat", sender, NULL);
        xmpp_message_set_body(reply, body);
        xmpp_send(conn, reply);
        xmpp_stanza_release(reply);
    }
    xmpp_free(context, body);
    return 1;
}

static void changed(xmpp_conn_t *conn, xmpp_conn_event_t event, int error,
                    xmpp_stream_error_t *stream_error, void *context) {
    if (event != XMPP_CONN_CONNECT) {
        xmpp_stop(context);
        return;
    }
    xmpp_handler_add(conn, echo, NULL, "message", "chat", context);
    /* It does not say whether the session is a resumed one. */
    xmpp_stanza_t *presence = xmpp_presence_new(context);
    xmpp_send(conn, presence);
    xmpp_stanza_release(presence);
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    signal(SIGPIPE, SIG_IGN);
    xmpp_initialize();
    xmpp_ctx_t *context = xmpp_ctx_new(NULL, xmpp_get_default_logger(XMPP_LEVEL_WARN));
    xmpp_sm_state_t *session = NULL;
    /* libstrophe leaves reconnecting to the application. */
    for (;; sleep(1)) {
        xmpp_conn_t *conn = xmpp_conn_new(context);
        xmpp_conn_set_flags(conn, XMPP_CONN_FLAG_MANDATORY_TLS);
        xmpp_conn_set_jid(conn, argv[1]);
        xmpp_conn_set_pass(conn, getenv("TERCET_PASSWORD"));
        xmpp_conn_set_cafile(conn, getenv("SSL_CERT_FILE"));
        if (session) xmpp_conn_set_sm_state(conn, session);
        if (xmpp_connect_client(conn, argv[2], atoi(argv[3]), changed, context) != XMPP_EOK) return 1;
        xmpp_run(context);
        session = xmpp_conn_get_sm_state(conn);
        xmpp_conn_release(conn);
    }
}
