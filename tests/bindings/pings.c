/* The same as pings.py, and then each way to misuse the library. It is also C++. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tercet.h>

#define CHECK(claim) \
    if (!(claim)) fprintf(stderr, "line %d: %s\n", __LINE__, tercet_error_message()), exit(1)

static void misuse(tercet_client *client, const char *peer) {
    CHECK(tercet_send(NULL, peer, "a") == TERCET_ERROR_INVALID_ARGUMENT);
    CHECK(tercet_send(client, NULL, "a") == TERCET_ERROR_INVALID_ARGUMENT);
    CHECK(tercet_send(client, peer, "\xff") == TERCET_ERROR_INVALID_ARGUMENT);
    CHECK(tercet_next_event(client, 0, NULL) == TERCET_ERROR_INVALID_ARGUMENT);
    CHECK(tercet_run(client, "nothing", NULL, 0, NULL) != TERCET_OK);
    CHECK(tercet_message_get_text(NULL) == NULL);
    CHECK(tercet_request(client, "get", "<a xmlns='urn:example:none'/>", NULL) == TERCET_ERROR_REFUSED);
    CHECK(strcmp(tercet_error_condition(), "service-unavailable") == 0);
    CHECK(tercet_close(client) == TERCET_OK);
    CHECK(tercet_send(client, peer, "too late") == TERCET_ERROR_CLOSED);
}

int main(int argc, char **argv) {
    tercet_options *options;
    tercet_client *client;
    CHECK(argc == 5 && tercet_options_new(argv[1], argv[2], &options) == TERCET_OK);
    CHECK(tercet_options_server(options, argv[3]) == TERCET_OK);
    CHECK(tercet_options_omemo(options, true) == TERCET_OK);
    CHECK(tercet_connect(options, &client) == TERCET_OK);
    tercet_options_free(options);
    puts("READY");
    fflush(stdout);
    getchar();
    for (int number = 0; number < 20; number++) {
        char text[20];
        snprintf(text, sizeof text, "ping %d", number);
        CHECK(tercet_send(client, argv[4], text) == TERCET_OK);
    }
    for (int count = 0; count < 20;) {
        tercet_value *event;
        CHECK(tercet_next_event(client, -1, &event) == TERCET_OK);
        if (tercet_is_message_event(event)) {
            printf("%s %s\n", tercet_message_get_encrypted(event) ? "encrypted" : "plain", tercet_message_get_text(event));
            count++;
        }
        tercet_value_free(event);
    }
    misuse(client, argv[4]);
    tercet_client_free(client);
    return 0;
}
