/* Tercet, an XMPP library. Made from bindings/facade: change that, and not this file.
 *
 * Text      is UTF-8 and ends in a zero. What you pass is copied before the function returns.
 * Errors    A function that can fail gives a tercet_status. A null pointer or bad UTF-8 is an error too.
 * Freeing   You free what comes through a `**`, and options, with the function of that type. Whatever
 *           is read from a value belongs to it, and lasts until it is freed.
 * Threads   A client may be used from any threads at once, until one frees it. A value may be read
 *           from any. Options are for one thread at a time. Tercet never calls your code.
 * Commands  tercet_NAME waits for the result. tercet_NAME_with also takes the optional arguments, for
 *           which NULL or -1 means the default. tercet_NAME_async begins the same, for tercet_wait.
 */

#ifndef TERCET_H
#define TERCET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tercet_options tercet_options;
typedef struct tercet_client tercet_client;
/* An event, a result, or a part of one. */
typedef struct tercet_value tercet_value;
/* Names a command that has begun. */
typedef uint64_t tercet_ticket;

/* Later releases add errors. */
typedef enum tercet_status {
    TERCET_OK = 0,
    /* There is nothing yet. That is no failure. */
    TERCET_PENDING = 1,
    /* An argument or an option cannot be used. */
    TERCET_ERROR_INVALID_ARGUMENT = 2,
    /* The server cannot be reached or trusted, or the session ended first. */
    TERCET_ERROR_CONNECTION = 3,
    /* The server refused the login. */
    TERCET_ERROR_LOGIN = 4,
    /* The server has not confirmed a stanza. The text says whether it may have arrived. */
    TERCET_ERROR_UNDELIVERED = 5,
    /* The other side answered with an error. */
    TERCET_ERROR_REFUSED = 6,
    /* No answer came in time. */
    TERCET_ERROR_TIMEOUT = 7,
    /* The other side lacks the feature, or it was not turned on. */
    TERCET_ERROR_UNSUPPORTED = 8,
    /* It could not be encrypted, so nothing was sent. */
    TERCET_ERROR_ENCRYPTION = 9,
    /* Keys, history or a file could not be read or written. */
    TERCET_ERROR_STORAGE = 10,
    /* A file could not be uploaded or downloaded, or is not the one that was shared. */
    TERCET_ERROR_TRANSFER = 11,
    /* The client has been closed. */
    TERCET_ERROR_CLOSED = 12,
    /* Anything else, such as an answer that cannot be read. */
    TERCET_ERROR_OTHER = 13
} tercet_status;

/* For people: why the last call on this thread failed. It lasts until the next failure there. */
const char *tercet_error_message(void);
/* Its XMPP error condition, such as "forbidden", or NULL. It lasts as long. */
const char *tercet_error_condition(void);
/* Whether trying it again later can help. */
bool tercet_error_is_transient(void);

/* Begins the options for an address and its password. */
tercet_status tercet_options_new(const char *jid, const char *password, tercet_options **options);
/* NULL is allowed. A client does not need its options any more. */
void tercet_options_free(tercet_options *options);

/* Makes a client that runs on threads of its own, and waits until it is logged in. */
tercet_status tercet_connect(const tercet_options *options, tercet_client **client);
/* Makes a client with no threads and no sockets, for your own loop: see tercet_next_output. Nothing
 * waits on it, so use the _async commands. `login`, which may be NULL, ends when it is logged in. */
tercet_status tercet_engine_new(const tercet_options *options, tercet_client **client, tercet_ticket *login);
/* Logs out, and wakes every thread that waits. With its own threads, it waits a few seconds at most
 * for what was sent to be confirmed. An engine has to be driven until it has no more events. */
tercet_status tercet_close(tercet_client *client);
/* Closes it if need be. No other thread may be using it. NULL is allowed. */
void tercet_client_free(tercet_client *client);

/* Takes the next event, and waits for it up to `milliseconds`, or with -1 for ever. After the last it
 * gives why the client has stopped. Take events steadily: reading stops while about 1,000 wait. */
tercet_status tercet_next_event(tercet_client *client, int milliseconds, tercet_value **event);
/* Takes the outcome of a call, and waits for it in the same way. `result` may be NULL. */
tercet_status tercet_wait(tercet_client *client, tercet_ticket call, int milliseconds, tercet_value **result);

/* NULL is allowed. */
void tercet_value_free(tercet_value *value);
/* These seven take NULL, or a value of another type, and then give NULL, 0 or false, and -1 for a
 * number. So does a field that is absent. A result that is absent is NULL, or -1. */
const char *tercet_value_text(const tercet_value *value);
/* A flag is 0 or 1, and a time is in milliseconds since 1970. */
int64_t tercet_value_number(const tercet_value *value);
const uint8_t *tercet_value_bytes(const tercet_value *value, size_t *size);
/* The length of a list, and one of its items. */
size_t tercet_value_count(const tercet_value *value);
const tercet_value *tercet_value_item(const tercet_value *value, size_t index);
const tercet_value *tercet_value_field(const tercet_value *value, const char *name);
bool tercet_value_is(const tercet_value *value, const char *record);

/* The typed functions below are made of these. Other languages can call them directly. */
enum { TERCET_ARGUMENT_FLAG, TERCET_ARGUMENT_NUMBER, TERCET_ARGUMENT_TEXT, TERCET_ARGUMENT_BYTES, TERCET_ARGUMENT_TEXTS };
/* `number` is a flag, a number or the size of bytes. A list of texts ends in NULL. */
typedef struct tercet_argument {
    int kind;
    int64_t number;
    const void *data;
} tercet_argument;
tercet_status tercet_options_set(tercet_options *options, const char *name, tercet_argument value);
tercet_status tercet_run(tercet_client *client, const char *command, const tercet_argument *arguments, size_t count, tercet_value **result);
/* Without `started`, nobody takes the outcome, and a failure becomes an event. */
tercet_status tercet_start(tercet_client *client, const char *command, const tercet_argument *arguments, size_t count, tercet_ticket *started);

static inline tercet_argument tercet_pass_(int kind, int64_t number, const void *data) {
    const tercet_argument argument = {kind, number, data};
    return argument;
}

static inline tercet_status tercet_run_for_number_(tercet_client *client, const char *command, const tercet_argument *arguments, size_t count, int64_t *result) {
    tercet_value *value;
    const tercet_status status = tercet_run(client, command, arguments, count, &value);
    if (result) *result = tercet_value_number(value);
    tercet_value_free(value);
    return status;
}

static inline tercet_status tercet_run_for_flag_(tercet_client *client, const char *command, const tercet_argument *arguments, size_t count, bool *result) {
    int64_t number;
    const tercet_status status = tercet_run_for_number_(client, command, arguments, count, &number);
    if (result) *result = number == 1;
    return status;
}

/* ---- Options ---- */

/* The server's URL: `xmpp://`, `xmpps://`, `ws://`, `wss://`, `http://` or `https://`;
 * in JavaScript only the last four. By default it is looked up. */
static inline tercet_status tercet_options_server(tercet_options *options, const char *value) {
    return tercet_options_set(options, "server", tercet_pass_(TERCET_ARGUMENT_TEXT, 0, value));
}

/* Trusts the certificates in this PEM file, in place of the system's. */
static inline tercet_status tercet_options_ca_file(tercet_options *options, const char *value) {
    return tercet_options_set(options, "ca_file", tercet_pass_(TERCET_ARGUMENT_TEXT, 0, value));
}

/* The folder for keys and history. Without one they are in memory, and each run is a
 * new device. */
static inline tercet_status tercet_options_data_dir(tercet_options *options, const char *value) {
    return tercet_options_set(options, "data_dir", tercet_pass_(TERCET_ARGUMENT_TEXT, 0, value));
}

/* Encrypts what you send from end to end, unless a command says otherwise, and
 * decrypts what comes. */
