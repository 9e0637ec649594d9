#pragma once

#include <dlfcn.h>
#include <stdbool.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SHIM __attribute__((visibility("default")))
#define REAL(name) (__extension__(__typeof__(&(name))) dlsym(RTLD_NEXT, #name))

static inline bool on_thread(const char *wanted)
{
    char name[16] = "";
    syscall(SYS_prctl, PR_GET_NAME, name);
    return strcmp(name, wanted) == 0;
}
