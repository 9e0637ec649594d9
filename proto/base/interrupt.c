#include "proto/base/interrupt.h"

#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <string.h>
#include <unistd.h>

#include "proto/base/memory.h"

/* Fixed, because a handler may neither lock nor meet memory that has been freed. */
static struct {
    atomic_bool in_use;
    char path[PATH_MAX];
} files[16];
static pthread_mutex_t files_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_int holds, waiting_signal;

void mfl_interrupt_clean_up(void)
{
    for (size_t i = 0; i < COUNT(files); i++)
        if (files[i].in_use)
            unlink(files[i].path);
}

static void end_by(int number)
{
    mfl_interrupt_clean_up();
    signal(number, SIG_DFL);
    raise(number);
}

static void on_signal(int number)
{
    if (atomic_exchange(&waiting_signal, number) || holds == 0)
        end_by(number);
}

static void catch_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE, SIGXFSZ};
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART}, before;
    for (size_t i = 0; i < COUNT(numbers); i++)
        if (sigaction(numbers[i], NULL, &before) == 0 && before.sa_handler == SIG_DFL)
            sigaction(numbers[i], &action, NULL);
}

void mfl_interrupt_removes(const char *path)
{
    catch_signals();
    pthread_mutex_lock(&files_lock);
    for (size_t i = 0; i < COUNT(files) && strlen(path) < PATH_MAX; i++)
        if (!files[i].in_use) {
            stpcpy(files[i].path, path);
            files[i].in_use = true;
            break;
        }
    pthread_mutex_unlock(&files_lock);
}

void mfl_interrupt_forgets(const char *path)
{
    pthread_mutex_lock(&files_lock);
    for (size_t i = 0; i < COUNT(files); i++)
        if (strcmp(files[i].path, path) == 0)
            files[i].in_use = false;
    pthread_mutex_unlock(&files_lock);
}

void mfl_interrupt_hold(void)
{
    holds++;
    catch_signals();
}

void mfl_interrupt_release(void)
{
    if (--holds == 0 && waiting_signal)
        end_by(waiting_signal);
}

bool mfl_interrupt_waits(void)
{
    return waiting_signal != 0;
}

static volatile sig_atomic_t caught;

static void note(int number)
{
    caught = number;
}

void mfl_interrupt_catch(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    struct sigaction action = {.sa_handler = note, .sa_flags = SA_RESETHAND | SA_RESTART}, before;
    for (size_t i = 0; i < COUNT(numbers); i++) {
        bool under_nohup =
            numbers[i] == SIGHUP && sigaction(SIGHUP, NULL, &before) == 0 && before.sa_handler == SIG_IGN;
        if (!under_nohup)
            sigaction(numbers[i], &action, NULL);
    }
}

bool mfl_interrupted(void)
{
    return caught != 0;
}