static inline tercet_status tercet_options_omemo(tercet_options *options, bool value) {
    return tercet_options_set(options, "omemo", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Keeps conversations, catches up with the archive, and joins your bookmarked rooms. */
static inline tercet_status tercet_options_history(tercet_options *options, bool value) {
    return tercet_options_set(options, "history", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Makes and takes calls. */
static inline tercet_status tercet_options_calls(tercet_options *options, bool value) {
    return tercet_options_set(options, "calls", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Creates the account first. */
static inline tercet_status tercet_options_sign_up(tercet_options *options, bool value) {
    return tercet_options_set(options, "sign_up", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Keeps trying if the server cannot be reached at first. */
static inline tercet_status tercet_options_keep_trying(tercet_options *options, bool value) {
    return tercet_options_set(options, "keep_trying", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Permits a connection and files without TLS. */
static inline tercet_status tercet_options_allow_plaintext(tercet_options *options, bool value) {
    return tercet_options_set(options, "allow_plaintext", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Reports every element in both directions, with secrets hidden. */
static inline tercet_status tercet_options_trace(tercet_options *options, bool value) {
    return tercet_options_set(options, "trace", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* Goes on with the session that `suspend` gave. */
static inline tercet_status tercet_options_state(tercet_options *options, const char *value) {
    return tercet_options_set(options, "state", tercet_pass_(TERCET_ARGUMENT_TEXT, 0, value));
}

/* Connects through this `socks5://` or `http://` proxy. */
static inline tercet_status tercet_options_proxy(tercet_options *options, const char *value) {
    return tercet_options_set(options, "proxy", tercet_pass_(TERCET_ARGUMENT_TEXT, 0, value));
}

/* Connects as the component whose domain is `jid`. */
static inline tercet_status tercet_options_component(tercet_options *options, bool value) {
    return tercet_options_set(options, "component", tercet_pass_(TERCET_ARGUMENT_FLAG, value, NULL));
}

/* ---- The connection ---- */

/* We are logged in, or back after a broken link. */
static inline bool tercet_is_online_event(const tercet_value *value) {
    return tercet_value_is(value, "Online");
}
/* Our full address. (text) */
static inline const char *tercet_online_get_address(const tercet_value *online) {
    return tercet_value_text(tercet_value_field(online, "address"));
}
/* Whether it is the session from before, so that nothing was lost. (flag) */
static inline bool tercet_online_get_resumed(const tercet_value *online) {
    return tercet_value_number(tercet_value_field(online, "resumed")) == 1;
}

/* The link is broken. The client keeps trying, and what you send waits. */
static inline bool tercet_is_offline_event(const tercet_value *value) {
    return tercet_value_is(value, "Offline");
}
/* Why. (text) */
static inline const char *tercet_offline_get_reason(const tercet_value *offline) {
    return tercet_value_text(tercet_value_field(offline, "reason"));
}

/* Something that nobody was waiting for has failed, such as a call that was cancelled. */
static inline bool tercet_is_failed_event(const tercet_value *value) {
    return tercet_value_is(value, "Failed");
}
/* Why. (text) */
static inline const char *tercet_failed_get_reason(const tercet_value *failed) {
    return tercet_value_text(tercet_value_field(failed, "reason"));
}

/* Our full address. Gives: text. */
static inline tercet_status tercet_address(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "address", NULL, 0, result);
}

/* Whether there is a session with a working link. Gives: flag. */
static inline tercet_status tercet_is_online(tercet_client *client, bool *result) {
    return tercet_run_for_flag_(client, "is_online", NULL, 0, result);
}

/* Tries to connect now, as when the network has changed. */
static inline tercet_status tercet_reconnect(tercet_client *client) {
    return tercet_run(client, "reconnect", NULL, 0, NULL);
}

/* Stops without ending the session, and gives what the option `state` needs to go on
 * with it. Keep that as you would a password. Gives: text. */
static inline tercet_status tercet_suspend(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "suspend", NULL, 0, result);
}

/* Waits for an answer from an address, or from our server. */
static inline tercet_status tercet_ping(tercet_client *client) {
    return tercet_run(client, "ping", NULL, 0, NULL);
}
static inline tercet_status tercet_ping_with(tercet_client *client, const char *to) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to)};
    return tercet_run(client, "ping", arguments, 1, NULL);
}
static inline tercet_status tercet_ping_async(tercet_client *client, const char *to, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to)};
    return tercet_start(client, "ping", arguments, 1, started);
}

/* ---- Messages ---- */

/* Someone has written to us, or in a room that we are in. */
static inline bool tercet_is_message_event(const tercet_value *value) {
    return tercet_value_is(value, "Message");
}
/* Their full address. In a room, its resource is their nickname. (text) */
static inline const char *tercet_message_get_sender(const tercet_value *message) {
    return tercet_value_text(tercet_value_field(message, "sender"));
}
/* What they wrote. It is plain text, and never markup. (text) */
static inline const char *tercet_message_get_text(const tercet_value *message) {
    return tercet_value_text(tercet_value_field(message, "text"));
}
/* Whether it was encrypted from end to end. (flag) */
static inline bool tercet_message_get_encrypted(const tercet_value *message) {
    return tercet_value_number(tercet_value_field(message, "encrypted")) == 1;
}
/* Whether it was encrypted by a key that we trust. (flag) */
static inline bool tercet_message_get_trusted(const tercet_value *message) {
    return tercet_value_number(tercet_value_field(message, "trusted")) == 1;
}
/* Where an answer goes: to the sender, or to the room. (text) */
static inline const char *tercet_message_get_reply_to(const tercet_value *message) {
    return tercet_value_text(tercet_value_field(message, "reply_to"));
}
/* Which of a component's addresses it is for. A client has none here. (text, or
 * nothing) */
static inline const char *tercet_message_get_recipient(const tercet_value *message) {
    return tercet_value_text(tercet_value_field(message, "recipient"));
}
/* Whether it was said in a room. (flag) */
static inline bool tercet_message_get_in_room(const tercet_value *message) {
    return tercet_value_number(tercet_value_field(message, "in_room")) == 1;
}
/* When it was sent, if it was kept for us. The sender can forge this. (time, or
 * nothing) */
static inline int64_t tercet_message_get_delayed_since(const tercet_value *message) {
    return tercet_value_number(tercet_value_field(message, "delayed_since"));
}
/* The files that it shares. (list of File) */
static inline const tercet_value *tercet_message_get_files(const tercet_value *message) {
    return tercet_value_field(message, "files");
}

/* A message of ours has come back as an error, or one from `post` was not confirmed. */
static inline bool tercet_is_undelivered_event(const tercet_value *value) {
    return tercet_value_is(value, "Undelivered");
}
/* Whom it was for. (text, or nothing) */
static inline const char *tercet_undelivered_get_recipient(const tercet_value *undelivered) {
    return tercet_value_text(tercet_value_field(undelivered, "recipient"));
}
/* Its text, if that is known. (text, or nothing) */
static inline const char *tercet_undelivered_get_text(const tercet_value *undelivered) {
    return tercet_value_text(tercet_value_field(undelivered, "text"));
}
/* Why. (text) */
static inline const char *tercet_undelivered_get_reason(const tercet_value *undelivered) {
    return tercet_value_text(tercet_value_field(undelivered, "reason"));
}
/* Its id, which is the one that `send` or `post` was given, if any. (text, or nothing) */
static inline const char *tercet_undelivered_get_id(const tercet_value *undelivered) {
    return tercet_value_text(tercet_value_field(undelivered, "id"));
}

/* Sends a message to an address or to a room that we are in, and ends when the server
 * or the room has it. `encrypt` is by default the option `omemo`. A component names
 * its `sender`. Give a unique `id` to know the message again if it comes back. */
static inline tercet_status tercet_send(tercet_client *client, const char *to, const char *text) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text)};
    return tercet_run(client, "send", arguments, 2, NULL);
}
static inline tercet_status tercet_send_with(tercet_client *client, const char *to, const char *text, int encrypt, const tercet_value *file, const char *sender, const char *id) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypt, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_run(client, "send", arguments, 6, NULL);
}
static inline tercet_status tercet_send_async(tercet_client *client, const char *to, const char *text, int encrypt, const tercet_value *file, const char *sender, const char *id, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypt, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_start(client, "send", arguments, 6, started);
}

/* Sends a message to one address, unencrypted, and does not wait. A failure comes as
 * an event. It fails at once if too many messages await confirmation, or with the
 * option `omemo`. */
static inline tercet_status tercet_post(tercet_client *client, const char *to, const char *text) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text)};
    return tercet_run(client, "post", arguments, 2, NULL);
}
static inline tercet_status tercet_post_with(tercet_client *client, const char *to, const char *text, const char *sender, const char *id) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_run(client, "post", arguments, 4, NULL);
}

/* ---- Contacts and presence ---- */

