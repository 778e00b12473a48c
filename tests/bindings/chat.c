/* Two clients become contacts, talk in a room and share a file:
 * chat URL JID PASSWORD JID PASSWORD ROOM FILE FOLDER. It prints where the file was saved. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tercet.h>

#define CHECK(claim) \
    if (!(claim)) fprintf(stderr, "line %d: %s\n", __LINE__, tercet_error_message()), exit(1)
#define OK(call) CHECK((call) == TERCET_OK)

static tercet_client *log_in(const char *url, const char *jid, const char *password) {
    tercet_options *options;
    tercet_client *client;
    OK(tercet_options_new(jid, password, &options));
    OK(tercet_options_server(options, url));
    OK(tercet_connect(options, &client));
    tercet_options_free(options);
    return client;
}

static tercet_value *next(tercet_client *client, bool (*is_wanted)(const tercet_value *)) {
    for (;;) {
        tercet_value *event;
        OK(tercet_next_event(client, 60000, &event));
        if (is_wanted(event)) return event;
        tercet_value_free(event);
    }
}

static bool sees_online(tercet_client *client, const char *jid) {
    tercet_value *contacts;
    OK(tercet_contacts(client, &contacts));
    const tercet_value *first = tercet_value_item(contacts, 0);
    const char *availability = tercet_contact_get_availability(first);
    bool is_online = availability && strcmp(availability, "away") == 0;
    CHECK(!is_online || strcmp(tercet_contact_get_address(first), jid) == 0);
    tercet_value_free(contacts);
    return is_online;
}

int main(int argc, char **argv) {
    CHECK(argc == 9);
    tercet_client *ada = log_in(argv[1], argv[2], argv[3]), *bo = log_in(argv[1], argv[4], argv[5]);
    tercet_value *event, *result;

    OK(tercet_set_presence(bo, "away"));
    OK(tercet_add_contact(ada, argv[4]));
    event = next(bo, tercet_is_contact_request_event);
    OK(tercet_accept_contact(bo, tercet_contact_request_get_address(event)));
    tercet_value_free(event);
    while (!sees_online(ada, argv[4])) tercet_value_free(next(ada, tercet_is_contacts_changed_event));

    OK(tercet_join_room(ada, argv[6], "Ada", NULL));
    OK(tercet_join_room(bo, argv[6], "Bö", &result));
    CHECK(tercet_value_count(tercet_room_get_occupants(result)) == 2);
    tercet_value_free(result);
    OK(tercet_send(ada, argv[6], "<b>Tea?</b>"));
    event = next(bo, tercet_is_message_event);
    CHECK(tercet_message_get_in_room(event) && strcmp(tercet_message_get_text(event), "<b>Tea?</b>") == 0);
    tercet_value_free(event);

    OK(tercet_send_file(ada, argv[4], argv[7], NULL));
    event = next(bo, tercet_is_message_event);
    OK(tercet_save_file(bo, tercet_value_item(tercet_message_get_files(event), 0), argv[8], &result));
    puts(tercet_value_text(result));
    tercet_value_free(result);
    tercet_value_free(event);

    tercet_client_free(ada);
    tercet_client_free(bo);
    return 0;
}
