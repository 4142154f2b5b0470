/* The commands that the server knows. */
#ifndef KV_SERVER_COMMANDS_H
#define KV_SERVER_COMMANDS_H

#include "kv_server_protocol.h"

/* Appends the reply to `out`. False if the client asked to close the connection. */
bool run_command(const request *r, buffer *out);

#endif