/* Someone in our roster. */
static inline bool tercet_is_contact_record(const tercet_value *value) {
    return tercet_value_is(value, "Contact");
}
/* Their account. (text) */
static inline const char *tercet_contact_get_address(const tercet_value *contact) {
    return tercet_value_text(tercet_value_field(contact, "address"));
}
/* Our name for them. (text, or nothing) */
static inline const char *tercet_contact_get_name(const tercet_value *contact) {
    return tercet_value_text(tercet_value_field(contact, "name"));
}
/* Our groups for them. (list of text) */
static inline const tercet_value *tercet_contact_get_groups(const tercet_value *contact) {
    return tercet_value_field(contact, "groups");
}
/* That of their best device. ("online" or "away" or "busy" or "offline") */
static inline const char *tercet_contact_get_availability(const tercet_value *contact) {
    return tercet_value_text(tercet_value_field(contact, "availability"));
}
/* What they say about it. (text, or nothing) */
static inline const char *tercet_contact_get_status(const tercet_value *contact) {
    return tercet_value_text(tercet_value_field(contact, "status"));
}
/* Whether we may see their presence. (flag) */
static inline bool tercet_contact_get_subscribed(const tercet_value *contact) {
    return tercet_value_number(tercet_value_field(contact, "subscribed")) == 1;
}
/* Whether they have yet to answer our request for that. (flag) */
static inline bool tercet_contact_get_pending(const tercet_value *contact) {
    return tercet_value_number(tercet_value_field(contact, "pending")) == 1;
}

/* The roster has changed, or has been loaded. */
static inline bool tercet_is_contacts_changed_event(const tercet_value *value) {
    return tercet_value_is(value, "ContactsChanged");
}

/* Someone asks to see our presence. */
static inline bool tercet_is_contact_request_event(const tercet_value *value) {
    return tercet_value_is(value, "ContactRequest");
}
/* Their account. (text) */
static inline const char *tercet_contact_request_get_address(const tercet_value *contact_request) {
    return tercet_value_text(tercet_value_field(contact_request, "address"));
}
/* What they say. (text, or nothing) */
static inline const char *tercet_contact_request_get_reason(const tercet_value *contact_request) {
    return tercet_value_text(tercet_value_field(contact_request, "reason"));
}

/* A device has come online, gone, or changed its presence. */
static inline bool tercet_is_presence_changed_event(const tercet_value *value) {
    return tercet_value_is(value, "PresenceChanged");
}
/* Its full address. (text) */
static inline const char *tercet_presence_changed_get_address(const tercet_value *presence_changed) {
    return tercet_value_text(tercet_value_field(presence_changed, "address"));
}
/* What it is now. ("online" or "away" or "busy" or "offline") */
static inline const char *tercet_presence_changed_get_availability(const tercet_value *presence_changed) {
    return tercet_value_text(tercet_value_field(presence_changed, "availability"));
}
/* What it says about that. (text, or nothing) */
static inline const char *tercet_presence_changed_get_status(const tercet_value *presence_changed) {
    return tercet_value_text(tercet_value_field(presence_changed, "status"));
}

/* The roster. Gives: list of Contact. */
static inline tercet_status tercet_contacts(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "contacts", NULL, 0, result);
}

/* Those whose request to see our presence we have not answered. Gives: list of text. */
static inline tercet_status tercet_contact_requests(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "contact_requests", NULL, 0, result);
}

/* Puts someone in the roster, and asks to see their presence. Someone who is there
 * already keeps their groups, and their name unless you give one. */
static inline tercet_status tercet_add_contact(tercet_client *client, const char *address) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_run(client, "add_contact", arguments, 1, NULL);
}
static inline tercet_status tercet_add_contact_with(tercet_client *client, const char *address, const char *name) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, name)};
    return tercet_run(client, "add_contact", arguments, 2, NULL);
}
static inline tercet_status tercet_add_contact_async(tercet_client *client, const char *address, const char *name, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, name)};
    return tercet_start(client, "add_contact", arguments, 2, started);
}

/* Takes someone out of the roster. Neither then sees the other's presence. */
static inline tercet_status tercet_remove_contact(tercet_client *client, const char *address) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_run(client, "remove_contact", arguments, 1, NULL);
}
static inline tercet_status tercet_remove_contact_async(tercet_client *client, const char *address, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_start(client, "remove_contact", arguments, 1, started);
}

/* Lets someone who has asked see our presence. */
static inline tercet_status tercet_accept_contact(tercet_client *client, const char *address) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_run(client, "accept_contact", arguments, 1, NULL);
}
static inline tercet_status tercet_accept_contact_async(tercet_client *client, const char *address, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_start(client, "accept_contact", arguments, 1, started);
}

/* Turns their request down, or takes back what we had allowed. */
static inline tercet_status tercet_refuse_contact(tercet_client *client, const char *address) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_run(client, "refuse_contact", arguments, 1, NULL);
}
static inline tercet_status tercet_refuse_contact_async(tercet_client *client, const char *address, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_start(client, "refuse_contact", arguments, 1, started);
}

/* Tells our contacts how we are. */
static inline tercet_status tercet_set_presence(tercet_client *client, const char *availability) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, availability)};
    return tercet_run(client, "set_presence", arguments, 1, NULL);
}
static inline tercet_status tercet_set_presence_with(tercet_client *client, const char *availability, const char *status) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, availability), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, status)};
    return tercet_run(client, "set_presence", arguments, 2, NULL);
}
static inline tercet_status tercet_set_presence_async(tercet_client *client, const char *availability, const char *status, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, availability), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, status)};
    return tercet_start(client, "set_presence", arguments, 2, started);
}

/* ---- Rooms ---- */

/* A room that we are in. */
static inline bool tercet_is_room_record(const tercet_value *value) {
    return tercet_value_is(value, "Room");
}
/* Its address. (text) */
static inline const char *tercet_room_get_address(const tercet_value *room) {
    return tercet_value_text(tercet_value_field(room, "address"));
}
/* Our nickname there. (text) */
static inline const char *tercet_room_get_nickname(const tercet_value *room) {
    return tercet_value_text(tercet_value_field(room, "nickname"));
}
/* Its subject. (text, or nothing) */
static inline const char *tercet_room_get_subject(const tercet_value *room) {
    return tercet_value_text(tercet_value_field(room, "subject"));
}
/* The nicknames of all who are in it. (list of text) */
static inline const tercet_value *tercet_room_get_occupants(const tercet_value *room) {
    return tercet_value_field(room, "occupants");
}
/* Whether it is for members only, who see each other's addresses. Only then can we
 * encrypt there. (flag) */
static inline bool tercet_room_get_private(const tercet_value *room) {
    return tercet_value_number(tercet_value_field(room, "private")) == 1;
}

/* We have entered a room, or its occupants, its subject or its settings have changed. */
static inline bool tercet_is_room_changed_event(const tercet_value *value) {
    return tercet_value_is(value, "RoomChanged");
}
/* Its address. (text) */
static inline const char *tercet_room_changed_get_room(const tercet_value *room_changed) {
    return tercet_value_text(tercet_value_field(room_changed, "room"));
}

/* We are out of a room, and stay out. */
static inline bool tercet_is_room_left_event(const tercet_value *value) {
    return tercet_value_is(value, "RoomLeft");
}
/* Its address. (text) */
static inline const char *tercet_room_left_get_room(const tercet_value *room_left) {
    return tercet_value_text(tercet_value_field(room_left, "room"));
}

/* Someone invites us to a room. */
static inline bool tercet_is_invitation_event(const tercet_value *value) {
    return tercet_value_is(value, "Invitation");
}
/* Its address. (text) */
static inline const char *tercet_invitation_get_room(const tercet_value *invitation) {
    return tercet_value_text(tercet_value_field(invitation, "room"));
}
/* Who, if that is known. (text, or nothing) */
static inline const char *tercet_invitation_get_inviter(const tercet_value *invitation) {
    return tercet_value_text(tercet_value_field(invitation, "inviter"));
}
/* What they say. (text, or nothing) */
static inline const char *tercet_invitation_get_reason(const tercet_value *invitation) {
    return tercet_value_text(tercet_value_field(invitation, "reason"));
}
/* What `join_room` needs. (text, or nothing) */
static inline const char *tercet_invitation_get_password(const tercet_value *invitation) {
    return tercet_value_text(tercet_value_field(invitation, "password"));
}

/* Enters a room, or creates it, and enters it again after each broken link. With the
 * option `history` it is also bookmarked, for all your devices. Gives: Room. */
