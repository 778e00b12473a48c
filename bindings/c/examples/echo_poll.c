/* The same bot on its own poll loop: Tercet starts no thread, and opens no socket.
 *
 *   TERCET_PASSWORD=... ./echo_poll ADDRESS [SERVER_URL]
 *
 * To stay short, it blocks to look a name up, to connect and to write.
 */

#define _POSIX_C_SOURCE 200809L

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tercet.h>
#include <unistd.h>

enum { MAX_LINKS = 16, MAX_ADDRESSES = 8 };

static tercet_client *engine;
/* Each socket, and the engine's number for it. A free place has the descriptor -1. */
static struct pollfd sockets[MAX_LINKS];
static int64_t links[MAX_LINKS];

static struct pollfd *find(int64_t link) {
    for (int i = 0; i < MAX_LINKS; i++) {
        if (sockets[i].fd >= 0 && links[i] == link) return &sockets[i];
    }
    return NULL;
}

static void drop(struct pollfd *socket) {
    if (!socket) return;
    close(socket->fd);
    socket->fd = -1;
}

static void resolve(int64_t query, const char *host) {
    char texts[MAX_ADDRESSES][INET6_ADDRSTRLEN];
    const char *addresses[MAX_ADDRESSES + 1] = {NULL};
    struct addrinfo *found = NULL, hints = {.ai_socktype = SOCK_STREAM};
    getaddrinfo(host, NULL, &hints, &found);
    int count = 0;
    for (struct addrinfo *it = found; it && count < MAX_ADDRESSES; it = it->ai_next) {
        if (getnameinfo(it->ai_addr, it->ai_addrlen, texts[count], sizeof *texts, NULL, 0, NI_NUMERICHOST)) continue;
        addresses[count] = texts[count];
        count++;
    }
    if (found) freeaddrinfo(found);
    tercet_resolved(engine, query, addresses);
}

static void dial(int64_t link, const char *host, int64_t port) {
    char service[8];
    snprintf(service, sizeof service, "%u", (unsigned)(uint16_t)port);
    struct addrinfo *to = NULL, hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    int place = 0, fd = -1, on = 1;
    while (place < MAX_LINKS && sockets[place].fd >= 0) place++;
    if (place < MAX_LINKS && !getaddrinfo(host, service, &hints, &to)) fd = socket(to->ai_family, SOCK_STREAM, 0);
    if (fd >= 0 && !connect(fd, to->ai_addr, to->ai_addrlen)) {
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        sockets[place].fd = fd;
        links[place] = link;
        tercet_connected(engine, link);
    } else {
        tercet_disconnected_with(engine, link, strerror(errno));
        if (fd >= 0) close(fd);
    }
    if (to) freeaddrinfo(to);
}

static void carry_out(const tercet_value *output) {
    static const char *const none[] = {NULL};
    if (tercet_is_write_output(output)) {
        size_t size;
        const uint8_t *data = tercet_write_get_data(output, &size);
        struct pollfd *socket = find(tercet_write_get_link(output));
        /* Reading reports a failure. */
        if (socket && send(socket->fd, data, size, MSG_NOSIGNAL) != (ssize_t)size) shutdown(socket->fd, SHUT_RDWR);
    } else if (tercet_is_resolve_output(output)) {
        resolve(tercet_resolve_get_query(output), tercet_resolve_get_host(output));
    } else if (tercet_is_resolve_service_output(output)) {
        tercet_resolved_service(engine, tercet_resolve_service_get_query(output), none);
    } else if (tercet_is_connect_output(output)) {
        dial(tercet_connect_get_link(output), tercet_connect_get_host(output), tercet_connect_get_port(output));
    } else if (tercet_is_disconnect_output(output)) {
        drop(find(tercet_disconnect_get_link(output)));
    }
}

static void handle(const tercet_value *event) {
    if (tercet_is_message_event(event) && !tercet_message_get_in_room(event)) {
        const char *to = tercet_message_get_reply_to(event), *text = tercet_message_get_text(event);
        if (tercet_post(engine, to, text) != TERCET_OK) tercet_send_async(engine, to, text, -1, NULL, NULL, NULL, NULL);
    } else if (tercet_is_online_event(event) && !tercet_online_get_resumed(event)) {
        printf("online as %s\n", tercet_online_get_address(event));
        fflush(stdout);
    } else if (tercet_is_failed_event(event)) {
        fprintf(stderr, "%s\n", tercet_failed_get_reason(event));
    }
}

static void wait_and_read(void) {
    static char buffer[1 << 16];
    for (int i = 0; i < MAX_LINKS; i++) {
        if (sockets[i].fd < 0) continue;
        bool wants_bytes;
        tercet_wants_bytes(engine, links[i], &wants_bytes);
        sockets[i].events = wants_bytes ? POLLIN : 0;
    }
    int64_t timeout;
    tercet_timeout(engine, &timeout);
    int ready = poll(sockets, MAX_LINKS, (int)timeout);
    for (int i = 0; ready > 0 && i < MAX_LINKS; i++) {
        if (!sockets[i].revents) continue;
        ssize_t size = read(sockets[i].fd, buffer, sizeof buffer);
        if (size > 0) {
            tercet_received(engine, links[i], buffer, (size_t)size);
        } else {
            tercet_disconnected_with(engine, links[i], size ? strerror(errno) : NULL);
            drop(&sockets[i]);
        }
    }
    tercet_wake(engine);
}

int main(int argc, char **argv) {
    const char *password = getenv("TERCET_PASSWORD");
    if (argc < 2 || !password) {
        fputs("usage: TERCET_PASSWORD=... echo_poll ADDRESS [SERVER_URL]\n", stderr);
        return 2;
    }
    for (int i = 0; i < MAX_LINKS; i++) sockets[i].fd = -1;
    tercet_options *options;
    tercet_status status = tercet_options_new(argv[1], password, &options);
    if (status == TERCET_OK) status = tercet_options_server(options, argv[2]);
    if (status == TERCET_OK) status = tercet_engine_new(options, &engine, NULL);
    tercet_options_free(options);

    while (status == TERCET_OK || status == TERCET_PENDING) {
        tercet_value *value;
        while ((status = tercet_next_event(engine, 0, &value)) == TERCET_OK) {
            handle(value);
            tercet_value_free(value);
        }
        /* An output can lead to an event, so wait only after a round without any. */
        bool is_idle = true;
        while (tercet_next_output(engine, &value) == TERCET_OK && value) {
            carry_out(value);
            tercet_value_free(value);
            is_idle = false;
        }
        if (is_idle && status == TERCET_PENDING) wait_and_read();
    }
    fprintf(stderr, "%s\n", tercet_error_message());
    tercet_client_free(engine);
    return 1;
}
