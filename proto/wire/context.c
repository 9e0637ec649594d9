#include "proto/wire/context.h"

#include <sys/resource.h>

/* Left to itself, CZMQ takes over SIGINT and SIGTERM and logs to stdout. */
static void start_czmq(void)
{
    struct sigaction interrupt, terminate;
    sigaction(SIGINT, NULL, &interrupt);
    sigaction(SIGTERM, NULL, &terminate);
    zsys_init();
    sigaction(SIGINT, &interrupt, NULL);
    sigaction(SIGTERM, &terminate, NULL);
    zsys_set_logstream(stderr);
}

/* CZMQ seeds rand() and ZeroMQ draws from it, so they get a generator of their own meanwhile. */
zsock_t *mfl_zsock_new(int type)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static int32_t generator[32];
    static bool started;
    pthread_mutex_lock(&mutex);
    char *programs = started ? setstate((char *)generator) : initstate(1, (char *)generator, sizeof generator);
    if (!started)
        start_czmq();
    started = true;
    zsock_t *socket = zsock_new(type);
    setstate(programs);
    pthread_mutex_unlock(&mutex);
    return socket;
}

void mfl_context_allow(size_t sockets)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    zsys_handler_set(NULL);
    zsys_set_max_sockets(sockets);
}

int mfl_background_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int cause = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return cause;
}