static inline tercet_status tercet_join_room(tercet_client *client, const char *room, const char *nickname, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, nickname)};
    return tercet_run(client, "join_room", arguments, 2, result);
}
static inline tercet_status tercet_join_room_with(tercet_client *client, const char *room, const char *nickname, const char *password, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, nickname), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, password)};
    return tercet_run(client, "join_room", arguments, 3, result);
}
static inline tercet_status tercet_join_room_async(tercet_client *client, const char *room, const char *nickname, const char *password, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, nickname), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, password)};
    return tercet_start(client, "join_room", arguments, 3, started);
}

/* Leaves a room, and removes its bookmark if `join_room` would have made one. */
static inline tercet_status tercet_leave_room(tercet_client *client, const char *room) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room)};
    return tercet_run(client, "leave_room", arguments, 1, NULL);
}
static inline tercet_status tercet_leave_room_async(tercet_client *client, const char *room, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room)};
    return tercet_start(client, "leave_room", arguments, 1, started);
}

/* The rooms that we are in. Gives: list of Room. */
static inline tercet_status tercet_rooms(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "rooms", NULL, 0, result);
}

/* Sets a room's subject. */
static inline tercet_status tercet_set_subject(tercet_client *client, const char *room, const char *subject) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, subject)};
    return tercet_run(client, "set_subject", arguments, 2, NULL);
}
static inline tercet_status tercet_set_subject_async(tercet_client *client, const char *room, const char *subject, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, subject)};
    return tercet_start(client, "set_subject", arguments, 2, started);
}

/* Invites someone to a room. */
static inline tercet_status tercet_invite(tercet_client *client, const char *room, const char *guest) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, guest)};
    return tercet_run(client, "invite", arguments, 2, NULL);
}
static inline tercet_status tercet_invite_with(tercet_client *client, const char *room, const char *guest, const char *reason) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, guest), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, reason)};
    return tercet_run(client, "invite", arguments, 3, NULL);
}
static inline tercet_status tercet_invite_async(tercet_client *client, const char *room, const char *guest, const char *reason, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, guest), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, reason)};
    return tercet_start(client, "invite", arguments, 3, started);
}

/* ---- Files ---- */

/* A file on a web server. All that is said about it is its sender's word. */
static inline bool tercet_is_file_record(const tercet_value *value) {
    return tercet_value_is(value, "File");
}
/* A name that is safe on any disk. (text) */
static inline const char *tercet_file_get_name(const tercet_value *file) {
    return tercet_value_text(tercet_value_field(file, "name"));
}
/* Its size in bytes. (number, or nothing) */
static inline int64_t tercet_file_get_size(const tercet_value *file) {
    return tercet_value_number(tercet_value_field(file, "size"));
}
/* Such as `image/png`. (text, or nothing) */
static inline const char *tercet_file_get_media_type(const tercet_value *file) {
    return tercet_value_text(tercet_value_field(file, "media_type"));
}
/* Where it is. An encrypted file is of no use without `download`. (text, or nothing) */
static inline const char *tercet_file_get_url(const tercet_value *file) {
    return tercet_value_text(tercet_value_field(file, "url"));
}
/* Whether it is encrypted. (flag) */
static inline bool tercet_file_get_encrypted(const tercet_value *file) {
    return tercet_value_number(tercet_value_field(file, "encrypted")) == 1;
}
/* All that the library needs to fetch or share it, its key included. (text) */
static inline const char *tercet_file_get_handle(const tercet_value *file) {
    return tercet_value_text(tercet_value_field(file, "handle"));
}

/* Uploads a file, for `send` to share. `encrypt` is by default the option `omemo`.
 * Gives: File. */
static inline tercet_status tercet_upload(tercet_client *client, const char *name, const void *content, size_t size, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, name), tercet_pass_(TERCET_ARGUMENT_BYTES, (int64_t)size, content)};
    return tercet_run(client, "upload", arguments, 2, result);
}
static inline tercet_status tercet_upload_with(tercet_client *client, const char *name, const void *content, size_t size, const char *media_type, int encrypt, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, name), tercet_pass_(TERCET_ARGUMENT_BYTES, (int64_t)size, content), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, media_type), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypt, NULL)};
    return tercet_run(client, "upload", arguments, 4, result);
}
static inline tercet_status tercet_upload_async(tercet_client *client, const char *name, const void *content, size_t size, const char *media_type, int encrypt, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, name), tercet_pass_(TERCET_ARGUMENT_BYTES, (int64_t)size, content), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, media_type), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypt, NULL)};
    return tercet_start(client, "upload", arguments, 4, started);
}

/* Fetches a file, and checks it. By default it may have 100 MB. Its web server learns
 * our IP address. Gives: bytes. */
static inline tercet_status tercet_download(tercet_client *client, const tercet_value *file, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle")))};
    return tercet_run(client, "download", arguments, 1, result);
}
static inline tercet_status tercet_download_with(tercet_client *client, const tercet_value *file, int64_t max_size, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_NUMBER, max_size, NULL)};
    return tercet_run(client, "download", arguments, 2, result);
}
static inline tercet_status tercet_download_async(tercet_client *client, const tercet_value *file, int64_t max_size, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_NUMBER, max_size, NULL)};
    return tercet_start(client, "download", arguments, 2, started);
}

/* ---- Raw stanzas ---- */

/* Someone asks something in a namespace that we have said we handle. */
static inline bool tercet_is_request_event(const tercet_value *value) {
    return tercet_value_is(value, "Request");
}
/* What `answer_request` and `refuse_request` need. (number) */
static inline int64_t tercet_request_get_id(const tercet_value *request) {
    return tercet_value_number(tercet_value_field(request, "id"));
}
/* Who asks, unless it is our server. (text, or nothing) */
static inline const char *tercet_request_get_sender(const tercet_value *request) {
    return tercet_value_text(tercet_value_field(request, "sender"));
}
/* The type of the iq. ("get" or "set") */
static inline const char *tercet_request_get_kind(const tercet_value *request) {
    return tercet_value_text(tercet_value_field(request, "kind"));
}
/* The namespace of its payload. (text) */
static inline const char *tercet_request_get_namespace(const tercet_value *request) {
    return tercet_value_text(tercet_value_field(request, "namespace"));
}
/* Its payload, as XML. (text) */
static inline const char *tercet_request_get_payload(const tercet_value *request) {
    return tercet_value_text(tercet_value_field(request, "payload"));
}
/* Whom they ask. A component has many addresses. (text, or nothing) */
static inline const char *tercet_request_get_recipient(const tercet_value *request) {
    return tercet_value_text(tercet_value_field(request, "recipient"));
}

/* A stanza that the library has no use for, such as a message without text. */
static inline bool tercet_is_stanza_event(const tercet_value *value) {
    return tercet_value_is(value, "Stanza");
}
/* All of it. (text) */
static inline const char *tercet_stanza_get_xml(const tercet_value *stanza) {
    return tercet_value_text(tercet_value_field(stanza, "xml"));
}

/* An element has crossed the link. It takes the option `trace`. */
static inline bool tercet_is_traffic_event(const tercet_value *value) {
    return tercet_value_is(value, "Traffic");
}
/* Whether we sent it. (flag) */
static inline bool tercet_traffic_get_outgoing(const tercet_value *traffic) {
    return tercet_value_number(tercet_value_field(traffic, "outgoing")) == 1;
}
/* The element, with secrets hidden. (text) */
static inline const char *tercet_traffic_get_xml(const tercet_value *traffic) {
    return tercet_value_text(tercet_value_field(traffic, "xml"));
}

/* Sends a message or a presence, and ends when the server has it. */
static inline tercet_status tercet_send_xml(tercet_client *client, const char *xml) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, xml)};
    return tercet_run(client, "send_xml", arguments, 1, NULL);
}
static inline tercet_status tercet_send_xml_async(tercet_client *client, const char *xml, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, xml)};
    return tercet_start(client, "send_xml", arguments, 1, started);
}

/* Sends an iq with this XML in it to an address, or to our account. Gives the XML in
 * the answer. A component names its `sender`. Gives: text, or nothing. */
static inline tercet_status tercet_request(tercet_client *client, const char *kind, const char *payload, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, kind), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, payload)};
    return tercet_run(client, "request", arguments, 2, result);
}
static inline tercet_status tercet_request_with(tercet_client *client, const char *kind, const char *payload, const char *to, const char *sender, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, kind), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, payload), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender)};
    return tercet_run(client, "request", arguments, 4, result);
}
static inline tercet_status tercet_request_async(tercet_client *client, const char *kind, const char *payload, const char *to, const char *sender, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, kind), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, payload), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender)};
    return tercet_start(client, "request", arguments, 4, started);
}

