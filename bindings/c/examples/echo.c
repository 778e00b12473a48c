/* Answers each message with its own text.
 *
 *   cc echo.c $(pkg-config --cflags --libs tercet) -o echo
 *   TERCET_PASSWORD=... ./echo ADDRESS [SERVER_URL]
 */

#include <stdio.h>
#include <stdlib.h>
#include <tercet.h>

static tercet_status serve(tercet_client *client) {
    tercet_value *event;
    tercet_status status;
    while ((status = tercet_next_event(client, -1, &event)) == TERCET_OK) {
        if (tercet_is_online_event(event) && !tercet_online_get_resumed(event)) {
            printf("online as %s\n", tercet_online_get_address(event));
            fflush(stdout);
        } else if (tercet_is_message_event(event) && !tercet_message_get_in_room(event)) {
            const char *to = tercet_message_get_reply_to(event), *text = tercet_message_get_text(event);
            /* If too many answers are on their way, this one waits. */
            if (tercet_post(client, to, text) != TERCET_OK && tercet_send(client, to, text) != TERCET_OK) {
                fprintf(stderr, "cannot answer: %s\n", tercet_error_message());
            }
        }
        tercet_value_free(event);
    }
    return status;
}

int main(int argc, char **argv) {
    const char *password = getenv("TERCET_PASSWORD");
    if (argc < 2 || !password) {
        fputs("usage: TERCET_PASSWORD=... echo ADDRESS [SERVER_URL]\n", stderr);
        return 2;
    }
    tercet_options *options;
    tercet_client *client = NULL;
    tercet_status status = tercet_options_new(argv[1], password, &options);
    if (status == TERCET_OK) status = tercet_options_server(options, argv[2]);
    if (status == TERCET_OK) status = tercet_connect(options, &client);
    tercet_options_free(options);
    if (status == TERCET_OK) serve(client);
    fprintf(stderr, "%s\n", tercet_error_message());
    tercet_client_free(client);
    return 1;
}
