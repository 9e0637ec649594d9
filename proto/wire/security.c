#include "proto/wire/security.h"

#include <string.h>

bool mfl_security_uses_curve(const struct mfl_security *security, const char *endpoint, enum mfl_socket_side side)
{
    if (!security || mfl_endpoint_path(endpoint))
        return false;
    return side == MFL_BIND ? security->authorized_keys != NULL : security->server_key != NULL;
}

static int check_keys(const struct mfl_security *security, const char *endpoint, enum mfl_socket_side side,
                      struct mfl_err *err)
{
    struct mfl_key_pair own;
    struct mfl_key server;
    struct mfl_grant nobody;
    if (!security->secret_key)
        return mfl_fail(err, -EINVAL, "CURVE on %s needs this side's own secret key too", endpoint);
    int status = mfl_key_pair_load(security->secret_key, &own, err);
    if (status == 0)
        status = side == MFL_BIND ? mfl_authorized_keys_find(security->authorized_keys, NULL, &nobody, err)
                                  : mfl_public_key_load(security->server_key, &server, err);
    return status == -EPERM ? -EACCES : status;
}

int mfl_security_check(const struct mfl_security *security, const char *endpoint, enum mfl_socket_side side,
                       struct mfl_err *err)
{
    int status = mfl_endpoint_check(endpoint, side, err);
    if (status < 0)
        return status;
    if (mfl_security_uses_curve(security, endpoint, side))
        return check_keys(security, endpoint, side, err);
    if (mfl_endpoint_is_local(endpoint) || (security && security->insecure))
        return 0;
    return mfl_fail(err, -EPERM, "%s leaves this machine, so it needs a secret key and %s, or to be declared insecure",
                    endpoint, side == MFL_BIND ? "a list of authorized keys" : "the other side's public key");
}

int mfl_security_set_keys(void *socket, const char *secret_key, const char *server_key, struct mfl_err *err)
{
    struct mfl_key_pair own;
    struct mfl_key server;
    int status = mfl_key_pair_load(secret_key, &own, err);
    if (status == 0 && server_key)
        status = mfl_public_key_load(server_key, &server, err);
    if (status < 0)
        return status;
    zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, own.public.z85, MFL_KEY_LENGTH);
    zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, own.secret.z85, MFL_KEY_LENGTH);
    if (server_key)
        zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, server.z85, MFL_KEY_LENGTH);
    return 0;
}

const char *mfl_peer_address(const char *address)
{
    static const char mapped[] = "::ffff:";
    return strncmp(address, mapped, strlen(mapped)) == 0 ? address + strlen(mapped) : address;
}

/* Over ipc, ZeroMQ gives the address as "localhost:UID:GID:PID". */
static bool describe_ipc_peer(const char *address, struct mfl_peer *out)
{
    char uid[12], pid[12];
    if (sscanf(address, "localhost:%11[0-9]:%*[0-9]:%11[0-9]", uid, pid) != 2)
        return false;
    snprintf(out->description, sizeof out->description, "uid %s pid %s", uid, pid);
    return true;
}

int mfl_peer_identify(const struct mfl_security *security, const zmq_msg_t *part, struct mfl_peer *out,
                      struct mfl_err *err)
{
    const char *address = zmq_msg_gets(part, "Peer-Address"), *key = zmq_msg_gets(part, "User-Id");
    address = address ? mfl_peer_address(address) : "an unknown address";
    out->role = MFL_ROLE_OPERATOR;
    /* Without CURVE a peer can claim any User-Id, so it is not even looked at. */
    if (describe_ipc_peer(address, out))
        return 0;
    if (!security || !security->authorized_keys) {
        mfl_escape(out->description, sizeof out->description, address);
        return 0;
    }
    struct mfl_grant grant;
    int status = mfl_authorized_keys_find(security->authorized_keys, key, &grant, err);
    out->role = grant.role;
    snprintf(out->description, sizeof out->description, "key %s at %s",
             grant.name[0] ? grant.name
             : key         ? key
                           : "none",
             address);
    return status;
}