/* Has requests in this namespace reported as events. One that is not answered in 30
 * seconds is refused. */
static inline tercet_status tercet_handle_requests(tercet_client *client, const char *xmlns) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, xmlns)};
    return tercet_run(client, "handle_requests", arguments, 1, NULL);
}

/* Answers a request, with this XML in the result. */
static inline tercet_status tercet_answer_request(tercet_client *client, int64_t id) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, id, NULL)};
    return tercet_run(client, "answer_request", arguments, 1, NULL);
}
static inline tercet_status tercet_answer_request_with(tercet_client *client, int64_t id, const char *payload) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, id, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, payload)};
    return tercet_run(client, "answer_request", arguments, 2, NULL);
}

/* Answers a request with an error, such as `forbidden`. */
static inline tercet_status tercet_refuse_request(tercet_client *client, int64_t id, const char *condition) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, id, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, condition)};
    return tercet_run(client, "refuse_request", arguments, 2, NULL);
}

/* ---- Encryption ---- */

/* A device that can read encrypted messages. */
static inline bool tercet_is_device_record(const tercet_value *value) {
    return tercet_value_is(value, "Device");
}
/* Its number. (number) */
static inline int64_t tercet_device_get_id(const tercet_value *device) {
    return tercet_value_number(tercet_value_field(device, "id"));
}
/* What to compare with what that device shows. (text, or nothing) */
static inline const char *tercet_device_get_fingerprint(const tercet_value *device) {
    return tercet_value_text(tercet_value_field(device, "fingerprint"));
}
/* A key is `automatic` until one of its account's is `authenticated`. Nothing is
 * encrypted for the other two. ("undecided" or "automatic" or "authenticated" or
 * "distrusted") */
static inline const char *tercet_device_get_trust(const tercet_value *device) {
    return tercet_value_text(tercet_value_field(device, "trust"));
}
/* What it calls itself. (text, or nothing) */
static inline const char *tercet_device_get_label(const tercet_value *device) {
    return tercet_value_text(tercet_value_field(device, "label"));
}

/* An encrypted message has come that this device cannot read. */
static inline bool tercet_is_undecryptable_event(const tercet_value *value) {
    return tercet_value_is(value, "Undecryptable");
}
/* Whose it is, if that is known. (text, or nothing) */
static inline const char *tercet_undecryptable_get_sender(const tercet_value *undecryptable) {
    return tercet_value_text(tercet_value_field(undecryptable, "sender"));
}
/* Why. (text) */
static inline const char *tercet_undecryptable_get_reason(const tercet_value *undecryptable) {
    return tercet_value_text(tercet_value_field(undecryptable, "reason"));
}

/* An account's devices have changed, or our trust in one. */
static inline bool tercet_is_devices_changed_event(const tercet_value *value) {
    return tercet_value_is(value, "DevicesChanged");
}
/* The account. (text) */
static inline const char *tercet_devices_changed_get_owner(const tercet_value *devices_changed) {
    return tercet_value_text(tercet_value_field(devices_changed, "owner"));
}

/* This device. Gives: Device. */
static inline tercet_status tercet_own_device(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "own_device", NULL, 0, result);
}
static inline tercet_status tercet_own_device_async(tercet_client *client, tercet_ticket *started) {
    return tercet_start(client, "own_device", NULL, 0, started);
}

/* The devices of an account. Gives: list of Device. */
static inline tercet_status tercet_devices(tercet_client *client, const char *owner, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, owner)};
    return tercet_run(client, "devices", arguments, 1, result);
}
static inline tercet_status tercet_devices_async(tercet_client *client, const char *owner, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, owner)};
    return tercet_start(client, "devices", arguments, 1, started);
}

/* Marks a key as authenticated, once you have compared its fingerprint. */
static inline tercet_status tercet_trust(tercet_client *client, const char *owner, const char *fingerprint) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, owner), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, fingerprint)};
    return tercet_run(client, "trust", arguments, 2, NULL);
}
static inline tercet_status tercet_trust_async(tercet_client *client, const char *owner, const char *fingerprint, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, owner), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, fingerprint)};
    return tercet_start(client, "trust", arguments, 2, started);
}

/* Stops encrypting for a key. */
static inline tercet_status tercet_distrust(tercet_client *client, const char *owner, const char *fingerprint) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, owner), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, fingerprint)};
    return tercet_run(client, "distrust", arguments, 2, NULL);
}
static inline tercet_status tercet_distrust_async(tercet_client *client, const char *owner, const char *fingerprint, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, owner), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, fingerprint)};
    return tercet_start(client, "distrust", arguments, 2, started);
}

/* Creates a lasting room for members only, in which messages can be encrypted, and
 * enters it as `join_room` does. It fails if the room exists. Gives: Room. */
static inline tercet_status tercet_create_private_room(tercet_client *client, const char *room, const char *nickname, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, nickname)};
    return tercet_run(client, "create_private_room", arguments, 2, result);
}
static inline tercet_status tercet_create_private_room_async(tercet_client *client, const char *room, const char *nickname, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, nickname)};
    return tercet_start(client, "create_private_room", arguments, 2, started);
}

/* Lets an account into a private room of ours. `invite` tells them of it. */
static inline tercet_status tercet_add_member(tercet_client *client, const char *room, const char *member) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, member)};
    return tercet_run(client, "add_member", arguments, 2, NULL);
}
static inline tercet_status tercet_add_member_async(tercet_client *client, const char *room, const char *member, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, member)};
    return tercet_start(client, "add_member", arguments, 2, started);
}

/* Puts an account out of a private room of ours. Later messages are not encrypted for
 * it. */
static inline tercet_status tercet_remove_member(tercet_client *client, const char *room, const char *member) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, member)};
    return tercet_run(client, "remove_member", arguments, 2, NULL);
}
static inline tercet_status tercet_remove_member_async(tercet_client *client, const char *room, const char *member, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, room), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, member)};
    return tercet_start(client, "remove_member", arguments, 2, started);
}

/* ---- History ---- */

/* One emoji on an entry. */
static inline bool tercet_is_reaction_record(const tercet_value *value) {
    return tercet_value_is(value, "Reaction");
}
/* It may be any short text. (text) */
static inline const char *tercet_reaction_get_emoji(const tercet_value *reaction) {
    return tercet_value_text(tercet_value_field(reaction, "emoji"));
}
/* Who has reacted so. (list of text) */
static inline const tercet_value *tercet_reaction_get_senders(const tercet_value *reaction) {
    return tercet_value_field(reaction, "senders");
}
/* Whether we have. (flag) */
static inline bool tercet_reaction_get_own(const tercet_value *reaction) {
    return tercet_value_number(tercet_value_field(reaction, "own")) == 1;
}

/* A stored message or call, with all that amends it. */
static inline bool tercet_is_entry_record(const tercet_value *value) {
    return tercet_value_is(value, "Entry");
}
/* Its name in commands. It stays the same across restarts. (text) */
static inline const char *tercet_entry_get_id(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "id"));
}
/* The other account, or the room. (text) */
static inline const char *tercet_entry_get_conversation(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "conversation"));
}
/* Who wrote it. In a room, the resource is their nickname. (text) */
static inline const char *tercet_entry_get_sender(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "sender"));
}
/* Whether we did, on any device. (flag) */
static inline bool tercet_entry_get_own(const tercet_value *entry) {
    return tercet_value_number(tercet_value_field(entry, "own")) == 1;
}
/* When. (time) */
static inline int64_t tercet_entry_get_time(const tercet_value *entry) {
    return tercet_value_number(tercet_value_field(entry, "time"));
}
/* What it is. ("message" or "retracted" or "undecryptable" or "answered-call" or
 * "declined-call" or "unanswered-call") */
static inline const char *tercet_entry_get_kind(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "kind"));
}
/* Its latest text. It is plain text, and never markup. (text) */
static inline const char *tercet_entry_get_text(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "text"));
}
/* The files that it shares. (list of File) */
static inline const tercet_value *tercet_entry_get_files(const tercet_value *entry) {
    return tercet_value_field(entry, "files");
}
/* Whether it was encrypted from end to end. (flag) */
static inline bool tercet_entry_get_encrypted(const tercet_value *entry) {
    return tercet_value_number(tercet_value_field(entry, "encrypted")) == 1;
}
/* Whether it was encrypted by a key that we trust. (flag) */
static inline bool tercet_entry_get_trusted(const tercet_value *entry) {
    return tercet_value_number(tercet_value_field(entry, "trusted")) == 1;
}
/* Whether its text is a correction. (flag) */
static inline bool tercet_entry_get_edited(const tercet_value *entry) {
    return tercet_value_number(tercet_value_field(entry, "edited")) == 1;
}
/* How far it has come. ("received" or "pending" or "sending" or "sent" or "delivered"
 * or "displayed" or "failed") */
static inline const char *tercet_entry_get_state(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "state"));
}
/* Why it has failed. (text, or nothing) */
static inline const char *tercet_entry_get_failure(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "failure"));
}
/* Its reactions. (list of Reaction) */
static inline const tercet_value *tercet_entry_get_reactions(const tercet_value *entry) {
    return tercet_value_field(entry, "reactions");
}
/* The text that it answers. (text, or nothing) */
static inline const char *tercet_entry_get_quote(const tercet_value *entry) {
    return tercet_value_text(tercet_value_field(entry, "quote"));
}

/* A chat or a room. */
static inline bool tercet_is_conversation_record(const tercet_value *value) {
    return tercet_value_is(value, "Conversation");
}
/* The other account, the room, or an occupant of one. (text) */
static inline const char *tercet_conversation_get_address(const tercet_value *conversation) {
    return tercet_value_text(tercet_value_field(conversation, "address"));
}
/* Which of those. ("chat" or "room" or "private") */
static inline const char *tercet_conversation_get_kind(const tercet_value *conversation) {
    return tercet_value_text(tercet_value_field(conversation, "kind"));
}
/* A room's name. (text, or nothing) */
static inline const char *tercet_conversation_get_name(const tercet_value *conversation) {
    return tercet_value_text(tercet_value_field(conversation, "name"));
}
/* How many messages we have yet to read. (number) */
static inline int64_t tercet_conversation_get_unread(const tercet_value *conversation) {
    return tercet_value_number(tercet_value_field(conversation, "unread"));
}
/* Whether what we write there is encrypted. (flag) */
static inline bool tercet_conversation_get_encrypted(const tercet_value *conversation) {
    return tercet_value_number(tercet_value_field(conversation, "encrypted")) == 1;
}
/* Its last entry. (Entry, or nothing) */
static inline const tercet_value *tercet_conversation_get_last(const tercet_value *conversation) {
    return tercet_value_field(conversation, "last");
}

/* The list that `watch_conversations` follows has changed. */
static inline bool tercet_is_conversations_changed_event(const tercet_value *value) {
    return tercet_value_is(value, "ConversationsChanged");
}
/* All of it, the latest first. (list of Conversation) */
static inline const tercet_value *tercet_conversations_changed_get_conversations(const tercet_value *conversations_changed) {
    return tercet_value_field(conversations_changed, "conversations");
}

/* The entries that `watch` follows have changed. */
static inline bool tercet_is_entries_changed_event(const tercet_value *value) {
    return tercet_value_is(value, "EntriesChanged");
}
/* Whose. (text) */
static inline const char *tercet_entries_changed_get_conversation(const tercet_value *entries_changed) {
    return tercet_value_text(tercet_value_field(entries_changed, "conversation"));
}
/* All that are loaded, the oldest first. (list of Entry) */
static inline const tercet_value *tercet_entries_changed_get_entries(const tercet_value *entries_changed) {
    return tercet_value_field(entries_changed, "entries");
}

/* The conversations, the latest first. Gives: list of Conversation. */
static inline tercet_status tercet_conversations(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "conversations", NULL, 0, result);
}
static inline tercet_status tercet_conversations_async(tercet_client *client, tercet_ticket *started) {
    return tercet_start(client, "conversations", NULL, 0, started);
}

/* One conversation, if anything is stored or set for it. Gives: Conversation, or
 * nothing. */
static inline tercet_status tercet_conversation(tercet_client *client, const char *address, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_run(client, "conversation", arguments, 1, result);
}
static inline tercet_status tercet_conversation_async(tercet_client *client, const char *address, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, address)};
    return tercet_start(client, "conversation", arguments, 1, started);
}

/* The last entries of a conversation, or those before an entry. The oldest is first.
 * Gives: list of Entry. */
static inline tercet_status tercet_entries(tercet_client *client, const char *conversation, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_run(client, "entries", arguments, 1, result);
}
static inline tercet_status tercet_entries_with(tercet_client *client, const char *conversation, int64_t limit, const char *before, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_NUMBER, limit, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, before)};
    return tercet_run(client, "entries", arguments, 3, result);
}
static inline tercet_status tercet_entries_async(tercet_client *client, const char *conversation, int64_t limit, const char *before, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_NUMBER, limit, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, before)};
    return tercet_start(client, "entries", arguments, 3, started);
}

/* The entries that have all of these words, the latest first. Gives: list of Entry. */
static inline tercet_status tercet_search(tercet_client *client, const char *words, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, words)};
    return tercet_run(client, "search", arguments, 1, result);
}
static inline tercet_status tercet_search_with(tercet_client *client, const char *words, int64_t limit, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, words), tercet_pass_(TERCET_ARGUMENT_NUMBER, limit, NULL)};
    return tercet_run(client, "search", arguments, 2, result);
}
static inline tercet_status tercet_search_async(tercet_client *client, const char *words, int64_t limit, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, words), tercet_pass_(TERCET_ARGUMENT_NUMBER, limit, NULL)};
    return tercet_start(client, "search", arguments, 2, started);
}

/* Reports the list of conversations now, and whenever it changes. */
static inline tercet_status tercet_watch_conversations(tercet_client *client) {
    return tercet_run(client, "watch_conversations", NULL, 0, NULL);
}
static inline tercet_status tercet_watch_conversations_async(tercet_client *client, tercet_ticket *started) {
    return tercet_start(client, "watch_conversations", NULL, 0, started);
}

/* Reports the last entries of a conversation now, and whenever they change. */
static inline tercet_status tercet_watch(tercet_client *client, const char *conversation) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_run(client, "watch", arguments, 1, NULL);
}
static inline tercet_status tercet_watch_async(tercet_client *client, const char *conversation, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_start(client, "watch", arguments, 1, started);
}

/* Ends that. */
static inline tercet_status tercet_unwatch(tercet_client *client, const char *conversation) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_run(client, "unwatch", arguments, 1, NULL);
}
static inline tercet_status tercet_unwatch_async(tercet_client *client, const char *conversation, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_start(client, "unwatch", arguments, 1, started);
}

/* Adds earlier entries to those that are watched, and says whether there are more.
 * Beyond 1,000, the latest are dropped, and new ones do not show until `load_later`
 * reaches the end or you `watch` again. Gives: flag. */
static inline tercet_status tercet_load_earlier(tercet_client *client, const char *conversation, bool *result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_run_for_flag_(client, "load_earlier", arguments, 1, result);
}
static inline tercet_status tercet_load_earlier_with(tercet_client *client, const char *conversation, int64_t count, bool *result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_NUMBER, count, NULL)};
    return tercet_run_for_flag_(client, "load_earlier", arguments, 2, result);
}
static inline tercet_status tercet_load_earlier_async(tercet_client *client, const char *conversation, int64_t count, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_NUMBER, count, NULL)};
    return tercet_start(client, "load_earlier", arguments, 2, started);
}

/* Adds later entries in the same way. Gives: flag. */
static inline tercet_status tercet_load_later(tercet_client *client, const char *conversation, bool *result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_run_for_flag_(client, "load_later", arguments, 1, result);
}
static inline tercet_status tercet_load_later_with(tercet_client *client, const char *conversation, int64_t count, bool *result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_NUMBER, count, NULL)};
    return tercet_run_for_flag_(client, "load_later", arguments, 2, result);
}
static inline tercet_status tercet_load_later_async(tercet_client *client, const char *conversation, int64_t count, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_NUMBER, count, NULL)};
    return tercet_start(client, "load_later", arguments, 2, started);
}

/* Stores a message, and sends it when it can, also after a restart. With the option
 * `omemo` it is encrypted, unless `set_encrypted` says otherwise. `in_reply_to` is the
 * id of an entry. Gives: Entry. */
static inline tercet_status tercet_queue(tercet_client *client, const char *conversation, const char *text, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text)};
    return tercet_run(client, "queue", arguments, 2, result);
}
static inline tercet_status tercet_queue_with(tercet_client *client, const char *conversation, const char *text, const char *in_reply_to, const tercet_value *file, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, in_reply_to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle")))};
    return tercet_run(client, "queue", arguments, 4, result);
}
static inline tercet_status tercet_queue_async(tercet_client *client, const char *conversation, const char *text, const char *in_reply_to, const tercet_value *file, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, in_reply_to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle")))};
    return tercet_start(client, "queue", arguments, 4, started);
}

/* Corrects a message of ours. */
static inline tercet_status tercet_edit(tercet_client *client, const char *id, const char *text) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text)};
    return tercet_run(client, "edit", arguments, 2, NULL);
}
static inline tercet_status tercet_edit_async(tercet_client *client, const char *id, const char *text, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text)};
    return tercet_start(client, "edit", arguments, 2, started);
}

/* Takes back a message of ours. */
static inline tercet_status tercet_retract(tercet_client *client, const char *id) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_run(client, "retract", arguments, 1, NULL);
}
static inline tercet_status tercet_retract_async(tercet_client *client, const char *id, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_start(client, "retract", arguments, 1, started);
}

/* Makes these our reactions to an entry. */
static inline tercet_status tercet_react(tercet_client *client, const char *id, const char *const *emojis) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id), tercet_pass_(TERCET_ARGUMENT_TEXTS, 0, emojis)};
    return tercet_run(client, "react", arguments, 2, NULL);
}
static inline tercet_status tercet_react_async(tercet_client *client, const char *id, const char *const *emojis, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id), tercet_pass_(TERCET_ARGUMENT_TEXTS, 0, emojis)};
    return tercet_start(client, "react", arguments, 2, started);
}

/* Queues a message again that has failed. */
static inline tercet_status tercet_retry(tercet_client *client, const char *id) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_run(client, "retry", arguments, 1, NULL);
}
static inline tercet_status tercet_retry_async(tercet_client *client, const char *id, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_start(client, "retry", arguments, 1, started);
}

/* Marks a conversation as read, on all our devices. */
static inline tercet_status tercet_mark_read(tercet_client *client, const char *conversation) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_run(client, "mark_read", arguments, 1, NULL);
}
static inline tercet_status tercet_mark_read_async(tercet_client *client, const char *conversation, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation)};
    return tercet_start(client, "mark_read", arguments, 1, started);
}

/* Sets whether `queue` encrypts there. By default it does with the option `omemo`. */
static inline tercet_status tercet_set_encrypted(tercet_client *client, const char *conversation, bool encrypted) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypted, NULL)};
    return tercet_run(client, "set_encrypted", arguments, 2, NULL);
}
static inline tercet_status tercet_set_encrypted_async(tercet_client *client, const char *conversation, bool encrypted, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, conversation), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypted, NULL)};
    return tercet_start(client, "set_encrypted", arguments, 2, started);
}

/* ---- Calls ---- */

/* A STUN or TURN server. */
static inline bool tercet_is_ice_server_record(const tercet_value *value) {
    return tercet_value_is(value, "IceServer");
}
/* Its URL. (text) */
static inline const char *tercet_ice_server_get_url(const tercet_value *ice_server) {
    return tercet_value_text(tercet_value_field(ice_server, "url"));
}
/* The user name for TURN. (text, or nothing) */
static inline const char *tercet_ice_server_get_username(const tercet_value *ice_server) {
    return tercet_value_text(tercet_value_field(ice_server, "username"));
}
/* The password. (text, or nothing) */
static inline const char *tercet_ice_server_get_credential(const tercet_value *ice_server) {
    return tercet_value_text(tercet_value_field(ice_server, "credential"));
}

/* Someone calls. */
static inline bool tercet_is_incoming_call_event(const tercet_value *value) {
    return tercet_value_is(value, "IncomingCall");
}
/* The call's name in commands. (text) */
static inline const char *tercet_incoming_call_get_call(const tercet_value *incoming_call) {
    return tercet_value_text(tercet_value_field(incoming_call, "call"));
}
/* Their device. (text) */
static inline const char *tercet_incoming_call_get_caller(const tercet_value *incoming_call) {
    return tercet_value_text(tercet_value_field(incoming_call, "caller"));
}
/* Whether they ask for video. (flag) */
static inline bool tercet_incoming_call_get_video(const tercet_value *incoming_call) {
    return tercet_value_number(tercet_value_field(incoming_call, "video")) == 1;
}

/* Our call is answered. */
static inline bool tercet_is_call_answered_event(const tercet_value *value) {
    return tercet_value_is(value, "CallAnswered");
}
/* Which. (text) */
static inline const char *tercet_call_answered_get_call(const tercet_value *call_answered) {
    return tercet_value_text(tercet_value_field(call_answered, "call"));
}
/* The answer, for WebRTC. (text) */
static inline const char *tercet_call_answered_get_sdp(const tercet_value *call_answered) {
    return tercet_value_text(tercet_value_field(call_answered, "sdp"));
}

/* The other side of a call has another ICE candidate. */
static inline bool tercet_is_call_candidate_event(const tercet_value *value) {
    return tercet_value_is(value, "CallCandidate");
}
/* Which call. (text) */
static inline const char *tercet_call_candidate_get_call(const tercet_value *call_candidate) {
    return tercet_value_text(tercet_value_field(call_candidate, "call"));
}
/* The media section. (text) */
static inline const char *tercet_call_candidate_get_mid(const tercet_value *call_candidate) {
    return tercet_value_text(tercet_value_field(call_candidate, "mid"));
}
/* The line, from `candidate:` on. (text) */
static inline const char *tercet_call_candidate_get_candidate(const tercet_value *call_candidate) {
    return tercet_value_text(tercet_value_field(call_candidate, "candidate"));
}

/* A call is over, or rings no more. */
static inline bool tercet_is_call_ended_event(const tercet_value *value) {
    return tercet_value_is(value, "CallEnded");
}
/* Which. (text) */
static inline const char *tercet_call_ended_get_call(const tercet_value *call_ended) {
    return tercet_value_text(tercet_value_field(call_ended, "call"));
}
/* How. ("hung-up" or "declined" or "unanswered" or "taken-elsewhere" or "failed") */
static inline const char *tercet_call_ended_get_ending(const tercet_value *call_ended) {
    return tercet_value_text(tercet_value_field(call_ended, "ending"));
}

/* The servers that WebRTC should use. Gives: list of IceServer. */
static inline tercet_status tercet_ice_servers(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "ice_servers", NULL, 0, result);
}
static inline tercet_status tercet_ice_servers_async(tercet_client *client, tercet_ticket *started) {
    return tercet_start(client, "ice_servers", NULL, 0, started);
}

/* Rings an account's devices with an SDP offer, and gives the call's name. Gives:
 * text. */
static inline tercet_status tercet_start_call(tercet_client *client, const char *to, const char *offer, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, offer)};
    return tercet_run(client, "start_call", arguments, 2, result);
}
static inline tercet_status tercet_start_call_async(tercet_client *client, const char *to, const char *offer, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, offer)};
    return tercet_start(client, "start_call", arguments, 2, started);
}

/* Takes a call on this device, and gives the caller's SDP offer. Gives: text. */
static inline tercet_status tercet_accept_call(tercet_client *client, const char *call, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call)};
    return tercet_run(client, "accept_call", arguments, 1, result);
}
static inline tercet_status tercet_accept_call_async(tercet_client *client, const char *call, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call)};
    return tercet_start(client, "accept_call", arguments, 1, started);
}

/* Sends our SDP answer to that. */
static inline tercet_status tercet_answer_call(tercet_client *client, const char *call, const char *answer) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, answer)};
    return tercet_run(client, "answer_call", arguments, 2, NULL);
}
static inline tercet_status tercet_answer_call_async(tercet_client *client, const char *call, const char *answer, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, answer)};
    return tercet_start(client, "answer_call", arguments, 2, started);
}

/* Sends an ICE candidate of ours. */
static inline tercet_status tercet_add_candidate(tercet_client *client, const char *call, const char *mid, const char *candidate) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, mid), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, candidate)};
    return tercet_run(client, "add_candidate", arguments, 3, NULL);
}
static inline tercet_status tercet_add_candidate_async(tercet_client *client, const char *call, const char *mid, const char *candidate, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, mid), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, candidate)};
    return tercet_start(client, "add_candidate", arguments, 3, started);
}

/* Ends or declines a call, unless it is over. */
static inline tercet_status tercet_hang_up(tercet_client *client, const char *call) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call)};
    return tercet_run(client, "hang_up", arguments, 1, NULL);
}
static inline tercet_status tercet_hang_up_async(tercet_client *client, const char *call, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, call)};
    return tercet_start(client, "hang_up", arguments, 1, started);
}

/* ---- Files on the disk ---- */

/* Uploads a file from the disk, and shares it as `send` does. Gives: File. */
static inline tercet_status tercet_send_file(tercet_client *client, const char *to, const char *path, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, path)};
    return tercet_run(client, "send_file", arguments, 2, result);
}
static inline tercet_status tercet_send_file_with(tercet_client *client, const char *to, const char *path, const char *text, int encrypt, const char *sender, const char *id, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, path), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypt, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_run(client, "send_file", arguments, 6, result);
}
static inline tercet_status tercet_send_file_async(tercet_client *client, const char *to, const char *path, const char *text, int encrypt, const char *sender, const char *id, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, to), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, path), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, text), tercet_pass_(TERCET_ARGUMENT_FLAG, encrypt, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, sender), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, id)};
    return tercet_start(client, "send_file", arguments, 6, started);
}

/* Fetches a file into a folder as `download` does, and gives its path. Nothing is
 * overwritten. Gives: path. */
static inline tercet_status tercet_save_file(tercet_client *client, const tercet_value *file, const char *folder, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, folder)};
    return tercet_run(client, "save_file", arguments, 2, result);
}
static inline tercet_status tercet_save_file_with(tercet_client *client, const tercet_value *file, const char *folder, int64_t max_size, tercet_value **result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, folder), tercet_pass_(TERCET_ARGUMENT_NUMBER, max_size, NULL)};
    return tercet_run(client, "save_file", arguments, 3, result);
}
static inline tercet_status tercet_save_file_async(tercet_client *client, const tercet_value *file, const char *folder, int64_t max_size, tercet_ticket *started) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field(file, "handle"))), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, folder), tercet_pass_(TERCET_ARGUMENT_NUMBER, max_size, NULL)};
    return tercet_start(client, "save_file", arguments, 3, started);
}

/* ---- The bare engine ---- */

/* Look up a host's IP addresses, and call `resolved`. */
static inline bool tercet_is_resolve_output(const tercet_value *value) {
    return tercet_value_is(value, "Resolve");
}
/* The lookup's number. (number) */
static inline int64_t tercet_resolve_get_query(const tercet_value *resolve) {
    return tercet_value_number(tercet_value_field(resolve, "query"));
}
/* The host. (text) */
static inline const char *tercet_resolve_get_host(const tercet_value *resolve) {
    return tercet_value_text(tercet_value_field(resolve, "host"));
}

/* Look up SRV records, and call `resolved_service`. Without a way to do that, give it
 * none. */
static inline bool tercet_is_resolve_service_output(const tercet_value *value) {
    return tercet_value_is(value, "ResolveService");
}
/* The lookup's number. (number) */
static inline int64_t tercet_resolve_service_get_query(const tercet_value *resolve_service) {
    return tercet_value_number(tercet_value_field(resolve_service, "query"));
}
/* The records' name. (text) */
static inline const char *tercet_resolve_service_get_name(const tercet_value *resolve_service) {
    return tercet_value_text(tercet_value_field(resolve_service, "name"));
}

/* Open a TCP connection, and call `connected` or `disconnected`. */
static inline bool tercet_is_connect_output(const tercet_value *value) {
    return tercet_value_is(value, "Connect");
}
/* The connection's number. (number) */
static inline int64_t tercet_connect_get_link(const tercet_value *connect) {
    return tercet_value_number(tercet_value_field(connect, "link"));
}
/* An IP address. (text) */
static inline const char *tercet_connect_get_host(const tercet_value *connect) {
    return tercet_value_text(tercet_value_field(connect, "host"));
}
/* The port. (number) */
static inline int64_t tercet_connect_get_port(const tercet_value *connect) {
    return tercet_value_number(tercet_value_field(connect, "port"));
}

/* Write these bytes, in order. */
static inline bool tercet_is_write_output(const tercet_value *value) {
    return tercet_value_is(value, "Write");
}
/* The connection. (number) */
static inline int64_t tercet_write_get_link(const tercet_value *write) {
    return tercet_value_number(tercet_value_field(write, "link"));
}
/* The bytes. (bytes) */
static inline const uint8_t *tercet_write_get_data(const tercet_value *write, size_t *size) {
    return tercet_value_bytes(tercet_value_field(write, "data"), size);
}

/* Close a connection. */
static inline bool tercet_is_disconnect_output(const tercet_value *value) {
    return tercet_value_is(value, "Disconnect");
}
/* The connection. (number) */
static inline int64_t tercet_disconnect_get_link(const tercet_value *disconnect) {
    return tercet_value_number(tercet_value_field(disconnect, "link"));
}
/* Whether to write what is left first. (flag) */
static inline bool tercet_disconnect_get_flush(const tercet_value *disconnect) {
    return tercet_value_number(tercet_value_field(disconnect, "flush")) == 1;
}

/* The next thing for your loop to do. Take all of them after every other call. With
 * `data_dir` or files, this also does the work on the disk, and so may block. Gives:
 * Output, or nothing. */
static inline tercet_status tercet_next_output(tercet_client *client, tercet_value **result) {
    return tercet_run(client, "next_output", NULL, 0, result);
}

/* In how many milliseconds to call `wake`, if at all. Gives: number, or nothing. */
static inline tercet_status tercet_timeout(tercet_client *client, int64_t *result) {
    return tercet_run_for_number_(client, "timeout", NULL, 0, result);
}

/* Says that time has passed. It is always harmless. */
static inline tercet_status tercet_wake(tercet_client *client) {
    return tercet_run(client, "wake", NULL, 0, NULL);
}

/* Gives a host's IP addresses. */
static inline tercet_status tercet_resolved(tercet_client *client, int64_t query, const char *const *addresses) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, query, NULL), tercet_pass_(TERCET_ARGUMENT_TEXTS, 0, addresses)};
    return tercet_run(client, "resolved", arguments, 2, NULL);
}

/* Gives SRV records, each as in a zone file: `PRIORITY WEIGHT PORT TARGET`. */
static inline tercet_status tercet_resolved_service(tercet_client *client, int64_t query, const char *const *records) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, query, NULL), tercet_pass_(TERCET_ARGUMENT_TEXTS, 0, records)};
    return tercet_run(client, "resolved_service", arguments, 2, NULL);
}

/* Says that a connection is made. */
static inline tercet_status tercet_connected(tercet_client *client, int64_t link) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, link, NULL)};
    return tercet_run(client, "connected", arguments, 1, NULL);
}

/* Whether to read from a connection now. That is how a slow application slows its peer
 * down. Gives: flag. */
static inline tercet_status tercet_wants_bytes(tercet_client *client, int64_t link, bool *result) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, link, NULL)};
    return tercet_run_for_flag_(client, "wants_bytes", arguments, 1, result);
}

/* Gives what was read from a connection. */
static inline tercet_status tercet_received(tercet_client *client, int64_t link, const void *data, size_t size) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, link, NULL), tercet_pass_(TERCET_ARGUMENT_BYTES, (int64_t)size, data)};
    return tercet_run(client, "received", arguments, 2, NULL);
}

/* Says whether much waits to be written to a connection, so that an upload pauses. */
static inline tercet_status tercet_set_congested(tercet_client *client, int64_t link, bool congested) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, link, NULL), tercet_pass_(TERCET_ARGUMENT_FLAG, congested, NULL)};
    return tercet_run(client, "set_congested", arguments, 2, NULL);
}

/* Says that a connection has ended, or could not be made. */
static inline tercet_status tercet_disconnected(tercet_client *client, int64_t link) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, link, NULL)};
    return tercet_run(client, "disconnected", arguments, 1, NULL);
}
static inline tercet_status tercet_disconnected_with(tercet_client *client, int64_t link, const char *error) {
    const tercet_argument arguments[] = {tercet_pass_(TERCET_ARGUMENT_NUMBER, link, NULL), tercet_pass_(TERCET_ARGUMENT_TEXT, 0, error)};
    return tercet_run(client, "disconnected", arguments, 2, NULL);
}

#ifdef __cplusplus
}
#endif

#endif
